"""Means across independent runs, with confidence intervals."""

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import stdtrit

CONFIDENCE = 0.9


@dataclasses.dataclass(frozen=True)
class Estimate:
    """A mean across runs, its 90% Student's t interval, and the figure of each run.

    One run gives no interval: `low` and `high` are then NaN.
    """

    mean: float
    low: float
    high: float
    per_run: tuple[float, ...] = dataclasses.field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))


def half_width(values: ArrayLike, confidence: float = CONFIDENCE) -> Any:
    """Half the t interval of the mean along the last axis."""
    array = np.asarray(values, float)
    count = array.shape[-1]
    if count < 2:
        return np.full(array.shape[:-1], np.nan)
    error = array.std(axis=-1, ddof=1) / math.sqrt(count)
    return stdtrit(count - 1, (1 + confidence) / 2) * error


def estimate(per_run: ArrayLike) -> Estimate:
    """A run whose figure is NaN, such as a delay where no packet arrived, is left out."""
    values = np.asarray(per_run, float)
    known = values[~np.isnan(values)]
    mean = float(known.mean()) if len(known) else math.nan
    half = float(half_width(known))
    return Estimate(mean, mean - half, mean + half, tuple(values.tolist()))


def columns_of(estimates: Mapping[str, Estimate | None]) -> dict[str, float | None]:
    """Estimates as the cells of a CSV row: `name`, `name_low` and `name_high`."""
    return {
        name + suffix: getattr(value, part, None)
        for name, value in estimates.items()
        for suffix, part in (("", "mean"), ("_low", "low"), ("_high", "high"))
    }


def paired_difference(one: Estimate, other: Estimate) -> Estimate:
    return estimate(np.subtract(one.per_run, other.per_run))


def paired_ratio(one: Estimate, other: Estimate) -> Estimate | None:
    """The ratio of the means, or None if the second is 0. The runs share their sample paths.

    The interval is the delta method's, so `per_run` has each run's linear effect on the ratio.
    """
    if not other.mean:
        return None
    ratio = one.mean / other.mean
    return estimate(ratio + (np.array(one.per_run) - ratio * np.array(other.per_run)) / other.mean)
