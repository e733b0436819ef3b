"""Learning a correction to a classical rule, in place of the whole schedule."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.core import ObsType
from gymnasium.utils import RecordConstructorArgs
from numpy.typing import ArrayLike

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.protocols import Numbers
from relay_gym.envs.batch import Batch, batch_of
from relay_gym.registry import make_policy

SCALE = 4.0
"""The packets of pressure that an action of 1 adds, by default."""


class PressureCorrector:
    """Turns the agents' corrections into scores that play the corrected rule's schedule.

    `OnTopOf` describes `rule` and `scale`. The rule's `shifted_schedule` adds the corrections to
    its *pressures*, by which it weighs each link and flow.
    """

    def __init__(self, batch: Batch, rule: str, scale: float) -> None:
        self.batch, self.rule_name = batch, rule
        self.scale = checks.positive("scale", scale)
        self._build_rule()

    def _build_rule(self) -> None:
        """Build the rule for the network in play."""
        batch, network = self.batch, self.batch.scenarios[0]
        rule: Any = make_policy(self.rule_name, network)  # its class is in `baselines`
        if getattr(rule, "shifted_schedule", None) is None:
            raise InputError(
                "OnTopOf adds to the pressures of mws, gms, sp-bp or tuned on a mesh, not to "
                f"{self.rule_name} on a {batch.kind.name}"
            )
        self.rule, self.network = rule, network
        self.memory = rule.new_memory(network, batch.runs)
        self.corrections = np.zeros_like(batch.raw_actions)

    def __call__(self, corrections: ArrayLike) -> Numbers:
        """Return the scores for these corrections. Both have a row for each run."""
        interface, network = self.batch.interface, self.batch.scenarios[0]
        self.batch.need_reset("step")
        if self.network is not network:
            if self.network != network:
                self._build_rule()
            self.network = network
        interface.store_actions(self.corrections, corrections, "actions")
        if not np.isfinite(self.corrections).all():
            interface.raise_for_actions(self.corrections, "actions")
        shifts = self.scale * np.clip(self.corrections, -1, 1)
        return interface.encode(self.rule.shifted_schedule(self.batch.view, self.memory, shifts))


class OnTopOf(gymnasium.ActionWrapper[ObsType, Numbers, Numbers], RecordConstructorArgs):
    """Let the agent correct a classical rule on a mesh, in place of choosing the whole schedule.

    The action is clipped to [-1, 1], multiplied by `scale`, and added to the rule's pressure on
    each link and flow. So an action of zeros plays the rule itself. What is added is bounded, so
    any policy on top of an exact rule is stable wherever MaxWeight's proof holds for that rule.

    Args:
        env: A single `RelayMesh-v0`.
        rule: "mws", "gms", "sp-bp", "tuned" or "tuned-plus".
        scale: The packets of pressure that an action of 1 adds.

    Raises:
        InputError: If `env` is no single mesh, the rule has no pressures, or `scale` is bad.

    Example:
        >>> env = OnTopOf(gymnasium.make("RelayMesh-v0", scenario="grid-3"), rule="mws")
        >>> observation, info = env.reset(seed=0)
        >>> maxweight = np.zeros(env.action_space.shape)
        >>> observation, reward, terminated, truncated, info = env.step(maxweight)
    """

    def __init__(
        self, env: gymnasium.Env[ObsType, Numbers], rule: str = "tuned", scale: float = SCALE
    ) -> None:
        RecordConstructorArgs.__init__(self, rule=rule, scale=scale)
        gymnasium.ActionWrapper.__init__(self, env)
        self.rule, self.scale = rule, scale
        self._shifter = PressureCorrector(batch_of(env, "OnTopOf"), rule, scale)

    def action(self, action: Numbers) -> Numbers:
        """Return the scores that play the rule's schedule under this correction."""
        return self._shifter([action])[0]
