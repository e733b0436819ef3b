"""The way to the PettingZoo environment, which can be imported without PettingZoo."""

from typing import TYPE_CHECKING, Any

from relay_gym import checks
from relay_gym.scenarios.resolve import ScenarioLike

if TYPE_CHECKING:
    from relay_gym.envs.multi_agent import RelayNetworkParallelEnv


def parallel_env(scenario: ScenarioLike = None, **arguments: Any) -> "RelayNetworkParallelEnv":
    """A PettingZoo `ParallelEnv` with an agent for each node. Its docstring has the details.

    It takes `window` (W), `observation`, `reward`, `max_episode_steps`, `render_mode` and any
    setting of the scenario.
    """
    checks.extra("multi-agent", "pettingzoo")
    from relay_gym.envs.multi_agent import RelayNetworkParallelEnv

    return RelayNetworkParallelEnv(scenario, **arguments)
