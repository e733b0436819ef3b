"""The agents that come with the package."""

from pathlib import Path

from relay_gym import checks
from relay_gym.agents.saved import SavedAgent, read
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


def read_shipped(name: str, version: int = VERSION) -> SavedAgent:
    """Return a shipped agent as it was in this version.

    One that has been replaced is kept in a folder whose name ends in its last version.
    """
    version = checks.whole("version", version, 1, VERSION)
    older = (FOLDER / f"{name}-v{last}" for last in range(version, VERSION))
    return read(next(filter(Path.is_dir, older), FOLDER / name))


def folder_of(scenario: Network) -> str:
    """Return the name of the best shipped central agent for a task of a suite."""
    name = name_of(scenario)
    folder = BEST.get(name or "", f"learned-{name}")
    if not (FOLDER / folder).is_dir():
        raise InputError(
            "learned is shipped for the tasks of the suites, just as they are named. For this "
            "network use generalist, or run relay-gym train"
        )
    return folder


def mesh_generalist(scenario: Network, version: int = VERSION) -> Policy:
    """Return the scorer that was trained on random meshes, for any mesh.

    Version 1 is untuned and greedy on a mesh that is too large for a general exact method.
    """
    return read_shipped("mesh-generalist", version).policy(scenario)


def learned(scenario: Network, version: int = VERSION) -> Policy:
    """Return the best shipped central agent for a task of a suite."""
    if scenario.is_lossy and version == 1:
        raise InputError("learned has no version 1 for a lossy mesh, so leave out the version")
    return read_shipped(folder_of(scenario), version).policy(scenario, "learned")


def generalist(scenario: Scenario, version: int = VERSION) -> Policy:
    """Return the agent that was trained on random relay networks, for 1 to 16 relays."""
    return read_shipped("generalist", version).policy(scenario)
