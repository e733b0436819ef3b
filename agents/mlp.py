"""A multilayer perceptron (MLP) as a kernel, so that agents run fast and without torch."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from relay_gym.core.jit import Flags, Floats, Ints, Singles, fused, inlined
from relay_gym.core.protocols import Numbers

ACTIVATIONS = ("tanh", "relu")
Layer = tuple[Singles, Singles]
"""Weights shaped (input, output), and biases."""


class Mlp(NamedTuple):
    """An MLP's parameters, and room for one forward pass. Its last layer is linear."""

    parameters: Singles  # each layer's biases, then its weights
    sizes: Ints  # of the input, then of each layer
    relu: bool  # or else the hidden layers use tanh
    signals: Singles  # (layer + 1, unit): the caller fills the first row and reads the last


def layers_of(arrays: Mapping[str, Singles]) -> list[Layer]:
    """Return an MLP's layers, which are stored as weights0, biases0, weights1 and so on."""
    return [(arrays[f"weights{i}"], arrays[f"biases{i}"]) for i in range(len(arrays) // 2)]


def new_mlp(layers: Sequence[Layer], activation: str) -> Mlp:
    """Return an MLP with these layers, and one of `ACTIVATIONS` between them."""
    sizes = np.array([len(layers[0][0]), *(len(biases) for _, biases in layers)])
    parts = [part.ravel() for weights, biases in layers for part in (biases, weights)]
    signals = np.zeros((len(sizes), sizes.max()), np.float32)
    return Mlp(np.concatenate(parts, dtype=np.float32), sizes, activation == "relu", signals)


@inlined
def tanh(x: np.float32) -> np.float32:
    """Return the hyperbolic tangent, by Lambert's continued fraction at x / 4, doubled twice.

    It is as exact as float32, and unlike the C library's it vectorises.
    """
    single = np.float32
    y = min(max(x, single(-9)), single(9)) * single(0.25)
    z = y * y
    top = y * (single(1) + z * (single(5 / 39) + z * (single(2 / 715) + z * single(1 / 135135))))
    bottom = single(1) + z * (single(6 / 13) + z * (single(10 / 429) + z * single(4 / 19305)))
    top, bottom = single(2) * top * bottom, top * top + bottom * bottom
    return single(2) * top * bottom / (top * top + bottom * bottom)


@fused
def forward(network: Mlp) -> None:
    """Compute every later row of `network.signals` from its first row, which is the input."""
    start, layers = 0, len(network.sizes) - 1
    for layer in range(layers):
        inputs, outputs = network.sizes[layer], network.sizes[layer + 1]
        out, biases = network.signals[layer + 1], network.parameters[start:]
        for unit in range(outputs):
            out[unit] = biases[unit]
        for index in range(inputs):
            signal = network.signals[layer, index]
            weights = network.parameters[start + (index + 1) * outputs :]
            for unit in range(outputs):
                out[unit] += signal * weights[unit]
        start += (inputs + 1) * outputs
        if layer < layers - 1 and network.relu:
            for unit in range(outputs):
                out[unit] = max(out[unit], np.float32(0))
        elif layer < layers - 1:
            for unit in range(outputs):
                out[unit] = tanh(out[unit])


@inlined
def best_action(network: Mlp, allowed: Flags) -> int:
    """Return the allowed action with the greatest output, the lowest on a tie.

    The input is the first row of `network.signals`. The forward pass is skipped if there is no
    choice.
    """
    best, choices = 0, 0
    for action in range(len(allowed) - 1, -1, -1):
        if allowed[action]:
            best, choices = action, choices + 1
    if choices > 1:
        forward(network)
        scores = network.signals[len(network.sizes) - 1]
        for action in range(best + 1, len(allowed)):
            if allowed[action] and scores[action] > scores[best]:
                best = action
    return best


def outputs_for(network: Mlp, observations: Numbers) -> Floats:
    """Return the MLP's outputs, with a row for each row of `observations`."""
    outputs = np.empty((len(observations), network.sizes[-1]))
    for index, observation in enumerate(observations):
        network.signals[0, : len(observation)] = observation
        forward(network)
        outputs[index] = network.signals[-1, : outputs.shape[1]]
    return outputs
