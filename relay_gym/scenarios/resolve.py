"""From whatever stands for a scenario to the description of a network."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.kind import Kind
from relay_gym.core.network import Network
from relay_gym.files import PathLike
from relay_gym.scenarios.kinds import KINDS, NAMED, kind_of
from relay_gym.scenarios.scenario_files import SUFFIXES, read_settings
from relay_gym.traces.options import OPTIONS
from relay_gym.traces.packed import unpack
from relay_gym.traces.trace import Trace
from relay_gym.traces.trace_files import read_stored, read_trace

ScenarioLike = Network | PathLike | Mapping[str, Any] | None

TRACE_KEYS = ("file", *OPTIONS, "sha256")


def _trace(given: Any) -> Trace:
    if isinstance(given, Trace):
        return given
    if isinstance(given, Mapping) and "bits" in given:
        return unpack(given)
    options = dict(given) if isinstance(given, Mapping) else {"file": given}
    checks.keys("trace setting", options, TRACE_KEYS)
    expected = options.pop("sha256", None)
    if "file" not in options:
        raise InputError("a trace has no file to read it from: give its file, or the Trace itself")
    return read_trace(**options) if expected is None else read_stored(expected, **options)


def _fields(kind: Kind, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Settings as a description takes them, with traces read."""
    checks.keys("scenario setting", settings, kind.description.settings())
    fields = {name: value for name, value in settings.items() if value is not None}
    if "traces" in fields:
        traces = fields["traces"] if checks.is_list(fields["traces"]) else [fields["traces"]]
        fields["traces"] = [_trace(trace) for trace in traces]
    return fields


def _kind_with(settings: Mapping[str, Any]) -> Kind:
    """The kind that knows most of these settings."""
    known = {kind: kind.description.settings() for kind in KINDS}
    return max(
        KINDS,
        key=lambda kind: sum(bool(checks.nearest(name, known[kind], 0.85)) for name in settings),
    )


def _base(scenario: ScenarioLike) -> Network:
    if isinstance(scenario, Network):
        return scenario
    if isinstance(scenario, Mapping):
        kind = _kind_with(scenario)
        return kind.description.made(_fields(kind, scenario))
    if isinstance(scenario, str) and scenario in NAMED:
        return NAMED[scenario]
    if isinstance(scenario, str | os.PathLike):
        path = Path(scenario)
        if path.suffix.lower() in SUFFIXES or os.path.isfile(path):
            settings = read_settings(path)
            try:
                return _base(settings)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
    raise checks.unknown("scenario", scenario, NAMED, ", or a TOML or JSON file")


def _default(kind: Kind, changes: Mapping[str, Any]) -> Network:
    """The kind's default network. Traces that are given without one are the whole of it."""
    fields = _fields(kind, changes)
    if kind is KINDS[0] and "traces" in fields:
        fields.setdefault("on_probs", ())
    return kind.named[kind.default].changed(fields) if fields else kind.named[kind.default]


def load_scenario(scenario: ScenarioLike = None, **changes: Any) -> Any:
    """The scenario of this name, file or dictionary, with any settings changed.

    New `traces` take the place of the first channels.
    """
    if scenario is None:
        return _default(_kind_with(changes), changes)
    base = _base(scenario)
    fields = _fields(kind_of(base), changes)
    return base.changed(fields) if fields else base


def load_for(kind: Kind, user: str, scenario: ScenarioLike = None, **changes: Any) -> Any:
    """`load_scenario`, for what takes only one kind of network."""
    network = _default(kind, changes) if scenario is None else load_scenario(scenario, **changes)
    if (other := kind_of(network)) is not kind:
        hint = f" Use {other.env_id}." if user == kind.env_id else ""
        raise InputError(f"{user} is for a {kind.name}, but this scenario is a {other.name}.{hint}")
    return network
