"""The flags that describe the network, which every command that takes one shares."""

import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.cli.values import parse_assignments, parse_list, parse_names, parse_value
from relay_gym.core.network import Network
from relay_gym.keywords import bundles
from relay_gym.scenarios.kinds import KINDS, NAMED, SETTINGS
from relay_gym.scenarios.resolve import load_scenario
from relay_gym.scenarios.topology_files import is_topology, reading_of
from relay_gym.theory.capacity import scale_to_load
from relay_gym.traces.options import OPTIONS, flag
from relay_gym.traces.trace_files import read_trace

_LIST_PARSERS: dict[object, Callable[[str], Any]] = {
    list[str]: parse_names,
    list[float]: parse_list,
}


def _option(metavar: str, text: str, *flags: str) -> object:
    return Option(*flags, metavar=metavar, help=text, show_default=False)


def _trace_flag(name: str) -> inspect.Parameter:
    """Return the parameter that gives Typer the --trace- flag for one option of `read_trace`."""
    about = OPTIONS[name]
    kind = float | None if about["kind"] is float else str | None
    annotation = Annotated[kind, _option(about["metavar"], about["help"], flag(name))]  # type: ignore[valid-type]
    return inspect.Parameter(
        f"trace_{name}", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _network(
    scenario: Annotated[
        str | None,
        _option(
            "NAME_OR_FILE",
            f"{', '.join(NAMED)}, a TOML or JSON scenario, or a topology file such as NetJSON, "
            f"GraphML or a table of links. Default: {KINDS[0].default}.",
        ),
    ] = None,
    on_probs: Annotated[str | None, _option("P,P,...", "ON probabilities, source first.")] = None,
    arrival_rates: Annotated[str | None, _option("R,R,...", "Packets a slot, likewise.")] = None,
    load: Annotated[
        float | None, _option("NUMBER", "Scale the arrival rates to this load.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        _option(
            "NAME=VALUE", "Any scenario setting, as in mishear_prob=0.01. Repeatable.", "--set"
        ),
    ] = None,
    flows: Annotated[
        str | None,
        _option("N|to:NODE", "A topology file's flows: a number, to:NODE, or a list in JSON."),
    ] = None,
    where: Annotated[
        list[str] | None,
        _option("KEY=VALUE", "Keep a topology file's edges with this attribute. Repeatable."),
    ] = None,
    quality: Annotated[
        str | None,
        _option("NAME", "A topology file's attribute for the chance of success, or 1/NAME."),
    ] = None,
    flows_seed: Annotated[
        int | None, _option("INTEGER", "Draws a topology file's flows. Default: 0.")
    ] = None,
    channel_trace: Annotated[
        list[str] | None,
        _option("FILE", "Measured channels: a table, a log or a Mahimahi file. Repeatable."),
    ] = None,
    **trace_flags: Any,
) -> Network | None:
    """Return the network that the flags describe, or None if none of them is given."""
    changes = {
        name: parse_value(text) for name, text in parse_assignments("--set", settings).items()
    }
    checks.keys("scenario setting", changes, SETTINGS)
    for name, flag_name, argument in (
        ("on_probs", "--on-probs", on_probs),
        ("arrival_rates", "--arrival-rates", arrival_rates),
        ("flows", "--flows", flows),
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
    if scenario is not None and is_topology(scenario):
        if flows is not None:
            changes["flows"] = flows if flows.lower().startswith("to:") else parse_value(flows)
        kept = parse_assignments("--where", where)
        how = {"load": load, "quality": quality, "where": kept, "seed": flows_seed}
        return reading_of(scenario, how, changes).announced()
    given = {"--flows": flows, "--where": where, "--quality": quality, "--flows-seed": flows_seed}
    if unused := [name for name, value in given.items() if value not in (None, [])]:
        load_scenario(scenario)  # a misspelt name or a damaged file is the likelier fault
        raise InputError(
            f"{unused[0]} is for a --scenario that is a topology file, such as NetJSON, GraphML or "
            f"a table of links, and {scenario or 'the default'} is none"
        )
    if scenario is None and not changes and load is None:
        return None
    network = load_scenario(scenario, **changes)
    return network if load is None else scale_to_load(network, load)


# Typer reads the signature, so there `**trace_flags` becomes a flag for each option of the reader.
*_fixed, _ = inspect.signature(_network).parameters.values()
_network.__signature__ = inspect.Signature([*_fixed, *map(_trace_flag, OPTIONS)])  # type: ignore[attr-defined]
with_network = bundles(network=_network)
"""Gives a command these flags in place of its parameter `network`."""
