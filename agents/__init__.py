"""Training, and saved agents. Nothing here imports torch until it trains."""

from relay_gym.agents.training import save, train
from relay_gym.agents.training.environments import make_vec_env
from relay_gym.agents.training.evolution import train_generalist
from relay_gym.agents.training.settings import TrainSettings

__all__ = ["TrainSettings", "make_vec_env", "save", "train", "train_generalist"]
