"""The command `relay-gym train`."""

import shlex
import sys
from pathlib import Path
from typing import Annotated

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.cli import panels
from relay_gym.cli.common import Json, progress_bar, show
from relay_gym.cli.network import with_network
from relay_gym.cli.values import parse_assignments, parse_value
from relay_gym.core.network import Network
from relay_gym.files import Document
from relay_gym.reports.text import format_number
from relay_gym.scenarios.kinds import NAMED

EXAMPLES = (
    "relay-gym train --scenario grid-3 --out runs/mine",
    "relay-gym train --algorithm ppo --hyper hidden=128,128 --out runs/ppo",
    "relay-gym train --resume --out runs/mine",
)


def _outcome(facts: Document, out: Path) -> str:
    """Return what to tell the user about the agent whose saved facts these are."""
    lines = [f"Saved the agent in {out}."]
    if selection := facts.get("selection"):
        played = [name for name in ("tuned-plus", "tuned", "optimal", "mws") if name in selection]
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
    out: Annotated[Path, panels.output(metavar="FOLDER", help="Where the agent is saved.")] = Path(
        "runs/agent"
    ),
    algorithm: Annotated[
        str | None,
        panels.task(
            "--algorithm",
            "--algo",
            metavar="NAME",
            help="On a relay network, maskable-ppo (the default), ppo or dqn. On a mesh, es (the "
            "default), which is evolution strategies, or ppo. All but es need the extra 'train'.",
        ),
    ] = None,
    steps: Annotated[
        int | None,
        panels.task(
            metavar="N",
            help="The slots to train for. Default: 1000000; 2000000 if decentralised; 30000000 "
            "for es.",
        ),
    ] = None,
    seed: Annotated[
        int | None, panels.task(metavar="N", help="The seed of training. Default: 0.")
    ] = None,
    decentralised: Annotated[
        bool,
        panels.task(
            "--decentralised",
            "--decentralized",
            help="Learn a back-off rule that each node follows on its own.",
        ),
    ] = False,
    generalist: Annotated[
        bool,
        panels.task(
            "--generalist",
            help="Learn one agent on random relay networks, or with --hyper kind=mesh on random "
            "meshes. It takes no scenario, and cannot resume.",
        ),
    ] = False,
    hyper: Annotated[
        list[str] | None,
        panels.task(
            metavar="NAME=VALUE",
            help="Any field of relay_gym.agents.TrainSettings, as in gamma=0.99, hidden=128,128 "
            "or start=generalist. Repeatable.",
        ),
    ] = None,
    resume: Annotated[
        bool,
        panels.task(
            "--resume",
            help="Go on from the last checkpoint in --out. Only --steps may change. With the same "
            "--steps, es reaches the weights of an unbroken run. The others do not, as their "
            "episodes and random streams start anew.",
        ),
    ] = False,
    overwrite: Annotated[
        bool,
        panels.output("--overwrite", help="Replace an agent in --out, which is else an error."),
    ] = False,
    as_json: Json = False,
    network: Network | None,
) -> None:
    """Train an agent, and save it in a folder.

    The commands benchmark, suite and sweep take that folder wherever they take a policy's name.
    """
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
