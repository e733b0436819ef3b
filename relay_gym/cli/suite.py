"""The command `relay-gym suite`."""

import os
import pkgutil
import re
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument

from relay_gym.checks import InputError
from relay_gym.cli import panels
from relay_gym.cli.common import Cluster, Jobs, Json, progress_bar, show
from relay_gym.cli.values import parse_names
from relay_gym.registry import parse_scalar

EXAMPLES = (
    "relay-gym suite sp-bp:bias=4 --out results/suite",
    "relay-gym suite edf --name loss",
    "relay-gym suite my_module:make --tasks line,grid-3",
)
_IMPORT_STRING = re.compile(r"[\w.]+:[\w.]+")


def _import_if_factory(text: str) -> Any:
    """Import and return what "module:factory" names. Return a name or a folder as it is."""
    if not _IMPORT_STRING.fullmatch(text) or os.path.exists(text):
        return text
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        return pkgutil.resolve_name(text)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"cannot import the factory {text}: {error}") from None


def command(
    policy: Annotated[
        str,
        Argument(
            help="A name from the lists below with any settings, a saved agent's folder, a folder "
            "with an agent for each task, or a factory as module:function."
        ),
    ],
    tasks: Annotated[
        str | None,
        panels.task(
            metavar="A,B,...", help="Play only these tasks. The score is then marked as a subset's."
        ),
    ] = None,
    out: Annotated[
        Path | None,
        panels.output(
            metavar="FOLDER",
            help="Write the tables, a plot and a page, and each task as it is finished, so that "
            "the same command resumes.",
        ),
    ] = None,
    name: Annotated[
        str | None,
        panels.task(
            metavar="SUITE",
            help="The suite: default, which compares backlogs, or loss, which compares losses on "
            "meshes with buffers and deadlines. Other text is taken as --label.",
        ),
    ] = None,
    label: Annotated[
        str | None, panels.output(metavar="TEXT", help="What the results call the policy.")
    ] = None,
    guard: Annotated[
        str | None,
        panels.task(
            metavar="BACKLOG|on",
            help="Let mws take over above this backlog. The score is then marked as guarded. By "
            "default guards are off, even for saved agents.",
        ),
    ] = None,
    revision: Annotated[
        str | None,
        panels.output(
            metavar="TEXT",
            help="Resume a factory's tasks for as long as this text is the same. Change it "
            "whenever the policy changes.",
        ),
    ] = None,
    observation: Annotated[
        str | None,
        panels.model(metavar="log|counts", help="How a function expects the queues to be scaled."),
    ] = None,
    choose_relay: Annotated[
        bool, panels.model("--choose-relay", help="The function's actions name relays too.")
    ] = False,
    resolve: Annotated[
        str | None,
        panels.model(metavar="exact|greedy|auto", help="How a mesh turns scores into a schedule."),
    ] = None,
    channels: Annotated[
        str | None,
        panels.model(
            metavar="beliefs|seen", help="What a function is shown under partial sensing."
        ),
    ] = None,
    deterministic: Annotated[bool, panels.model(help="Passed to a model's predict.")] = True,
    batched: Annotated[
        bool | None, panels.model(help="Whether it takes all runs' observations at once.")
    ] = None,
    wrap: Annotated[
        str | None,
        panels.model(
            metavar="MODULE:FUNCTION",
            help="A function that puts the wrappers of training around an environment.",
        ),
    ] = None,
    jobs: Jobs = None,
    scheduler: Cluster = None,
    overwrite: Annotated[
        bool, panels.output("--overwrite", help="Replace other scores in --out.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Score a policy on a fixed suite of tasks.

    A task's score is a tuned classical rule's mean backlog, or its loss, over the policy's. So 1
    is as good as that rule, and more is better. The overall score is the mean over the tasks.
    """
    from relay_gym.studies.suite.report import sections_of  # Matplotlib is slow to import
    from relay_gym.studies.suite.run import suite, suite_and_label

    name, label = suite_and_label(name, label)
    with progress_bar("Playing") as progress:
        scores = suite(
            _import_if_factory(policy),
            None if tasks is None else parse_names(tasks),
            out=out,
            name=name,
            label=policy if label is None else label,
            guard=None if guard is None else parse_scalar(guard),
            revision=revision,
            jobs=jobs,
            scheduler=scheduler,
            overwrite=overwrite,
            progress=progress,
            observation=observation,
            choose_relay=choose_relay,
            resolve=resolve,
            channels=channels,
            deterministic=deterministic,
            batched=batched,
            wrap=None if wrap is None else _import_if_factory(wrap),
        )
    ending = f"{scores.reused} of {len(scores.tasks)} tasks reused. The files are in {out}."
    show(as_json, scores.to_dict(), [*sections_of(scores), ending if out else ""])
