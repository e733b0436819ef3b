"""Find the strongest classical rule for each task of the suite `loss`, and freeze it.

A random search goes on from `tuned-plus`, with no grid and several settings at a time. What it
finds then meets `tuned-plus`, `edf` and their greedy forms, on other and longer runs.
"""

import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from relay_gym import baselines, evaluate, load_scenario
from relay_gym.baselines.mesh.sp_bp import PLAIN, ShortestPathBackPressure
from relay_gym.baselines.refining import best_sp_bp
from relay_gym.files import write_json
from relay_gym.mesh.named import NAMED
from relay_gym.studies import suite

RULES = Path(suite.__path__[0]) / "rules-loss-1.json"
SEED = int.from_bytes(b"search for the loss suite's rules")
TRIALS = 200
STEPS = {  # the least value, the greatest, and the standard deviation of a step
    "power": (0.1, 4, 0.25),
    "lookahead": (0, 1, 0.2),
    "toll": (0, 16, 0.4),
    "price_share": (0, 0.99, 0.15),
    "sharpness": (0.1, 4, 0.3),
    "last_hop": (0, 32, 0.8),
    "ingress": (0, 16, 0.4),
    "urgency": (-1, 3, 0.2),
    "margin": (0, 4, 0.2),
}
Settings = dict[str, Any]


def loss(rule: str, task: str, settings: Settings, seed: int, runs: int, slots: int) -> float:
    with warnings.catch_warnings(action="ignore"):  # of an unused price_share
        policy = baselines.make(rule, task, **settings)
    return evaluate(policy, task, slots=slots, warmup=200, runs=runs, seed=seed).loss.mean


def neighbour(settings: Settings, names: list[str], generator: np.random.Generator) -> Settings:
    changed = settings | {"bias": round(settings["bias"] * generator.lognormal(0, 0.15), 2)}
    for name in map(str, generator.choice(names, 2, replace=False)):
        low, high, step = STEPS[name]
        changed[name] = round(float(np.clip(generator.normal(settings[name], step), low, high)), 2)
    if generator.random() < 0.1:
        changed["metric"] = str(generator.choice(ShortestPathBackPressure.metrics))
    return changed


def search(task: str) -> Settings:
    mesh, generator = load_scenario(task), np.random.default_rng(SEED)
    names = [name for name in STEPS if name not in ShortestPathBackPressure.unused_on(mesh)]
    best = start = PLAIN | {"metric": "hops"} | best_sp_bp(mesh, "exact")
    least = loss("sp-bp", task, best, SEED, 32, 3000)
    for _ in range(TRIALS):
        trial = neighbour(best, names, generator)
        if (found := loss("sp-bp", task, trial, SEED, 32, 3000)) < least:
            best, least = trial, found
    field = [
        (rule, settings | {"resolve": resolve})
        for rule, settings in (("sp-bp", start), ("sp-bp", best), ("edf", {}))
        for resolve in ("exact", "greedy")
    ]
    losses = [loss(rule, task, settings, SEED + 1, 64, 10_000) for rule, settings in field]
    rule, settings = field[int(np.argmin(losses))]
    print(task, np.round(losses, 4), rule, settings, flush=True)
    policy: Any = baselines.make(rule, task, **settings)
    return {"policy": rule, "settings": policy.frozen() if rule == "sp-bp" else settings}


if __name__ == "__main__":
    if RULES.exists():
        sys.exit(f"{RULES.name} is frozen. Raise the suite's version to search again.")
    write_json(RULES, {name: search(name) for name, mesh in NAMED.items() if mesh.is_lossy})
