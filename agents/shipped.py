"""The agents that come with the package."""

from pathlib import Path

from relay_gym.agents.saved import read
from relay_gym.checks import InputError
from relay_gym.policies.policy import Policy
from relay_gym.relay.description import NAMED, Scenario

FOLDER = Path(__file__).parent / "trained"


def _for_named(name: str, scenario: Scenario, advice: str) -> Policy:
    if not scenario.sees_all:
        raise InputError(
            f"{name} was trained with full sensing, and this network has partial sensing"
        )
    rates = {
        (each.on_probs, each.arrival_rates): label for label, each in NAMED.items() if each.sees_all
    }
    if (label := rates.get((scenario.on_probs, scenario.arrival_rates))) is None:
        raise InputError(
            f"{name} is shipped for {', '.join(rates.values())}, with their own on_probs and "
            f"arrival_rates. These differ, so {advice}"
        )
    return read(FOLDER / f"{name}-{label}").policy(scenario, name)


def ppo(scenario: Scenario) -> Policy:
    return _for_named("ppo", scenario, "use generalist, or run relay-gym train")


def learned_backoff(scenario: Scenario) -> Policy:
    advice = "use priority-backoff, or run relay-gym train --decentralised"
    return _for_named("learned-backoff", scenario, advice)


def generalist(scenario: Scenario) -> Policy:
    return read(FOLDER / "generalist").policy(scenario)
