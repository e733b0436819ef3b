"""Write what ships for the named scenarios: their loads, tuned settings and optima."""

import argparse
import contextlib
import json
import shutil
import tempfile
from collections.abc import Container
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from relay_gym import baselines, theory
from relay_gym.agents.mesh import generalist
from relay_gym.baselines import refining, tuning
from relay_gym.core import cache
from relay_gym.files import plain
from relay_gym.mesh import load
from relay_gym.scenarios.kinds import NAMED
from relay_gym.studies.suite.tasks import TASKS
from relay_gym.theory import dynamic_programming

GRADED = [name for name, network in NAMED.items() if name in TASKS or network.is_lossy]


def write(folder: Path, refined: Container[str] = GRADED, anew: bool = True) -> None:
    """With `anew`, nothing is taken from what ships. The searches on `refined` take longest."""
    found = {}

    def computed(module: str, key: Any, compute: Any, also: str = "") -> Any:
        if (name := cache.name_for(module, key)) not in found:
            found[name] = (
                plain(compute()) if anew else cache.cached_result(module, key, compute, also)
            )
        return found[name]

    for remembered in (tuning._tuned, refining._refined, load.solution):
        remembered.cache_clear()
    with contextlib.ExitStack() as stack:
        for module in (tuning, refining, load, generalist):
            stack.enter_context(mock.patch.object(module, "cached_result", computed))
        for name, network in NAMED.items():
            theory.load(network)
            tuning.tune(network)
            if name in refined:
                baselines.make("tuned-plus", network)
            if name in refined and name in TASKS:
                baselines.make("tuned-backoff", network)
            if name in TASKS and hasattr(network, "links"):
                baselines.make("generalist", network, version=2 if name in refined else 1)
            elif not dynamic_programming.why_no_optimum(network):
                path = folder / dynamic_programming.file_for(network)
                if anew or not (cache.KNOWN / path.name).exists():
                    low, high, values = dynamic_programming.Search(network).solve(1e10, 2e11)
                    np.savez_compressed(path, bounds=[low, high], values=values)
                else:
                    shutil.copyfile(cache.KNOWN / path.name, path)
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(found[key])}" for key in sorted(found))
    (folder / "kept.json").write_text(f"{{\n{lines}\n}}\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    # Prices are not unique, so another solver's would move the sample paths of tuned rules.
    parser.add_argument("--anew", action="store_true", help="also replace what ships already")
    with tempfile.TemporaryDirectory() as scratch:
        write(Path(scratch), anew=parser.parse_args().anew)
        shutil.rmtree(cache.KNOWN)
        shutil.copytree(scratch, cache.KNOWN, copy_function=shutil.copyfile)
        cache.KNOWN.chmod(0o755)
