"""Rewrite the leaderboard of docs/suite.md. Run again, it resumes."""

import argparse
import json
import time
from pathlib import Path
from typing import Any

import gymnasium as gym

import relay_gym
from relay_gym import agents
from relay_gym.files import write_json, write_text
from relay_gym.scenarios.kinds import kind_of
from relay_gym.studies.suite.entrant import CannotPlayError
from relay_gym.studies.suite.tasks import TASKS, VERSION

PPO = "untuned-ppo"
GROUPS = {
    "Learned, and the optimum": (PPO, "learned", "generalist", "optimal"),
    "Central": ("tuned-plus", "tuned", "sp-bp", "mws", "gms"),
    "Distributed": ("tuned-backoff", "priority-backoff", "rq-csma-bp", "rq-csma", "q-csma", "ub"),
}
ROWS = [name for names in GROUPS.values() for name in names]
START, END = "<!-- leaderboard -->", "<!-- end of leaderboard -->"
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


def scored(row: str, out: Path, ppo_steps: int) -> Document:
    policy = out / f"ppo-agents-{ppo_steps}" if row == PPO else row
    took = trained_ppo(Path(policy), ppo_steps) if row == PPO else {}
    keywords: Document = {"out": out / row, "name": row, "overwrite": True}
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


def tables(documents: dict[str, Document]) -> str:
    order = sorted(
        documents, key=lambda r: (documents[r]["subset"], -documents[r]["score"]["mean"])
    )
    headings = ["Policy", "Tasks", "Score", "Geometric mean", "Training slots", "Training time"]
    parts = [markdown(headings, [overall(row, documents[row]) for row in order])]
    cells = {
        (row, task["task"]): f"{task['score']['mean']:.2f}" if task["counted"] else "0"
        for row, document in documents.items()
        for task in document["tasks"]
    }
    for title, names in GROUPS.items():
        if shown := [row for row in names if row in documents]:
            rows = [[f"`{t}`", *(cells.get((row, t), "-") for row in shown)] for t in TASKS]
            parts.append(markdown([title, *(f"`{row}`" for row in shown)], rows))
    return "\n\n".join(parts)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ppo-steps", type=int, default=100_000)
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=ROWS, help="play only these")
    parser.add_argument("--out", type=Path, default=Path(f"results/leaderboard-{VERSION}"))
    parser.add_argument("--page", type=Path, default=Path(__file__).parents[1] / "suite.md")
    flags = parser.parse_args()
    for row in flags.rows:
        write_json(flags.out / f"{row}.json", scored(row, flags.out, flags.ppo_steps))
        files = {name: flags.out / f"{name}.json" for name in ROWS}
        done = {
            name: json.loads(file.read_bytes()) for name, file in files.items() if file.exists()
        }
        before, rest = flags.page.read_text("utf-8").split(START)
        write_text(flags.page, f"{before}{START}\n{tables(done)}\n{END}{rest.split(END)[1]}")


if __name__ == "__main__":
    main()
