"""The classical schedulers, and `make`, which builds any policy for an environment."""

from relay_gym.baselines.factory import make

__all__ = ["make"]
