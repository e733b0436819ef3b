"""Turning a foreign agent into a `Policy`.

A *foreign agent* is a user's function, an object with `predict` such as a Stable-Baselines3 (SB3)
model, a torch module, or a dictionary of those by node. `adapt` is the one way in, and an
`AdaptedPolicy` is what comes out. Neither SB3 nor torch is imported here.

To read on, start with the three ways in which an agent can meet the network:

- `central`: it schedules the whole network, and sees the bare environment.
- `wrapped`: it does so from behind the wrappers of its training.
- `per_node`: it acts for one node, as in `parallel_env`.

All three get its actions through `calling`, and refuse through `model_checks` and `env_options`
an agent that would be shown something other than what it was trained on.
"""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence

from relay_gym import checks
from relay_gym.adapters.calling import is_agent, name_of
from relay_gym.adapters.central import CentralPolicy
from relay_gym.adapters.options import InferenceOptions
from relay_gym.adapters.per_node import PerNodePolicy, is_per_node
from relay_gym.adapters.policy import AdaptedPolicy
from relay_gym.adapters.wrapped import WrappedPolicy
from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.policies.custom import Recipe
from relay_gym.policies.policy import Policy


def is_foreign(source: object) -> bool:
    """Return whether this is a user's function or model, or a dictionary of them by node."""
    is_ours = isinstance(source, Recipe | Policy)
    return not is_ours and (is_agent(source) or isinstance(source, Mapping))


def adapt(agent: object, scenario: Network, inference: InferenceOptions) -> AdaptedPolicy:
    """Return a foreign agent as a policy for this network.

    Raises:
        InputError: If the agent does not fit the network, or was trained behind wrappers that
            `inference.wrap` does not supply.
    """
    if is_per_node(agent, scenario, inference):
        if inference.wrap is not None:
            raise InputError(
                f"wrap= is for a central policy, but {name_of(agent)} acts for each node. Give a "
                "function that changes a node's observation and then asks the model"
            )
        return PerNodePolicy(agent, scenario, inference)
    if inference.wrap is not None:
        return WrappedPolicy(agent, scenario, inference)
    return CentralPolicy(agent, scenario, inference)


def _needs_wrappers(agent: object, scenario: Network, inference: InferenceOptions) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):  # this policy is never played
            return CentralPolicy(agent, scenario, inference).normaliser is not None
    except InputError:
        return True


def options_for_each(
    sources: Sequence[tuple[str | None, object]], scenario: Network, inference: InferenceOptions
) -> list[InferenceOptions]:
    """Return `inference` for each of several policies, with that policy's own `wrap`.

    Args:
        sources: Each policy's label or None, and what the user gave for it.
        scenario: The network that they will play.
        inference: Its `wrap` is one function for all foreign agents, or a function by label.
    """
    wrap, unwrapped = inference.wrap, dataclasses.replace(inference, wrap=None)
    if isinstance(wrap, Mapping):
        names = [
            label or (source if isinstance(source, str) else name_of(source))
            for label, source in sources
        ]
        by_name = {str(name): function for name, function in wrap.items()}
        checks.keys("policy in wrap", by_name, names)
        return [dataclasses.replace(inference, wrap=by_name.get(name)) for name in names]
    agents = [source for _, source in sources if is_foreign(source)]
    is_for_several = wrap is not None and len(agents) > 1
    if is_for_several and len({_needs_wrappers(each, scenario, unwrapped) for each in agents}) > 1:
        raise InputError(
            "only some of your policies show signs of wrappers, so say which get them: "
            'benchmark({"a": wrapped, "b": plain}, wrap={"a": f})'
        )
    return [inference if is_foreign(source) else unwrapped for _, source in sources]
