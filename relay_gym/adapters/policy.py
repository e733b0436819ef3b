"""The one kind of policy that `adapt` returns, and the decider that decodes an agent's actions."""

import contextlib
from collections.abc import Sequence

from numpy.typing import ArrayLike

from relay_gym.adapters.calling import seeded
from relay_gym.adapters.options import InferenceOptions
from relay_gym.core.interface import Interface
from relay_gym.core.jit import Ints, UncheckedCall, Words
from relay_gym.core.protocols import View
from relay_gym.evaluation.measure import Evaluation, SelfPlayingPolicy
from relay_gym.evaluation.workers import Totals
from relay_gym.policies.policy import Decider

_SEED_SPACING = 2**64
"""The gap between the seeds of two nodes' agents, which keeps them from exploring alike."""


class AdaptedPolicy(SelfPlayingPolicy):
    """A foreign agent, as a policy.

    Attributes:
        agents: The user's own objects: one, or one for each node.
        inference: How they are called.
    """

    agents: Sequence[object]
    inference: InferenceOptions

    def play(self, evaluation: Evaluation) -> Totals:
        """Play the runs, and let the plan's seed fix whatever the agents draw."""
        with contextlib.ExitStack() as context:
            if not self.inference.deterministic:
                for index, agent in enumerate(self.agents):
                    seed = evaluation.plan.seed + index * _SEED_SPACING
                    context.enter_context(seeded(seed, agent))
            return evaluation.play_in_step()


class DecodingDecider(Decider):
    """Plays whatever an agent last gave through an interface.

    Attributes:
        agent_actions: The agent's action for each run, which must be set before `decide`.
    """

    agent_actions: ArrayLike

    def __init__(self, interface: Interface, runs: int, name: str) -> None:
        self.interface, self.label = interface, f"the actions of {name}"
        self.decoder, self.raw_actions = interface.new_action_buffers(runs)
        self._decode = UncheckedCall(interface.decode)

    def restart(self, runs: Ints, keys: Words) -> None:
        """Do nothing, as this decider has no memory."""

    def decide(self, view: View, actions: Ints) -> None:
        """Decode `agent_actions` into `actions`, or raise an error that names a bad one."""
        self.interface.store_actions(self.raw_actions, self.agent_actions, self.label)
        if not self._decode.call(view, self.decoder, self.raw_actions, actions):
            self.interface.raise_for_actions(self.raw_actions, self.label)
