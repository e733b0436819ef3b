"""What can be known without simulation: the capacity region and the optimum."""

from relay_gym.theory.capacity import boundary, greatest_rates, load, load_bounds, scale_to_load
from relay_gym.theory.dynamic_programming import Optimum, optimum

__all__ = [
    "Optimum",
    "boundary",
    "greatest_rates",
    "load",
    "load_bounds",
    "optimum",
    "scale_to_load",
]
