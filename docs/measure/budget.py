"""Make a row of the equal-budget table in docs/suite.md. Run again, it resumes.

A training is charged the greatest of the slots counted in this process, those that it declares, and
an SB3 model's `num_timesteps`. One training over the budget refuses the whole row. `train` returns
None for a task that it cannot play. The built-in learners round down to whole updates.

Each training updates the row's record in docs/measure/budget/, so delete that when your method
changes. Processes can share a row by --tasks or --seeds. A cell stays empty until it has all three
seeds. The script needs the extra `train`.
"""

import argparse
import atexit
import contextlib
import os
import pkgutil
import re
import shutil
import statistics
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING
from unittest import mock

import gymnasium as gym
from filelock import FileLock

import relay_gym
from relay_gym import agents, checks
from relay_gym.agents.saved import SavedAgent
from relay_gym.agents.training.evolver import TRIALS, EvolutionTrainer
from relay_gym.agents.training.journal import TrainingRecord
from relay_gym.agents.training.settings import with_defaults
from relay_gym.agents.training.trials import PAIRS
from relay_gym.baselines import refining, tuning
from relay_gym.checks import InputError
from relay_gym.envs.batch import Batch
from relay_gym.evaluation.measure import measure
from relay_gym.evaluation.simulation import Simulation
from relay_gym.evaluation.statistics import estimate
from relay_gym.files import Document, make_folder, read_versioned, versions, write_json, write_text
from relay_gym.mesh.description import Mesh
from relay_gym.registry import make_policy
from relay_gym.scenarios.kinds import kind_of
from relay_gym.studies.suite.tasks import TASKS, VERSION

if TYPE_CHECKING:
    from stable_baselines3.common.policies import ActorCriticPolicy

FORMAT_VERSION = 1
BUDGET = 1_000_000
TIER = ("three-relay", "line", "grid-3", "grid-3-ack")
SEEDS = (1_000_000, 2_000_000, 3_000_000)
"""Far apart, as SB3 gives sub-environment i the seed plus i."""
TUNED = ("tuned", "tuned-plus")
NO_SELECTION = {"checkpoint_steps": 10**12, "evaluation_slots": 2}
"""`train` always evaluates its last model and up to three rules. This makes those runs tiny."""
EVALUATION_RESERVE = 500
"""The slots that are set aside for those runs."""
RECORDS, PAGE = Path(__file__).with_suffix(""), Path(__file__).parents[1] / "suite.md"
START, END = "<!-- budget -->", "<!-- end of budget -->"
Train = Callable[[str, int, int], object]


# The built-in rows


