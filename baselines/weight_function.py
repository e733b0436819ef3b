"""The CSMA family's f, when the user gives one in place of the default."""

from collections.abc import Callable
from typing import Any

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Floats

MAX_QUEUE = 2**25


def _log_log(packets: Floats) -> Floats:
    return np.log1p(np.log1p(packets))


NAMED: dict[str, Callable[..., Any]] = {
    "log1p": np.log1p,
    "loglog": _log_log,
    "sqrt": np.sqrt,
    "linear": np.positive,
}


def resolve(f: str | Callable[..., Any]) -> Callable[..., Any]:
    return f if callable(f) else NAMED[checks.choice("f", f, NAMED)]


def tabulate(f: Callable[..., Any], longest: int) -> Floats:
    """f(0), f(1), ... to beyond `longest`. A table lets any Python function serve a kernel."""
    if longest >= MAX_QUEUE:
        raise InputError(f"with f given, a queue may hold {MAX_QUEUE:,} packets at most")
    packets = np.arange(float(1 << longest.bit_length()))

    def at(x: float) -> float:
        try:
            return float(f(x))
        except ValueError:
            if x == 0:  # as math.log does
                return -np.inf
            raise

    with np.errstate(divide="ignore"):
        try:
            values = np.broadcast_to(f(packets), packets.shape).astype(float)
        except (TypeError, ValueError):  # it takes one number at a time
            values = np.array([at(x) for x in packets.tolist()])
    if not (values < np.inf).all():
        raise InputError(f"f must give a number, but not so at {np.argmin(values < np.inf)}")
    return values
