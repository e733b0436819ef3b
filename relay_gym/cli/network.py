"""The flags that describe the network, which every command that takes one shares."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.cli import panels
from relay_gym.cli.topology import Flows, FlowsSeed, Quality, TopologyFlags, Where
from relay_gym.cli.values import parse_assignments, parse_list, parse_names, parse_value
from relay_gym.core.network import Network
from relay_gym.keywords import bundles
from relay_gym.scenarios.kinds import KINDS, SETTINGS
from relay_gym.scenarios.resolve import load_scenario
from relay_gym.theory.capacity import scale_to_load
from relay_gym.traces.options import OPTIONS, flag
from relay_gym.traces.trace_files import read_trace

_LIST_PARSERS: dict[object, Callable[[str], Any]] = {
    list[str]: parse_names,
    list[float]: parse_list,
}


Load = Annotated[
    float | None,
    panels.network(
        metavar="NUMBER",
        help="Scale all arrival rates to this load, after any other changes. At 1 the traffic is "
        "the most that can be carried. A topology file gets 0.8 unless you give rates.",
    ),
]
Buffer = Annotated[
    str | None,
    panels.network(
        metavar="PACKETS",
        help="On a mesh, the packets that each queue holds, beyond which they are lost: one "
        "number, one for each node, or none for no limit.",
    ),
]
Deadline = Annotated[
    str | None,
    panels.network(
        metavar="SLOTS",
        help="On a mesh, the slots within which a packet must be delivered, or else it is lost: "
        "one number, one for each flow, or none for no limit.",
    ),
]
Settings = Annotated[
    list[str] | None,
    panels.network(
        "--set",
        metavar="NAME=VALUE",
        help="Any setting of Scenario or Mesh, as in on_burst_lengths=20. A list has commas, a "
        "pair is written 1-2, and JSON works too. Repeatable.",
    ),
]


def parse_changes(
    settings: list[str] | None, buffer: str | None, deadline: str | None
) -> dict[str, Any]:
    """Return the settings that --set, --buffer and --deadline give, by name."""
    texts = parse_assignments("--set", settings)
    checks.keys("scenario setting", texts, SETTINGS)
    for name, text in (("buffer", buffer), ("deadline", deadline)):
        if text is not None:
            if name in texts:
                checks.warn(f"--set {name} is unused, as --{name} replaces it. Give only one")
            texts[name] = text
    return {name: parse_value(text) for name, text in texts.items()}


def _trace_flag(name: str) -> inspect.Parameter:
    """Return the parameter that gives Typer the --trace- flag for one option of `read_trace`."""
    about = OPTIONS[name]
    kind = float | None if about["kind"] is float else str | None
    option = panels.traces(flag(name), metavar=about["metavar"], help=about["help"])
    annotation = Annotated[kind, option]  # type: ignore[valid-type]
    return inspect.Parameter(
        f"trace_{name}", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _network(
    scenario: Annotated[
        str | None,
        panels.network(
            metavar="NAME_OR_FILE",
            help="The network that the other flags change: a name from the list below, a TOML or "
            "JSON scenario, or a topology file such as NetJSON, GraphML or a table of links. "
            f"Default: {KINDS[0].default}.",
        ),
    ] = None,
    on_probs: Annotated[
        str | None,
        panels.network(
            metavar="P,P,...",
            help="Each channel's chance of being ON in a slot: the source's and then the relays', "
            "or on a mesh the links'.",
        ),
    ] = None,
    arrival_rates: Annotated[
        str | None,
        panels.network(
            metavar="R,R,...",
            help="The mean packets that arrive in a slot: at the source and then the relays, or "
            "on a mesh for each flow.",
        ),
    ] = None,
    load: Load = None,
    buffer: Buffer = None,
    deadline: Deadline = None,
    settings: Settings = None,
    flows: Flows = None,
    where: Where = None,
    quality: Quality = None,
    flows_seed: FlowsSeed = None,
    channel_trace: Annotated[
        list[str] | None,
        panels.traces(
            metavar="FILE",
            help="Replay measured channels from a table, a log or a Mahimahi file. The --trace- "
            "flags say how to read it. Repeatable.",
        ),
    ] = None,
    **trace_flags: Any,
) -> Network | None:
    """Return the network that the flags describe, or None if none of them is given."""
    changes = parse_changes(settings, buffer, deadline)
    for name, flag_name, argument in (
        ("on_probs", "--on-probs", on_probs),
        ("arrival_rates", "--arrival-rates", arrival_rates),
        ("traces", "--channel-trace", channel_trace),
    ):
        if argument and name in changes:
            checks.warn(f"--set {name} is unused, as {flag_name} replaces it. Give only one")
    if on_probs is not None:
        changes["on_probs"] = parse_list(on_probs)
    if arrival_rates is not None:
        changes["arrival_rates"] = parse_list(arrival_rates)
    options = {
        name: _LIST_PARSERS.get(about["kind"], about["kind"])(value)
        for name, about in OPTIONS.items()
        if (value := trace_flags[f"trace_{name}"]) is not None
    }
    if channel_trace:
        changes["traces"] = [read_trace(file, **options) for file in channel_trace]
    elif options:
        raise InputError("the --trace- flags say how to read a --channel-trace, and there is none")
    if reading := TopologyFlags(flows, where, quality, flows_seed).read(scenario, load, changes):
        return reading.announced()
    if scenario is None and not changes and load is None:
        return None
    network = load_scenario(scenario, **changes)
    return network if load is None else scale_to_load(network, load)


# Typer reads the signature, so there `**trace_flags` becomes a flag for each option of the reader.
*_fixed, _ = inspect.signature(_network).parameters.values()
_network.__signature__ = inspect.Signature([*_fixed, *map(_trace_flag, OPTIONS)])  # type: ignore[attr-defined]
with_network = bundles(network=_network)
"""Gives a command these flags in place of its parameter `network`."""
