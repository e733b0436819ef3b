"""Which reward an environment gives, and the warnings of one that does not suit its network."""

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.interface import Interface
from relay_gym.core.observing import Reward
from relay_gym.core.refusals import ONLY_MESHES_LOSE


def chosen_reward(name: str | None, interface: Interface) -> Reward:
    """Return the reward of this name. None is "loss" on a lossy network, and else "drift"."""
    is_lossy = interface.network.is_lossy
    if name is None:
        return Reward.LOSS if is_lossy else Reward.DRIFT
    if name == "loss" and name not in interface.REWARDS:
        raise InputError(f'reward="loss" {ONLY_MESHES_LOSE}')
    reward = Reward[checks.choice("reward", name, interface.REWARDS).upper()]
    if reward is Reward.LOSS and not is_lossy:
        checks.warn('reward="loss" is always 0, as the mesh has no buffer and no deadline')
    if reward is Reward.BACKLOG and is_lossy:
        checks.warn(
            'reward="backlog" rewards dropping packets on a lossy mesh, as that shortens the '
            'queues. Its measure is reward="loss"'
        )
    return reward
