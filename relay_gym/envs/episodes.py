"""What the Gymnasium and SB3 vector environments share: their networks, seeds and time limit."""

import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from relay_gym import checks
from relay_gym.core.jit import Ints
from relay_gym.core.kind import Kind
from relay_gym.core.network import Network
from relay_gym.envs.batch import Batch, episode_limit
from relay_gym.envs.changes import RATES, ResetOptions, check_same_layout, per_run_arguments
from relay_gym.scenarios.kinds import KINDS
from relay_gym.scenarios.resolve import load_of_kind, load_scenario

MAX_ENVS = 2**20
ENV_OPTIONS = {name: values for kind in KINDS for name, values in kind.interface.OPTIONS.items()}
"""The options of every kind's `Interface`, with their allowed values."""

ValueT = TypeVar("ValueT")


def split_options(arguments: dict[str, ValueT]) -> dict[str, ValueT]:
    """Remove the options of an `Interface` from the arguments, and return them.

    What is left are the scenario's settings.
    """
    return {name: arguments.pop(name) for name in list(arguments) if name in ENV_OPTIONS}


def scenarios_for(
    count: int, scenario: object, settings: Mapping[str, object], kind: Kind | None = None
) -> tuple[Network, ...]:
    """Return the network of each of `count` sub-environments, which must be of `kind` if given."""
    load: Callable[..., Network] = load_scenario
    if kind is not None:
        load = functools.partial(load_of_kind, kind, kind.env_id)
    count = checks.whole("the number of environments", count, 1, MAX_ENVS)
    arguments = {"scenario": scenario, **settings}
    per_run = per_run_arguments(arguments, count)
    if not per_run:
        return (load(**arguments),) * count
    scenarios = tuple(
        load(**arguments | {name: per_run[name][run] for name in per_run}) for run in range(count)
    )
    check_same_layout(scenarios)
    return scenarios


class Episodes:
    """The seeds and the time limit of a batch's episodes.

    Attributes:
        limit: The slots in an episode, which may be infinite.
        next_end: The batch's clock at which an episode next reaches the limit.
        generators: By run, the generator that keys its episodes.
    """

    def __init__(self, batch: Batch, max_episode_steps: int | None) -> None:
        self.batch = batch
        self.limit = episode_limit(max_episode_steps)
        self.next_end = math.inf
        self.generators: dict[int, np.random.Generator] = {}

    def reset(
        self, runs: Ints, seeds: Sequence[int | None] | None = None, options: ResetOptions = None
    ) -> None:
        """Start new episodes in these runs. `seeds` has an entry for every run of the batch."""
        for run in runs.tolist():
            seed = None if seeds is None else seeds[run]
            if seed is not None or run not in self.generators:
                self.generators[run] = np.random.default_rng(seed)
        self.batch.reset(runs, self.generators, options)
        self.next_end = int(self.batch.started_at.min()) + self.limit

    def ended(self) -> Ints:
        """Return the runs whose episodes have reached the limit."""
        return np.flatnonzero(self.batch.clock - self.batch.started_at >= self.limit)

    def attribute(self, name: str) -> list[Any]:
        """Return the value that each sub-environment would have for this attribute on its own."""
        if name == "np_random":
            for run in set(range(self.batch.runs)) - self.generators.keys():
                self.generators[run] = np.random.default_rng()  # as in Gymnasium, before a reset
            return [self.generators[run] for run in range(self.batch.runs)]
        if name == "np_random_seed":
            return [each.bit_generator.seed_seq.entropy for each in self.attribute("np_random")]
        if name == "scenario":
            return list(self.batch.scenarios)
        if name in RATES:
            return [getattr(each, name) for each in self.batch.scenarios]
        if name in ("render_mode", "observation_space", "action_space", "options"):
            return [getattr(self.batch, name)] * self.batch.runs
        raise AttributeError(f"a sub-environment has no attribute {name!r}")
