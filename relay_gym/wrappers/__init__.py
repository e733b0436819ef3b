"""Gymnasium wrappers for our environments."""

from relay_gym.wrappers.on_top_of import OnTopOf

__all__ = ["OnTopOf"]
