"""A trained MLP that gives a mesh's scores: as they are, or added to `sp-bp`'s pressures."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from relay_gym import checks
from relay_gym.agents.mlp import Layer, Mlp, forward, new_mlp
from relay_gym.baselines.mesh.pressure import weigh
from relay_gym.baselines.mesh.sp_bp import ShortestPathBackPressure
from relay_gym.core.jit import Floats, Ints, Singles, Words, entry, inlined
from relay_gym.mesh.description import Mesh
from relay_gym.mesh.observation import fill_observations
from relay_gym.mesh.scheduling import decode, new_solver, solve_schedules
from relay_gym.mesh.state import View
from relay_gym.policies.compiled import Scheduler

OUTPUTS = ("clipped", "plain", "tanh")


class Brain(NamedTuple):
    network: Mlp
    scale: float
    limit: float  # of an output, either way
    squashes: bool  # whether a Tanh ends the network
    observations: Singles  # (run, feature)
    scores: Floats  # (link, flow, run)
    beneath: Any  # a `ScheduleSolver`, or the `PressureState` of `sp-bp`


@inlined
def _think(view: View, brain: Brain) -> None:
    (links, flows, runs), signals = brain.scores.shape, brain.network.signals
    fill_observations(view, brain.observations)
    for run in range(runs):
        for feature in range(brain.observations.shape[1]):
            signals[0, feature] = brain.observations[run, feature]
        forward(brain.network)
        for link in range(links):
            for flow in range(flows):
                output = signals[len(signals) - 1, link * flows + flow]
                output = np.tanh(output) if brain.squashes else output
                output = min(max(output, -brain.limit), brain.limit)
                brain.scores[link, flow, run] = brain.scale * output


@entry
def plain_rule(view: View, brain: Brain, random: Words, schedule: Ints) -> None:
    _think(view, brain)
    decode(view, brain.beneath, brain.scores, schedule)


@entry
def on_top_rule(view: View, brain: Brain, random: Words, schedule: Ints) -> None:
    _think(view, brain)
    weigh(view, brain.beneath, brain.scores)
    solve_schedules(brain.beneath.solver, schedule)


class ScoresAgent(Scheduler):
    default_guard = True

    def __init__(self, scenario: Mesh, layers: Sequence[Layer], facts: Mapping[str, Any]) -> None:
        super().__init__(scenario)
        self.layers, self.activation, self.resolve = layers, facts["activation"], facts["resolve"]
        # SB3 clips a model's actions to the space, and nothing clips a torch module's.
        self.output = checks.choice("output", facts.get("output", "clipped"), OUTPUTS)
        self.base, self.scale, self.rule = None, 1.0, plain_rule
        if (beneath := facts.get("on_top_of")) is not None:
            self.base = ShortestPathBackPressure(scenario, **beneath)
            self.scale, self.rule = checks.positive("scale", facts["scale"]), on_top_rule

    def new_memory(self, scenario: Mesh, runs: int) -> Brain:
        beneath = (
            self.base.new_memory(scenario, runs)
            if self.base
            else new_solver(scenario, self.resolve, runs)
        )
        observations = np.zeros((runs, len(self.layers[0][0])), np.float32)
        scores = np.zeros((len(scenario.links), len(scenario.flows), runs))
        network = new_mlp(self.layers, self.activation)
        limit, squashes = 1.0 if self.output == "clipped" else np.inf, self.output == "tanh"
        return Brain(network, self.scale, limit, squashes, observations, scores, beneath)
