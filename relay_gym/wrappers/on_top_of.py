"""Learning a correction to a classical rule, in place of the whole schedule."""

from typing import Any, cast

import gymnasium
import numpy as np
from numpy.typing import NDArray

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.envs.batch import Batch, batch_of
from relay_gym.registry import make_policy

SCALE = 4.0


class Shifter:
    """Turns a batch's corrections into the scores of the corrected rule's schedule."""

    def __init__(self, batch: Batch, rule: str, scale: float) -> None:
        self.batch, self.scale = batch, checks.positive("scale", scale)
        self.name = rule
        self._follow()

    def _follow(self) -> None:
        """Build the rule for the network in play."""
        batch, network = self.batch, self.batch.scenarios[0]
        self.rule = cast(Any, make_policy(self.name, network))
        if not hasattr(self.rule, "shifted"):
            raise InputError(
                "OnTopOf adds to the pressures of mws, gms, sp-bp or tuned on a mesh, not to "
                f"{self.name} on a {batch.kind.name}"
            )
        self.memory = self.rule.new_memory(network, batch.runs)
        self.network, self.shifts = network, np.zeros_like(batch.raw_actions)

    def __call__(self, rows: Any) -> NDArray[Any]:
        interface = self.batch.interface
        self.batch.need_reset("step")
        if self.network is not (network := self.batch.scenarios[0]):
            if self.network != network:
                self._follow()
            self.network = network
        interface.store_actions(self.shifts, rows, "actions")
        if not np.isfinite(self.shifts).all():
            interface.raise_for_actions(self.shifts, "actions")
        shifts = self.scale * np.clip(self.shifts, -1, 1)
        return interface.encode(self.rule.shifted(self.batch.view, self.memory, shifts))


class OnTopOf(gymnasium.ActionWrapper[Any, Any, Any], gymnasium.utils.RecordConstructorArgs):
    """An action, times `scale` packets, is added to a rule's pressure on each link and flow.

    So an action of zeros plays the rule itself. What is added is bounded, so any policy on top
    of an exact rule is stable wherever MaxWeight's proof holds for that rule.
    """

    def __init__(
        self, env: gymnasium.Env[Any, Any], rule: str = "tuned", scale: float = SCALE
    ) -> None:
        gymnasium.utils.RecordConstructorArgs.__init__(self, rule=rule, scale=scale)
        gymnasium.ActionWrapper.__init__(self, env)
        self.rule, self.scale = rule, scale
        self._shifter = Shifter(batch_of(env, "OnTopOf"), rule, scale)

    def action(self, action: Any) -> NDArray[Any]:
        return self._shifter([action])[0]
