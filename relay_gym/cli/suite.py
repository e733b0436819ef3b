"""The command `relay-gym suite`."""

import os
import pkgutil
import re
import sys
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from relay_gym.checks import InputError
from relay_gym.cli.common import Cluster, Jobs, Json, progress_bar, show
from relay_gym.cli.values import parse_names
from relay_gym.registry import parse_scalar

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
            help="A name with any settings, a saved agent's folder, a folder with one for each "
            "task, or a factory as module:function."
        ),
    ],
    tasks: Annotated[
        str | None, Option(metavar="A,B,...", help="A subset, which is marked as one.")
    ] = None,
    out: Annotated[
        Path | None, Option(help="A folder for tables, a plot and a page, and to resume from.")
    ] = None,
    name: Annotated[
        str | None, Option(help="The suite: default or loss. Other text is taken as --label.")
    ] = None,
    label: Annotated[str | None, Option(help="What to call the policy.")] = None,
    guard: Annotated[
        str | None, Option(metavar="BACKLOG|on", help="Let mws take over above this backlog.")
    ] = None,
    revision: Annotated[
        str | None, Option(help="Resume a factory's tasks for as long as this text is the same.")
    ] = None,
    observation: Annotated[str | None, Option(help="For a function: log or counts.")] = None,
    choose_relay: Annotated[
        bool, Option("--choose-relay", help="For a function: it names relays.")
    ] = False,
    resolve: Annotated[
        str | None, Option(help="For a function or a model: exact, greedy or auto.")
    ] = None,
    channels: Annotated[str | None, Option(help="For a function: beliefs or seen.")] = None,
    deterministic: Annotated[bool, Option(help="Passed to a model's predict.")] = True,
    batched: Annotated[
        bool | None, Option(help="Whether it takes all runs' observations at once.")
    ] = None,
    wrap: Annotated[
        str | None, Option(metavar="MODULE:FUNCTION", help="Adds the wrappers of training.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Cluster = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace other scores in --out.")
    ] = False,
    as_json: Json = False,
) -> None:
    """Score a policy on a graded suite, where 1 is a tuned classical rule."""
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
