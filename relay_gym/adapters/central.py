"""An agent that schedules the whole network from the bare environment's observations."""

import numpy as np

from relay_gym.adapters import env_options
from relay_gym.adapters.calling import Actor, name_of
from relay_gym.adapters.model_checks import check_unwrapped, needs_wrap_error
from relay_gym.adapters.options import InferenceOptions
from relay_gym.adapters.policy import AdaptedPolicy, DecodingDecider
from relay_gym.core.interface import Interface, action_flags
from relay_gym.core.jit import Ints, Words
from relay_gym.core.network import Network
from relay_gym.core.protocols import View
from relay_gym.policies.policy import Decider


class CentralPolicy(AdaptedPolicy):
    """An agent on the bare environment. A model that needs wrappers is refused.

    Attributes:
        interface: How the agent sees and steers the network.
        normaliser: A live model's own `VecNormalize`, if that is its only wrapper that matters.
    """

    def __init__(self, agent: object, scenario: Network, inference: InferenceOptions) -> None:
        super().__init__(scenario)

        def interface_for(inference: InferenceOptions) -> Interface:
            options = env_options.likely_env_options(agent, scenario, inference)[0]
            return self.kind.interface(scenario, **options)

        self.agents, self.name = [agent], name_of(agent)
        self.inference = env_options.fit_to_module(agent, scenario, inference, interface_for)
        self.needs_channels = env_options.why_needs_channels(agent)
        self.interface = interface_for(self.inference)
        self.action_options = action_flags(self.interface.options)
        ours, theirs = self.interface.observation_space, getattr(agent, "observation_space", None)
        if theirs is not None and theirs.shape != ours.shape:
            raise needs_wrap_error(
                agent,
                f"is for observations of the shape {theirs.shape}, but a network of "
                f"{scenario.size} gives {ours.shape}: it is for another network, or was "
                "trained behind wrappers" + " or without deadlines" * bool(self.interface.timers),
            )
        self.normaliser = check_unwrapped(agent, ours, self.interface.action_space)
        self.notes = env_options.warn_of_unknown_resolve(agent, scenario, inference)

    def settings(self) -> dict[str, object]:
        """Return the environment's arguments, and how the agent is called."""
        return {**self.interface.options, **self.inference.settings()}

    def new_actor(self) -> Actor:
        """Return an actor that calls the agent with no recurrent state yet."""
        return Actor(self.agents[0], self.inference, self.interface.action_space, self.normaliser)

    def deciders(self, scenario: Network, runs: int) -> list[Decider]:
        """Return one decider, which calls the agent in every slot."""
        self.need_same_observations(scenario)
        return [_CentralDecider(self, runs)]


class _CentralDecider(DecodingDecider):
    def __init__(self, policy: CentralPolicy, runs: int) -> None:
        super().__init__(policy.interface, runs, policy.name)
        self.actor, self.starts = policy.new_actor(), np.ones(runs, bool)

    def restart(self, runs: Ints, keys: Words) -> None:
        self.starts[runs] = True

    def decide(self, view: View, actions: Ints) -> None:
        masks = self.interface.masks(view) if self.actor.needs_masks else None
        self.agent_actions = self.actor.act(self.interface.observe(view), masks, self.starts)
        super().decide(view, actions)
        self.starts = np.zeros_like(self.starts)
