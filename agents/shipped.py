"""The agents that come with the package."""

from pathlib import Path

from relay_gym import checks
from relay_gym.agents.saved import read
from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.policies.policy import Policy
from relay_gym.relay.description import NAMED, Scenario
from relay_gym.scenarios.kinds import name_of

FOLDER = Path(__file__).parent / "trained"
VERSION = 2
"""That of the newest agents. An agent that has not changed is the same in each version."""
BEST = {
    "one-relay-a": "ppo-one-relay-a",
    "one-relay-b": "generalist",
    "one-relay-c": "ppo-one-relay-c",
    "three-relay": "generalist",
}
"""The best agent for each task whose best is not called `learned-` and the task's name."""


def _agent_for_rates(name: str, scenario: Scenario, advice: str) -> Policy:
    """Return the agent that was trained on these rates, or raise an error that ends in `advice`."""
    if not scenario.sees_all:
        raise InputError(
            f"{name} was trained with full sensing, and this network has partial sensing"
        )
    labels = {
        (each.on_probs, each.arrival_rates): label for label, each in NAMED.items() if each.sees_all
    }
    if (label := labels.get((scenario.on_probs, scenario.arrival_rates))) is None:
        raise InputError(
            f"{name} is shipped for {', '.join(labels.values())}, with their own on_probs and "
            f"arrival_rates. These differ, so {advice}"
        )
    return read(FOLDER / f"{name}-{label}").policy(scenario, name)


def ppo(scenario: Scenario) -> Policy:
    """Return the central PPO agent for one of the named relay networks."""
    return _agent_for_rates("ppo", scenario, "use generalist, or run relay-gym train")


def learned_backoff(scenario: Scenario) -> Policy:
    """Return the decentralised back-off agent for one of the named relay networks."""
    advice = "use priority-backoff, or run relay-gym train --decentralised"
    return _agent_for_rates("learned-backoff", scenario, advice)


def _checked_version(version: int) -> int:
    return checks.whole("version", version, 1, VERSION)


def mesh_generalist(scenario: Network, version: int = VERSION) -> Policy:
    """Return the scorer that was trained on random meshes, for any mesh.

    Version 1 is untuned and greedy on a mesh that is too large for a general exact method.
    """
    agent = read(FOLDER / "mesh-generalist")
    if _checked_version(version) > 1:
        agent.facts["resolve"] = "auto"
    return agent.policy(scenario)


def learned(scenario: Network, version: int = VERSION) -> Policy:
    """Return the best shipped central agent for a task of the suite."""
    _checked_version(version)
    name = name_of(scenario)
    folder = FOLDER / BEST.get(name or "", f"learned-{name}")
    if not folder.is_dir():
        raise InputError(
            "learned is shipped for the tasks of the suite, just as they are named. For this "
            "network use generalist, or run relay-gym train"
        )
    return read(folder).policy(scenario, "learned")


def generalist(scenario: Scenario, version: int = VERSION) -> Policy:
    """Return the agent that was trained on random relay networks, for 1 to 16 relays."""
    _checked_version(version)
    return read(FOLDER / "generalist").policy(scenario)
