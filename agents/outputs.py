"""An MLP's outputs, for callers in Python."""

import numpy as np

from relay_gym.agents.mlp import Mlp, forward
from relay_gym.core.jit import Floats
from relay_gym.core.protocols import Numbers


def outputs_for(network: Mlp, observations: Numbers) -> Floats:
    """Return the MLP's outputs, with a row for each row of `observations`."""
    outputs = np.empty((len(observations), network.sizes[-1]))
    for index, observation in enumerate(observations):
        network.signals[0, : len(observation)] = observation
        forward(network)
        outputs[index] = network.signals[-1, : outputs.shape[1]]
    return outputs