def new_folder() -> Path:
    """A folder for an agent, which is deleted when the script ends."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    return Path(folder)


def whole_updates(slots: int, per_update: int) -> int:
    """Round down, as every learner here would round up."""
    if slots < per_update:
        raise InputError(f"the budget is too small for one update, of {per_update:,} slots")
    return slots - slots % per_update


def spare_overhead(policy: "ActorCriticPolicy") -> None:
    """Let torch do the same arithmetic with less Python. The weights stay equal, bit for bit."""
    import torch

    torch.set_num_threads(1)  # more threads would only add to the CPU time
    policy.optimizer.param_groups[0]["foreach"] = True
    with torch.random.fork_rng(), warnings.catch_warnings(action="ignore"):
        observations = torch.zeros(64, *policy.observation_space.shape)
        actions = policy(observations)[0].detach()
        examples = {"forward": observations[:1], "evaluate_actions": (observations, actions)}
        traced = torch.jit.trace_module(policy, examples, check_trace=False)
    policy.forward, policy.evaluate_actions = traced.forward, traced.evaluate_actions


def untuned_ppo(task: str, slots: int, seed: int) -> Path:
    import torch
    from stable_baselines3 import PPO

    env = gym.make(kind_of(TASKS[task].scenario).env_id, scenario=task)
    model = PPO("MlpPolicy", env, seed=seed)
    spare_overhead(model.policy)
    with torch.jit.optimized_execution(False):
        model.learn(whole_updates(slots, model.n_steps))
    return agents.save(model, new_folder(), task)  # a saved agent is scored compiled


def our_ppo(task: str, slots: int, seed: int) -> Path:
    network = TASKS[task].scenario
    chosen: Document = {"algorithm": "ppo" if isinstance(network, Mesh) else "maskable-ppo"}
    recipe = with_defaults(chosen, kind_of(network).name)
    steps = whole_updates(slots - EVALUATION_RESERVE, recipe.n_envs * recipe.rollout_steps)
    return agents.train(task, new_folder(), steps=steps, seed=seed, **chosen, **NO_SELECTION)


class KeepLast(TrainingRecord):
    """Saves each checkpoint. `es` evaluates its start too, which could win a tiny evaluation."""

    def record(
        self, agent: SavedAgent, steps: int, save_model: Callable[[], None] = lambda: None
    ) -> dict[str, float]:
        self.curve.clear()
        return super().record(agent, steps, save_model)


def es(task: str, slots: int, seed: int) -> Path | None:
    if not isinstance(mesh := TASKS[task].scenario, Mesh):
        return None
    chosen: Document = {"algorithm": "es", "seed": seed, **NO_SELECTION}
    generation = TRIALS * 2 * PAIRS * with_defaults(chosen, "mesh").episode_steps
    chosen["steps"] = whole_updates(slots - EVALUATION_RESERVE, generation)
    journal = KeepLast(mesh, with_defaults(chosen, "mesh"), new_folder(), None)
    EvolutionTrainer(journal, None).run()
    return journal.folder


BUILT_IN: dict[str, Train] = {"untuned-ppo": untuned_ppo, "our-ppo": our_ppo, "es": es}


# Counting and scoring


class SlotCounter:
    """Counts the slots that this process's environments and simulations play."""

    def __init__(self) -> None:
        self.slots, self._lock = 0, threading.Lock()

    @contextlib.contextmanager
    def _watch(self, owner: type, method: str, slots_of: Callable[..., int]) -> Iterator[None]:
        original = getattr(owner, method)

        def counted(*arguments: object, **keywords: object) -> object:
            with self._lock:
                self.slots += slots_of(*arguments, **keywords)
            return original(*arguments, **keywords)

        with mock.patch.object(owner, method, counted):
            yield

    @contextlib.contextmanager
    def counting(self) -> Iterator[None]:
        with (
            self._watch(Simulation, "advance", lambda runs, slots: len(runs.scenarios) * slots),
            self._watch(Batch, "step", lambda batch: batch.runs),
            # If reports are shown, `step_one` calls `step`, which has counted the slot.
            self._watch(Batch, "step_one", lambda batch, _: int(not batch.interface.shows_reports)),
        ):
            yield


def cpu_seconds() -> float:
    """The CPU time of this process, and of its children that have ended."""
    return sum(os.times()[:4])


def score_of(policy: object, task: str) -> float:
    scores = relay_gym.suite(lambda _: policy, [task], guard=False)
    if scores.guarded:
        raise InputError("the policy has a guard, and this tier allows none")
    return scores.tasks[task].score.mean


def trained(train: Train, task: str, budget: int, seed: int) -> Document | None:
    """Train and score one agent. It is not scored if over budget, and None cannot play."""
    counter, began = SlotCounter(), cpu_seconds()
    with counter.counting():
        made = train(task, budget, seed)
    seconds = cpu_seconds() - began
    if made is None:
        return None
    policy, declared = made if type(made) is tuple else (made, None)
    slots = max(counter.slots, getattr(policy, "num_timesteps", 0))
    if declared is not None:
        slots = max(slots, checks.whole("the declared slots", declared, 0))
    elif not slots:
        raise InputError("no slot was played in this process, so return (policy, slots used)")
    return {
        "score": score_of(policy, task) if slots <= budget else None,
        "slots": slots,
        "counted_slots": counter.slots,
        "cpu_seconds": round(seconds, 1),
    }


