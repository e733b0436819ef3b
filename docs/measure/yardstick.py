"""The table of docs/learning.md: tuned-plus and the agents on the suite's eight meshes."""

import numpy as np

import relay_gym
from relay_gym.evaluation.statistics import Estimate, half_width, paired_ratio
from relay_gym.studies.suite.tasks import TASKS

PAIRS = (
    ("tuned-plus", "tuned"),
    ("learned", "tuned"),
    ("learned", "tuned-plus"),
    ("generalist", "tuned-plus"),
)
MESHES = [name for name, task in TASKS.items() if isinstance(task.scenario, relay_gym.Mesh)]


def ratios_on(mesh: str, seed: int) -> list[Estimate]:
    plan = {"slots": 20_000, "warmup": 5000, "runs": 32, "seed": seed, "guard": False}
    names = {name for pair in PAIRS for name in pair}
    backlog = {name: relay_gym.evaluate(name, mesh, **plan).mean_backlog for name in names}
    return [paired_ratio(backlog[one], backlog[other]) for one, other in PAIRS]


def row(label: str, means: np.ndarray, margins: np.ndarray) -> str:
    cells = (f"{mean:.3f} ± {margin:.3f}" for mean, margin in zip(means, margins, strict=True))
    return f"| {label} | {' | '.join(cells)} |"


if __name__ == "__main__":
    print(f"| Mesh | {' | '.join(f'`{one}` over `{other}`' for one, other in PAIRS)} |")
    print(f"| --- |{' ---: |' * len(PAIRS)}")
    samples = []  # (mesh, pair, run)
    for index, mesh in enumerate(MESHES):
        samples.append([ratio.per_run for ratio in ratios_on(mesh, 1000 + index)])
        print(row(f"`{mesh}`", np.mean(samples[-1], axis=1), half_width(samples[-1])), flush=True)
    means = np.mean(samples, axis=2, keepdims=True)
    overall = np.exp(np.log(means).mean(axis=0))[:, 0]
    print(row("Geometric mean", overall, overall * half_width((samples / means).mean(axis=0))))
