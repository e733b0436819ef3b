"""The panels in which `--help` groups the flags. Each is `typer.Option` for a flag of its own."""

import functools
from collections.abc import Callable
from typing import Any

from typer import Option

TITLES: list[str] = []
"""The panels' titles, in the order in which they are shown."""


def _panel(title: str) -> Callable[..., Any]:
    TITLES.append(title)
    return functools.partial(Option, rich_help_panel=title)


task = _panel("What to do")
network = _panel("The network")
runs = _panel("The runs")
output = _panel("Output")
computing = _panel("Computing")
model = _panel("Your own function or model")
topology = _panel("Reading a topology file")
traces = _panel("Reading measured channels")