def tuning_costs(task: str) -> dict[str, Document]:
    """Play the searches of `tuned` and `tuned-plus` anew, and give their slots and scores."""
    network, watched = TASKS[task].scenario, mock.Mock(wraps=measure)
    stored = {name: make_policy(name, network).settings() for name in TUNED}
    uncached = {"measure": watched, "cached_result": lambda _module, _key, search, _also: search()}
    tuning._tuned.cache_clear()
    refining._refined.cache_clear()
    costs = {}
    with mock.patch.multiple(tuning, **uncached), mock.patch.multiple(refining, **uncached):
        for name in TUNED:  # the second goes on from the first, so its count includes the first's
            if make_policy(name, network).settings() != stored[name]:
                raise InputError(f"on {task}, the search does not find the stored {name}")
            plans = [call.args[2] for call in watched.call_args_list]
            costs[name] = {"slots": sum(plan.runs * (plan.warmup + plan.slots) for plan in plans)}
    return {name: {"score": score_of(name, task), **cost} for name, cost in costs.items()}


# The table


def line(cells: Sequence[str]) -> str:
    return f"| {' | '.join(cells)} |"


def read_record(path: Path) -> Document:
    return read_versioned(path, "row of the budget table", FORMAT_VERSION)


def overrun(record: Document) -> str | None:
    """Say which training went over the budget, if one did."""
    for task, by_seed in record["tasks"].items():
        for seed, result in by_seed.items():
            if result and result["slots"] > record["budget"]:
                return f"{task} with seed {seed} used {result['slots']:,} of {record['budget']:,}"
    return None


def trained_cell(by_seed: Document) -> str:
    if any(str(seed) not in by_seed for seed in SEEDS):
        return ""
    results = [by_seed[str(seed)] for seed in SEEDS]
    if None in results:
        return "-"
    score = estimate([each["score"] for each in results])
    seconds = statistics.median(each["cpu_seconds"] for each in results)
    interval = f"{score.mean:.3f} ± {score.high - score.mean:.3f}"
    zeros = f" ({score.per_run.count(0)} scored 0)" if 0 in score.per_run else ""
    return f"{interval}{zeros}; {seconds:,.0f} s"


def tuned_cell(cost: Document) -> str:
    return f"{cost['score']:.3f}; {cost['slots']:,} slots" if cost else ""


def table(records: dict[str, Document]) -> str:
    lines = [
        line(["Method", *(f"`{task}`" for task in TIER)]),
        line(["---", *["---:"] * len(TIER)]),
    ]
    for name in sorted(records, key=lambda name: (name in TUNED, name)):
        record, cell = records[name], tuned_cell if name in TUNED else trained_cell
        if record["suite_version"] != VERSION or (name not in TUNED and overrun(record)):
            continue
        if any(cells := [cell(record["tasks"].get(task, {})) for task in TIER]):
            lines.append(line([f"`{name}`", *cells]))
    return "\n".join(lines)


class Row:
    """A row's record in `folder`, which several processes may add to."""

    def __init__(self, name: str, method: str, budget: int | None, folder: Path) -> None:
        self.path = make_folder(folder) / f"{name}.json"
        self.terms = {"suite_version": VERSION, "method": method, "budget": budget}

    def read(self) -> Document:
        if not self.path.exists():
            return {"format_version": FORMAT_VERSION, **self.terms, "tasks": {}}
        record = read_record(self.path)
        if other := [key for key, value in self.terms.items() if record.get(key) != value]:
            raise InputError(f"{self.path} has another {', '.join(other)}. Rename, or delete it")
        return record

    def add(self, task: str, entries: Document) -> None:
        """Merge these into the entries that the task has."""
        with FileLock(self.path.with_name(".lock")):
            record = self.read()
            record["tasks"].setdefault(task, {}).update(entries)
            write_json(self.path, record | {"versions": versions()})
        print(self.path.stem, task, entries, flush=True)


