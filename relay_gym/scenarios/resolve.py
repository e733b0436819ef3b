"""From whatever stands for a scenario to a `Scenario`."""

import dataclasses
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.files import PathLike
from relay_gym.scenarios.scenario import DEFAULT, NAMED, Scenario
from relay_gym.scenarios.scenario_files import SUFFIXES, read_settings
from relay_gym.traces.options import OPTIONS
from relay_gym.traces.trace import Trace
from relay_gym.traces.trace_files import read_stored, read_trace

ScenarioLike = Scenario | PathLike | Mapping[str, Any] | None

SETTINGS = tuple(field.name for field in dataclasses.fields(Scenario))
FADING = ("mean_snr_db", "threshold_db")
TRACE_KEYS = ("file", *OPTIONS, "sha256")


def _trace(given: Any) -> Trace:
    if isinstance(given, Trace):
        return given
    options = dict(given) if isinstance(given, Mapping) else {"file": given}
    checks.keys("trace setting", options, TRACE_KEYS)
    expected = options.pop("sha256", None)
    if "file" not in options:
        raise InputError("a trace has no file to read it from: give its file, or the Trace itself")
    return read_trace(**options) if expected is None else read_stored(expected, **options)


def _fields(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Settings as `Scenario` takes them, with traces read."""
    checks.keys("scenario setting", settings, SETTINGS)
    fields = {name: value for name, value in settings.items() if value is not None}
    if "traces" in fields:
        traces = fields["traces"] if checks.is_list(fields["traces"]) else [fields["traces"]]
        fields["traces"] = [_trace(trace) for trace in traces]
    return fields


def _base(scenario: ScenarioLike) -> Scenario:
    if isinstance(scenario, Scenario):
        return scenario
    if isinstance(scenario, Mapping):
        return Scenario(**_fields(scenario))
    if scenario is None or (isinstance(scenario, str) and scenario in NAMED):
        return NAMED[scenario or DEFAULT]
    if isinstance(scenario, str | os.PathLike):
        path = Path(scenario)
        if path.suffix.lower() in SUFFIXES or os.path.isfile(path):
            settings = read_settings(path)
            try:
                return _base(settings)
            except InputError as error:
                raise InputError(f"{path}: {error}") from None
    raise checks.unknown("scenario", scenario, NAMED, ", or a TOML or JSON file")


def load_scenario(scenario: ScenarioLike = None, **changes: Any) -> Scenario:
    """The scenario of this name, file or dictionary, with any settings changed.

    New `traces` take the place of the first nodes' channels.
    """
    base, fields = _base(scenario), _fields(changes)
    if any(name in fields for name in FADING):
        fields.setdefault("on_probs", ())
    elif "on_probs" in fields or "traces" in fields:
        traced = sum(len(trace.on_shares) for trace in fields.get("traces", ()))
        fields.setdefault("on_probs", () if scenario is None else base.on_probs[traced:])
        fields |= dict.fromkeys(FADING)
    return dataclasses.replace(base, **fields) if fields else base
