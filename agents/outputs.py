"""An MLP's outputs, for callers in Python."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from relay_gym.agents.mlp import Mlp, forward
from relay_gym.core.jit import Floats


def outputs_for(network: Mlp, observations: NDArray[Any]) -> Floats:
    """A row for each observation."""
    outputs = np.empty((len(observations), network.sizes[-1]))
    for index, observation in enumerate(observations):
        network.signals[0, : len(observation)] = observation
        forward(network)
        outputs[index] = network.signals[-1, : outputs.shape[1]]
    return outputs
