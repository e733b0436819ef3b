"""The CSMA family's weight function f of a queue's length, when the user chooses one."""

from collections.abc import Callable

import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Floats

MAX_QUEUE = 2**25
"""The limit on the length of f's table."""

WeightFunction = Callable[..., Floats | float]
"""It takes an array of queue lengths, or one at a time."""


NAMED: dict[str, WeightFunction] = {
    "log1p": np.log1p,
    "loglog": lambda packets: np.log1p(np.log1p(packets)),
    "sqrt": np.sqrt,
    "linear": np.positive,
}


def resolve(f: str | WeightFunction) -> WeightFunction:
    """Return f itself, or the function of that name."""
    return f if callable(f) else NAMED[checks.choice("f", f, NAMED)]


def tabulate(f: WeightFunction, longest: int) -> Floats:
    """Return f(0), f(1), ... up to at least `longest`, so that a kernel can use any function."""
    if longest >= MAX_QUEUE:
        raise InputError(f"with f given, a queue may hold {MAX_QUEUE:,} packets at most")
    packets = np.arange(float(1 << longest.bit_length()))

    def value_at(x: float) -> float:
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
            values = np.array([value_at(x) for x in packets.tolist()])
    if not (values < np.inf).all():
        raise InputError(f"f must give a number, but not so at {np.argmin(values < np.inf)}")
    return values
