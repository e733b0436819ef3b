"""Training, and saved agents. Nothing here imports torch until it trains."""

from relay_gym.agents.environments import make_vec_env
from relay_gym.agents.evolution import train_generalist
from relay_gym.agents.settings import TrainSettings
from relay_gym.agents.training import save, train

__all__ = ["TrainSettings", "make_vec_env", "save", "train", "train_generalist"]
