"""From settings as a user or a file gives them, to those that a description takes."""

from collections.abc import Mapping

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.kind import Kind
from relay_gym.core.protocols import NetworkT, StateT, ViewT
from relay_gym.core.refusals import refuse_loss_settings
from relay_gym.files import Document
from relay_gym.traces.options import OPTIONS
from relay_gym.traces.packed import unpack
from relay_gym.traces.trace import Trace
from relay_gym.traces.trace_files import read_stored, read_trace

TRACE_KEYS = ("file", *OPTIONS, "sha256")
MISSPELT = 0.85
"""The likeness, from 0 to 1, at which a key is taken for a misspelling of a setting."""


def _load_trace(source: object) -> Trace:
    """Return the trace that a `Trace`, a packed trace, a path or a table of options stands for."""
    if isinstance(source, Trace):
        return source
    if isinstance(source, Mapping) and "bits" in source:
        return unpack(source)
    options: Document = dict(source) if isinstance(source, Mapping) else {"file": source}
    checks.keys("trace setting", options, TRACE_KEYS)
    expected = options.pop("sha256", None)
    if "file" not in options:
        raise InputError("a trace has no file to read it from: give its file, or the Trace itself")
    return read_trace(**options) if expected is None else read_stored(expected, **options)


def checked_fields(
    kind: Kind[NetworkT, StateT, ViewT], settings: Mapping[str, object]
) -> dict[str, object]:
    """Return the settings that are not None, as a description takes them, with traces read."""
    refuse_loss_settings(settings, kind.description.settings())
    checks.keys("scenario setting", settings, kind.description.settings())
    fields = {name: value for name, value in settings.items() if value is not None}
    if "traces" in fields:
        traces = fields["traces"]
        sources = checks.listed("traces", traces) if checks.is_list(traces) else [traces]
        fields["traces"] = [_load_trace(source) for source in sources]
    return fields