def write_table(folder: Path) -> None:
    """Rewrite the manual's table, or for other records than its own `table.md` beside them."""
    with FileLock(make_folder(folder) / ".lock"):
        paths = folder.glob("[!.]*.json")  # a file that is being written starts with a dot
        text = table({path.stem: read_record(path) for path in paths})
        if folder.resolve() == RECORDS.resolve():
            before, rest = PAGE.read_text("utf-8").split(START)
            write_text(PAGE, f"{before}{START}\n{text}\n{END}{rest.split(END)[1]}")
        else:
            write_text(folder / "table.md", f"{text}\n")


# The command


def function_for(name: str, reference: str | None) -> Train:
    if reference is None:
        if name not in BUILT_IN:
            raise InputError(f"{name} needs --train. The built-in rows are {', '.join(BUILT_IN)}")
        return BUILT_IN[name]
    if name in (*BUILT_IN, *TUNED) or not re.fullmatch("[a-z0-9][a-z0-9-]{0,39}", name):
        raise InputError("give your row a new name, of up to 40 small letters, digits and hyphens")
    sys.path.append(os.getcwd())
    try:
        function = pkgutil.resolve_name(reference)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"cannot import {reference}: {error}") from None
    if not callable(function):
        raise InputError(f"--train takes module:function, and {reference} is no function")
    return function


def make_row(flags: argparse.Namespace) -> None:
    train, budget = function_for(flags.name, flags.train), checks.whole("--slots", flags.slots, 1)
    row = Row(flags.name, flags.train or flags.name, budget, flags.out)

    def within_budget() -> Document:
        if fault := overrun(record := row.read()):
            raise InputError(f"the row is refused: {fault} slots. Delete {row.path} to start anew")
        return record

    for task in flags.tasks:
        for seed in flags.seeds:
            if str(seed) not in within_budget()["tasks"].get(task, {}):
                row.add(task, {str(seed): trained(train, task, budget, seed)})
                write_table(flags.out)
    within_budget()


def make_tuned_rows(flags: argparse.Namespace) -> None:
    rows = {name: Row(name, name, None, flags.out) for name in TUNED}
    for task in flags.tasks:
        if any(task not in row.read()["tasks"] for row in rows.values()):
            for name, cost in tuning_costs(task).items():
                rows[name].add(task, cost)
            write_table(flags.out)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    what = parser.add_mutually_exclusive_group(required=True)
    what.add_argument("name", nargs="?", help=f"{', '.join(BUILT_IN)}, or a name for your own row")
    what.add_argument("--tuning-cost", action="store_true", help="make the tuned rules' rows")
    parser.add_argument("--train", metavar="MODULE:FUNCTION", help="train(task, slots, seed)")
    parser.add_argument("--tasks", nargs="+", choices=TIER, default=TIER)
    parser.add_argument("--seeds", nargs="+", type=int, choices=SEEDS, default=SEEDS)
    parser.add_argument("--slots", type=int, default=BUDGET, help="another budget, for a trial")
    parser.add_argument("--out", type=Path, default=RECORDS, help="a folder for a trial's records")
    flags = parser.parse_args(arguments)
    if flags.slots != BUDGET and flags.out.resolve() == RECORDS.resolve():
        parser.error("--slots needs --out, as the manual's table has one budget")
    if flags.tuning_cost and (flags.train or flags.seeds != SEEDS or flags.slots != BUDGET):
        parser.error("--tuning-cost takes no --train, --seeds or --slots")
    try:
        (make_tuned_rows if flags.tuning_cost else make_row)(flags)
        write_table(flags.out)
    except InputError as error:
        parser.error(str(error))


if __name__ == "__main__":
    main()
