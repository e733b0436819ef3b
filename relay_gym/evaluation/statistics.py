"""Means across independent runs, with confidence intervals.

Slots within a run are correlated, so every interval treats a whole run as one sample. This is the
method of independent replications.
"""

import dataclasses
import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

from relay_gym.core.jit import Floats
from relay_gym.files import Document

CONFIDENCE = 0.9


@dataclasses.dataclass(frozen=True)
class Estimate:
    """A mean across independent runs, with its 90% Student's t interval.

    Attributes:
        mean: The mean of the runs' values.
        low: The lower end of the interval. It is NaN for one run, which gives no interval.
        high: The upper end of the interval, or NaN likewise.
        per_run: The value of each run. A run that has none is NaN, and is left out of the mean.

    Example:
        >>> import relay_gym
        >>> backlog = relay_gym.evaluate("mws", slots=1000, runs=4).mean_backlog
        >>> backlog.low < backlog.mean < backlog.high, len(backlog.per_run)
        (True, 4)
    """

    mean: float
    low: float
    high: float
    per_run: tuple[float, ...] = dataclasses.field(repr=False)

    def to_dict(self) -> Document:
        """Return the attributes by name."""
        return dict(vars(self))


def half_width(values: ArrayLike, confidence: float = CONFIDENCE) -> Floats:
    """Return half the width of the two-sided Student's t interval of the mean.

    The samples lie along the last axis. Fewer than two give NaN.
    """
    samples = np.asarray(values, float)
    count = samples.shape[-1]
    if count < 2:
        return np.full(samples.shape[:-1], np.nan)
    standard_error = samples.std(axis=-1, ddof=1) / math.sqrt(count)
    return stdtrit(count - 1, (1 + confidence) / 2) * standard_error


def estimate(per_run: ArrayLike) -> Estimate:
    """Return the mean of the runs' values, with its Student's t interval.

    A run whose value is NaN, such as a delay where no packet arrived, is left out.
    """
    values = np.asarray(per_run, float)
    known = values[~np.isnan(values)]
    mean = float(known.mean()) if len(known) else math.nan
    half = float(half_width(known))
    return Estimate(mean, mean - half, mean + half, tuple(values.tolist()))


def paired_difference(one: Estimate, other: Estimate) -> Estimate:
    """Return `one - other` with a paired t interval, for runs with common random numbers."""
    return estimate(np.subtract(one.per_run, other.per_run))


def paired_ratio(one: Estimate, other: Estimate) -> Estimate | None:
    """Return `one.mean / other.mean` for runs with common random numbers.

    The interval is the delta method's. So `per_run` holds the ratio plus each run's first-order
    effect on it, and not each run's own ratio. A denominator of 0 gives None.
    """
    if not other.mean:
        return None
    ratio = one.mean / other.mean
    return estimate(ratio + (np.array(one.per_run) - ratio * np.array(other.per_run)) / other.mean)


def estimates_as_dicts(values: Mapping[str, object]) -> Document:
    """Return the values by name, with each `Estimate` among them in its stored form."""
    return {
        name: each.to_dict() if isinstance(each, Estimate) else each
        for name, each in values.items()
    }


def columns_of(estimates: Mapping[str, Estimate | None]) -> dict[str, float | None]:
    """Return three CSV columns for each estimate: `name`, `name_low` and `name_high`."""
    return {
        name + suffix: getattr(value, attribute, None)
        for name, value in estimates.items()
        for suffix, attribute in (("", "mean"), ("_low", "low"), ("_high", "high"))
    }
