"""A small neural network as a kernel, so that agents run fast and without torch."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relay_gym.core.jit import Flags, Ints, Singles, fused, inlined

ACTIVATIONS = ("tanh", "relu")
Layer = tuple[Singles, Singles]
"""Weights shaped (input, output), and biases."""


class Mlp(NamedTuple):
    parameters: Singles  # each layer's biases, then its weights
    sizes: Ints  # of the input, then of each layer
    relu: bool
    signals: Singles  # (layer + 1, unit): the caller fills the first row and reads the last


def new_mlp(layers: Sequence[Layer], activation: str) -> Mlp:
    sizes = np.array([len(layers[0][0]), *(len(biases) for _, biases in layers)])
    parts = [part.ravel() for weights, biases in layers for part in (biases, weights)]
    signals = np.zeros((len(sizes), sizes.max()), np.float32)
    return Mlp(np.concatenate(parts, dtype=np.float32), sizes, activation == "relu", signals)


@inlined
def tanh(x: np.float32) -> np.float32:
    """Lambert's continued fraction at x / 4, doubled twice. It is as exact as float32, and unlike
    the C library's it vectorises."""
    single = np.float32
    y = min(max(x, single(-9)), single(9)) * single(0.25)
    z = y * y
    top = y * (single(1) + z * (single(5 / 39) + z * (single(2 / 715) + z * single(1 / 135135))))
    bottom = single(1) + z * (single(6 / 13) + z * (single(10 / 429) + z * single(4 / 19305)))
    top, bottom = single(2) * top * bottom, top * top + bottom * bottom
    return single(2) * top * bottom / (top * top + bottom * bottom)


@fused
def forward(network: Mlp) -> None:
    at, layers = 0, len(network.sizes) - 1
    for layer in range(layers):
        inputs, outputs = network.sizes[layer], network.sizes[layer + 1]
        out, biases = network.signals[layer + 1], network.parameters[at:]
        for unit in range(outputs):
            out[unit] = biases[unit]
        for index in range(inputs):
            signal = network.signals[layer, index]
            weights = network.parameters[at + (index + 1) * outputs :]
            for unit in range(outputs):
                out[unit] += signal * weights[unit]
        at += (inputs + 1) * outputs
        if layer < layers - 1 and network.relu:
            for unit in range(outputs):
                out[unit] = max(out[unit], np.float32(0))
        elif layer < layers - 1:
            for unit in range(outputs):
                out[unit] = tanh(out[unit])


@inlined
def best_action(network: Mlp, allowed: Flags) -> int:
    """The allowed action of the greatest output, the lowest on a tie."""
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
