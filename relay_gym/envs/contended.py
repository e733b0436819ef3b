"""A batch of networks in which the nodes' back-offs, not a scheduler, decide who sends."""

from collections.abc import Mapping, Sequence

import numpy as np

from relay_gym.core.jit import Floats, Ints, Words
from relay_gym.core.network import Network
from relay_gym.core.protocols import Numbers
from relay_gym.envs.batch import Batch
from relay_gym.scenarios.kinds import kind_of


class ContentionBatch:
    """A `Batch`, and the `Access` that turns its nodes' back-offs into its actions.

    All runs start their episodes together. `multi_agent.RelayNetworkParallelEnv` describes the
    arguments.
    """

    def __init__(
        self,
        scenarios: Sequence[Network],
        window: int | None,
        observation: str,
        reward: str,
        render_mode: str | None,
    ) -> None:
        access = kind_of(scenarios[0]).access
        options = {**access.OPTIONS, "observation": observation}
        self.batch = Batch(scenarios, reward, render_mode, **options)
        self.access = access(scenarios[0], len(scenarios), window, observation)

    def reset(
        self,
        generators: Mapping[int, np.random.Generator],
        node_keys: Words,
        options: Mapping[str, object] | None = None,
    ) -> None:
        """Start new episodes. `generators` key the traffic, and `node_keys` the nodes' draws."""
        self.batch.reset(np.arange(self.batch.runs), generators, options)
        self.access.restart(self.batch.view, node_keys)

    def step(self, choices: Ints) -> Floats:
        """Play a slot with the nodes' actions, shaped (node, run), and return each run's reward."""
        self.batch.need_reset("step")
        view = self.batch.view
        self.access.contend(view, choices, self.batch.raw_actions)
        _, rewards = self.batch.step()
        self.access.listen(view)
        return rewards

    def observe(self) -> Numbers:
        """Return what each node observes, shaped (run, node, feature)."""
        return self.access.observe(self.batch.view)
