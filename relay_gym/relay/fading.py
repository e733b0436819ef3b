"""ON probabilities from a link budget."""

from typing import Any

import numpy as np

from relay_gym import checks


def rayleigh_on_prob(mean_snr_db: Any, threshold_db: float) -> Any:
    """ρ under Rayleigh fading: the chance that the SNR reaches the decoding threshold.

    The SNR is then exponential, so ρ = exp(−threshold / mean), with both as ratios. A list of
    mean SNRs gives a tuple.
    """
    if checks.is_list(mean_snr_db):
        means = checks.number_list("mean_snr_db", mean_snr_db, -300, 300)
        return tuple(rayleigh_on_prob(mean, threshold_db) for mean in means)
    mean = checks.number("mean_snr_db", mean_snr_db, -300, 300)
    threshold = checks.number("threshold_db", threshold_db, -300, 300)
    return float(np.exp(-(10 ** ((threshold - mean) / 10))))
