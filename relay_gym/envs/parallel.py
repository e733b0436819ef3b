"""The way to the PettingZoo environment, which can be imported without PettingZoo."""

from typing import TYPE_CHECKING, Any

from relay_gym import checks
from relay_gym.scenarios.resolve import ScenarioLike

if TYPE_CHECKING:
    from relay_gym.envs.multi_agent import RelayNetworkParallelEnv


def parallel_env(scenario: ScenarioLike = None, **arguments: Any) -> "RelayNetworkParallelEnv":
    """Make a PettingZoo `ParallelEnv` in which each node is an agent that contends for the slot.

    `relay_gym.envs.multi_agent.RelayNetworkParallelEnv` specifies the environment. It keeps its
    network through every reset.

    Args:
        scenario: A relay network or a mesh, as `load_scenario` takes it.
        **arguments: `window`, `observation`, `reward`, `max_episode_steps` and `render_mode`, as
            that class describes them, and any setting of the scenario.

    Returns:
        The environment, which must be reset before its first step.

    Raises:
        ImportError: If PettingZoo is not installed.
        InputError: If an argument is unknown or has a bad value.

    Example:
        >>> parallel_env("one-relay-a", window=8).possible_agents
        ['node_0', 'node_1']
    """
    checks.extra("multi-agent", "pettingzoo")
    from relay_gym.envs.multi_agent import RelayNetworkParallelEnv

    return RelayNetworkParallelEnv(scenario, **arguments)
