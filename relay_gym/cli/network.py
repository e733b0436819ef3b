"""The flags that describe the network, which every command that takes one shares."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

from typer import Option

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.cli.values import assignments, names, one_or_many, values
from relay_gym.scenarios.resolve import SETTINGS, load_scenario
from relay_gym.scenarios.scenario import DEFAULT, NAMED, Scenario
from relay_gym.scenarios.trace_files import read_trace
from relay_gym.theory.capacity import scale_to_load


def _option(metavar: str, text: str, *flags: str) -> Any:
    return Option(*flags, metavar=metavar, help=text, show_default=False)


def _network(
    scenario: Annotated[
        str | None,
        _option("NAME_OR_FILE", f"{', '.join(NAMED)}, or a TOML or JSON file. Default: {DEFAULT}."),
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
    channel_trace: Annotated[
        list[str] | None,
        _option("FILE", "Measured channels: a column a node, a row a slot. Repeatable."),
    ] = None,
    trace_columns: Annotated[
        str | None, _option("C,C,...", "The channels' columns: names, or numbers from 1.")
    ] = None,
    trace_threshold: Annotated[
        float | None, _option("LEVEL", "The signal level from which a channel is ON.")
    ] = None,
    trace_slot_ms: Annotated[
        float | None, _option("MS", "Read a Mahimahi file, with slots of this length.")
    ] = None,
    trace_missing: Annotated[
        str | None, _option("error|off", "What an empty cell is. Default: error.")
    ] = None,
) -> Scenario | None:
    """The network, or None if no flag speaks of one."""
    changes = {name: one_or_many(text) for name, text in assignments("--set", settings).items()}
    checks.keys("scenario setting", changes, SETTINGS)
    for name, text in (("on_probs", on_probs), ("arrival_rates", arrival_rates)):
        if text is not None:
            changes[name] = values(text)
    reading = {
        "columns": None if trace_columns is None else names(trace_columns),
        "threshold": trace_threshold,
        "slot_ms": trace_slot_ms,
        "missing": trace_missing,
    }
    options: dict[str, Any] = {name: value for name, value in reading.items() if value is not None}
    if channel_trace:
        changes["traces"] = [read_trace(file, **options) for file in channel_trace]
    elif options:
        raise InputError("the --trace- flags say how to read a --channel-trace, and there is none")
    if scenario is None and not changes and load is None:
        return None
    network = load_scenario(scenario, **changes)
    return network if load is None else scale_to_load(network, load)


def with_network(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command these flags in place of its first parameter, which gets the network."""
    shared = inspect.signature(_network).parameters
    _, *own = inspect.signature(command).parameters.values()

    @functools.wraps(command)
    def wrapper(**flags: Any) -> None:
        command(_network(**{name: flags.pop(name) for name in shared}), **flags)

    parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in (*own, *shared.values())]
    wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    wrapper.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return wrapper
