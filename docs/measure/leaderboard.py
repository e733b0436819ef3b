"""Play rows of a leaderboard, and put them into docs/suite.md. Run again, it resumes.

A row is anything that `relay-gym suite` takes. The page's other rows stay as they are.
"""

import argparse
import json
import pkgutil
import time
from pathlib import Path
from typing import Any

import gymnasium as gym

import relay_gym
from relay_gym import agents
from relay_gym.files import write_json, write_text
from relay_gym.scenarios.kinds import kind_of
from relay_gym.studies.suite.entrant import CannotPlayError
from relay_gym.studies.suite.tasks import DEFAULT, SUITES, TASKS, VERSION

PPO = "untuned-ppo"
BY_TASK = {
    DEFAULT: ("learned", "generalist", "optimal", "tuned-plus", "tuned-backoff", "mws"),
    "loss": ("learned", "tuned-plus", "tuned", "edf"),
}
"""The rows whose scores are also shown for each task."""
OTHERS = {
    DEFAULT: (
        "tuned",
        "sp-bp",
        "gms",
        "priority-backoff",
        "rq-csma-bp",
        "rq-csma",
        "q-csma",
        "ub",
        PPO,
    ),
    "loss": ("sp-bp", "mws"),
}
HEADINGS = ["Policy", "Tasks", "Score", "Geometric mean", "Training slots", "Training time"]
Table = dict[str, list[str]]
"""A table's rows of cells, by their first cell."""
Document = dict[str, Any]


def trained_ppo(folder: Path, steps: int) -> dict[str, Document]:
    """Train an agent for each task that lacks one, and give what each training took."""
    from stable_baselines3 import PPO as Learner

    took = {}
    for name, task in TASKS.items():
        record = folder / name / "training.json"
        if not record.exists():
            env = gym.make(kind_of(task.scenario).env_id, scenario=name)
            started = time.perf_counter()
            model = Learner("MlpPolicy", env, seed=0).learn(steps)
            seconds = time.perf_counter() - started
            agents.save(model, folder / name, name, overwrite=True)
            write_json(record, {"slots": model.num_timesteps, "seconds": seconds})
        took[name] = json.loads(record.read_text("utf-8"))
    return took


def scored(row: str, suite: str, out: Path, ppo_steps: int) -> Document:
    policy: object = out / f"ppo-agents-{ppo_steps}" if row == PPO else row
    took = trained_ppo(out / f"ppo-agents-{ppo_steps}", ppo_steps) if row == PPO else {}
    if ":" in row and "=" not in row:
        policy = pkgutil.resolve_name(row)
    folder = out / suite / "".join(x if x.isalnum() else "-" for x in row)
    keywords: Document = {"out": folder, "name": suite, "label": row, "overwrite": True}
    try:
        scores = relay_gym.suite(policy, **keywords)
    except CannotPlayError as refusal:
        if not refusal.playable:
            raise
        print(refusal)
        scores = relay_gym.suite(policy, refusal.playable, **keywords)
    print(scores, flush=True)
    document = scores.to_dict()
    for task in document["tasks"]:
        task["training"] = took.get(task["task"], task["training"])
    return document


def markdown(headings: list[str], rows: list[list[str]]) -> str:
    lines = [headings, ["---", *["---:"] * (len(headings) - 1)], *rows]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def costliest(tasks: list[Document]) -> list[str]:
    """The slots and the time of one agent: that with the most slots, and of those the slowest."""
    trainings = [task["training"] for task in tasks if task["training"]]
    if not trainings:
        return ["-", "-"]
    most = max(trainings, key=lambda each: (each["slots"], each["seconds"] or 0))
    return [
        f"{most['slots']:,}",
        f"{most['seconds']:,.0f} s" if most["seconds"] else "not recorded",
    ]


def overall(row: str, document: Document) -> list[str]:
    score, geometric, tasks = document["score"], document["geometric_mean"], document["tasks"]
    return [
        f"`{row}`",
        f"subset of {len(tasks)}" if document["subset"] else "all",
        f"{score['mean']:.3f} ± {score['high'] - score['mean']:.3f}",
        f"{geometric['mean']:.3f}" if geometric else "-",
        *costliest(tasks),
    ]


def tables_in(text: str) -> list[Table]:
    """The rows of the overall table and of that by task, without their headings."""
    tables: list[Table] = []
    for block in text.strip().split("\n\n"):
        rows = [line.strip("| ").split(" | ") for line in block.splitlines()[2:]]
        tables.append({row[0]: row for row in rows})
    return [*tables, {}][:2]


def with_row(text: str, row: str, suite: str, document: Document) -> str:
    """The two tables, with this row added or replaced."""
    (rows, by_task), columns = tables_in(text), BY_TASK[suite]
    rows[f"`{row}`"] = overall(row, document)
    order = sorted(rows.values(), key=lambda x: (x[1] != "all", -float(x[2].split()[0])))
    scores = {task["task"]: f"{task['score']['mean']:.2f}" for task in document["tasks"]}
    for task in SUITES[suite].tasks:
        cells = by_task.setdefault(f"`{task}`", [f"`{task}`", *"-" * len(columns)])
        if row in columns:
            cells[1 + columns.index(row)] = scores.get(task, "-")
    headings = ["Task", *(f"`{name}`" for name in columns)]
    return f"{markdown(HEADINGS, order)}\n\n{markdown(headings, list(by_task.values()))}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--name", choices=SUITES, default=DEFAULT, help="the suite")
    parser.add_argument("--rows", nargs="+", help="play only these")
    parser.add_argument("--ppo-steps", type=int, default=100_000)
    parser.add_argument("--out", type=Path, default=Path(f"results/leaderboard-{VERSION}"))
    parser.add_argument("--page", type=Path, default=Path(__file__).parents[1] / "suite.md")
    flags = parser.parse_args()
    mark = "leaderboard" if flags.name == DEFAULT else f"{flags.name} leaderboard"
    start, end = f"<!-- {mark} -->", f"<!-- end of {mark} -->"
    for row in flags.rows or BY_TASK[flags.name] + OTHERS[flags.name]:
        document = scored(row, flags.name, flags.out, flags.ppo_steps)
        before, rest = flags.page.read_text("utf-8").split(start)
        old, after = rest.split(end)
        write_text(
            flags.page, f"{before}{start}\n{with_row(old, row, flags.name, document)}\n{end}{after}"
        )


if __name__ == "__main__":
    main()
