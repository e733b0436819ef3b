"""Gymnasium wrappers for our environments."""

from relay_gym.wrappers.graph_observation import GraphObservation
from relay_gym.wrappers.on_top_of import OnTopOf
from relay_gym.wrappers.random_scenario import RandomScenario
from relay_gym.wrappers.showing import MaskInObservation, NumpyInfo

__all__ = ["GraphObservation", "MaskInObservation", "NumpyInfo", "OnTopOf", "RandomScenario"]
