"""A trained MLP that sees a whole mesh, and has an output for each pair of link and flow.

The outputs are either the scores themselves, or are added to the pressures of `sp-bp`.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.agents.mlp import Mlp, forward, layers_of, new_mlp
from relay_gym.baselines.mesh.pressure import weigh_links
from relay_gym.baselines.mesh.sp_bp import ShortestPathBackPressure
from relay_gym.core.jit import Floats, Ints, Singles, Words, entry, inlined
from relay_gym.files import Document
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.observation import fill_observations
from relay_gym.mesh.scheduling import decode, solve_schedules
from relay_gym.mesh.solvers import new_solver
from relay_gym.mesh.state import View
from relay_gym.policies.compiled import Scheduler

OUTPUTS = ("clipped", "plain", "tanh")
"""What follows the last layer. SB3 clips a model's actions, and nothing clips a torch module's."""


class ScoresMemory(NamedTuple):
    """The MLP, room for its inputs and outputs, and what turns its outputs into a schedule."""

    network: Mlp
    scale: float  # of the outputs
    limit: float  # outputs are clipped to ± this
    ends_in_tanh: bool
    observations: Singles  # (run, feature)
    scores: Floats  # (link, flow, run)
    decoder: Any  # a `ScheduleSolver`, or on top of `sp-bp` its `PressureState`


@inlined
def _fill_scores(view: View, memory: ScoresMemory) -> None:
    (links, flows, runs), signals = memory.scores.shape, memory.network.signals
    fill_observations(view, memory.observations)
    for run in range(runs):
        for feature in range(memory.observations.shape[1]):
            signals[0, feature] = memory.observations[run, feature]
        forward(memory.network)
        for link in range(links):
            for flow in range(flows):
                output = signals[len(signals) - 1, link * flows + flow]
                output = np.tanh(output) if memory.ends_in_tanh else output
                output = min(max(output, -memory.limit), memory.limit)
                memory.scores[link, flow, run] = memory.scale * output


@entry
def plain_rule(view: View, memory: ScoresMemory, random: Words, schedule: Ints) -> None:
    """Write the schedule for the MLP's scores into `schedule`."""
    _fill_scores(view, memory)
    decode(view, memory.decoder, memory.scores, schedule)


@entry
def on_top_rule(view: View, memory: ScoresMemory, random: Words, schedule: Ints) -> None:
    """Write the schedule of `sp-bp` into `schedule`, with the MLP's outputs added to pressures."""
    _fill_scores(view, memory)
    weigh_links(view, memory.decoder, memory.scores)
    solve_schedules(memory.decoder.solver, schedule)


class ScoresAgent(Scheduler[Mesh, View, ScoresMemory]):
    """The MLP as a scheduler. It corrects `sp-bp` if the agent's `facts` have "on_top_of"."""

    def __init__(self, scenario: Mesh, facts: Document, arrays: Mapping[str, Singles]) -> None:
        super().__init__(scenario)
        self.layers, self.default_guard = layers_of(arrays), None if scenario.is_bounded else True
        self.activation, self.resolve = facts["activation"], facts["resolve"]
        self.output = checks.choice("output", facts.get("output", "clipped"), OUTPUTS)
        self.base, self.scale, self.rule = None, 1.0, plain_rule
        if (base_settings := facts.get("on_top_of")) is not None:
            self.base = ShortestPathBackPressure(scenario, **base_settings)
            self.scale, self.rule = checks.positive("scale", facts["scale"]), on_top_rule

    @property
    def schedules(self) -> str | None:
        """Whether its schedules are "exact" or "greedy". On top of `sp-bp` they are its."""
        return self.base.schedules if self.base else str(self.resolve)

    def new_memory(self, scenario: Mesh, runs: int) -> ScoresMemory:
        """Return the MLP and its buffers for a batch of runs."""
        self.need_same_observations(scenario)
        base, network = self.base, new_mlp(self.layers, self.activation)
        decoder = (
            base.new_memory(scenario, runs) if base else new_solver(scenario, self.resolve, runs)
        )
        return ScoresMemory(
            network=network,
            scale=self.scale,
            limit=1.0 if self.output == "clipped" else np.inf,
            ends_in_tanh=self.output == "tanh",
            observations=np.zeros((runs, network.sizes[0]), np.float32),
            scores=np.zeros((len(scenario.links), len(scenario.flows), runs)),
            decoder=decoder,
        )
