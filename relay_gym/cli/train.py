"""The command `relay-gym train`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.cli.common import Json, progress_bar, show
from relay_gym.cli.network import with_network
from relay_gym.cli.values import parse_assignments, parse_value
from relay_gym.core.network import Network
from relay_gym.files import Document
from relay_gym.reports.text import format_number
from relay_gym.scenarios.kinds import NAMED


def _outcome(facts: Document, out: Path) -> str:
    """Return what to tell the user about the agent whose saved facts these are."""
    lines = [f"Saved the agent in {out}."]
    if selection := facts.get("selection"):
        played = [name for name in ("tuned", "optimal", "mws") if name in selection]
        rivals = ", ".join(f"{name} {format_number(selection[name])}" for name in played)
        measure = "loss" if "loss" in selection else "mean_backlog"
        lines.append(
            f"Its best checkpoint, at {facts['steps']:,} steps, had a {measure.replace('_', ' ')} "
            f"of {format_number(selection[measure])} on the seeds that chose it ({rivals})."
        )
    return "\n".join([*lines, _next_step(facts.get("scenario"), out)])


def _next_step(trained_on: Document | None, out: Path) -> str:
    """Return a sentence with the command that measures the agent on its own network."""
    command = f"relay-gym benchmark --policies {shlex.quote(f'tuned,{out}')}"
    if trained_on is None:
        return f"Measure it with: {command}"
    for name, named in NAMED.items():
        if not named.differences(trained_on):
            return f"Measure it with: {command} --scenario {name}"
    return f"To measure it, add this network's flags to: {command}"


@with_network
def command(
    *,
    out: Annotated[Path, Option(help="The agent's folder.")] = Path("runs/agent"),
    algorithm: Annotated[
        str | None,
        Option(
            "--algorithm",
            "--algo",
            help="maskable-ppo (default), ppo or dqn. On a mesh, es (default) or ppo.",
        ),
    ] = None,
    steps: Annotated[
        int | None, Option(help="Default: 1000000; 2000000 if decentralised; 30000000 for es.")
    ] = None,
    seed: Annotated[int | None, Option(help="Default: 0.")] = None,
    decentralised: Annotated[
        bool,
        Option("--decentralised", "--decentralized", help="Learn a back-off rule for each node."),
    ] = False,
    generalist: Annotated[
        bool,
        Option(
            "--generalist", help="Learn one agent for all networks. For meshes: --hyper kind=mesh."
        ),
    ] = False,
    hyper: Annotated[
        list[str] | None,
        Option(metavar="NAME=VALUE", help="Any training setting, as in gamma=0.99. Repeatable."),
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the last checkpoint.")] = False,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an agent in --out.")] = False,
    as_json: Json = False,
    network: Network | None,
) -> None:
    """Train an agent, and save it in a folder that benchmark --policies takes."""
    from relay_gym.agents import TrainSettings, saved, train, train_generalist

    texts = parse_assignments("--hyper", hyper)
    settings = {name: parse_value(text) for name, text in texts.items()}
    flags = {"algorithm": algorithm, "steps": steps, "seed": seed}
    settings |= {name: value for name, value in flags.items() if value is not None}
    if decentralised:
        settings["decentralised"] = True
    if generalist and network is not None:
        raise InputError("--generalist trains on random networks, so it takes no scenario")
    if generalist and resume:
        raise InputError("--generalist keeps no checkpoints, so it cannot resume")
    # Settings must not pass for the functions' own arguments.
    known = [*vars(TrainSettings()), "kind", "generations", "trials", "slots", "networks", "clip"]
    checks.keys("training setting", settings, known)
    try:
        with progress_bar("Training") as progress:
            settings |= {"overwrite": overwrite, "progress": progress}
            if generalist:
                train_generalist(out, **settings)
            else:
                train(network, out, resume=resume, **settings)
    except KeyboardInterrupt:
        if (out / saved.CHECKPOINT).exists():
            again = f"relay-gym train --resume --out {shlex.quote(str(out))}"
            print(f"Stopped. To go on from the last checkpoint: {again}", file=sys.stderr)
        raise
    facts = saved.read(out).facts
    show(as_json, facts, [_outcome(facts, out)])
