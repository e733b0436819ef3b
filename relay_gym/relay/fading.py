"""ON probabilities from a link budget."""

from collections.abc import Sequence
from typing import overload

import numpy as np

from relay_gym import checks

MAX_DECIBELS = 300


@overload
def rayleigh_on_prob(mean_snr_db: float, threshold_db: float) -> float: ...
@overload
def rayleigh_on_prob(mean_snr_db: Sequence[float], threshold_db: float) -> tuple[float, ...]: ...
def rayleigh_on_prob(
    mean_snr_db: float | Sequence[float], threshold_db: float
) -> float | tuple[float, ...]:
    """Return ρ under Rayleigh fading: the chance that the SNR reaches the decoding threshold.

    The SNR is then exponential, so ρ = exp(−threshold / mean), with both as ratios.

    Args:
        mean_snr_db: A channel's mean signal-to-noise ratio in decibels, or a list of them.
        threshold_db: The least SNR at which a packet can be decoded, in decibels.

    Returns:
        The ON probability, or for a list a tuple of them.

    Raises:
        InputError: If a value is not a number from −300 to 300.

    Example:
        >>> round(rayleigh_on_prob(10, threshold_db=5), 3)
        0.729
    """
    limits = -MAX_DECIBELS, MAX_DECIBELS
    if checks.is_list(mean_snr_db):
        means = checks.number_list("mean_snr_db", mean_snr_db, *limits)
        return tuple(rayleigh_on_prob(mean, threshold_db) for mean in means)
    mean = checks.number("mean_snr_db", mean_snr_db, *limits)
    threshold = checks.number("threshold_db", threshold_db, *limits)
    return float(np.exp(-(10 ** ((threshold - mean) / 10))))
