"""A whole trace in JSON's own types, for where its file cannot go along."""

import base64
from collections.abc import Mapping
from typing import Any

import numpy as np

from relay_gym.checks import InputError
from relay_gym.traces.trace import Trace

FORMAT_VERSION = 1


def pack(trace: Trace) -> dict[str, object]:
    """Return a trace as a dictionary that JSON can hold, with its states as bits in Base64."""
    return {
        "format_version": FORMAT_VERSION,
        "shape": list(trace.states.shape),
        "bits": base64.b64encode(np.packbits(trace.states).tobytes()).decode(),
        "origin": trace.origin,
        "names": list(trace.names),
        "headings": list(trace.headings),
    }


def unpack(packed: Mapping[str, Any]) -> Trace:
    """Return the trace that `pack` turned into this dictionary."""
    if packed.get("format_version") != FORMAT_VERSION:
        raise InputError(f"a trace given as bits must have the format_version {FORMAT_VERSION}")
    try:
        rows, columns = packed["shape"]
        bits = np.unpackbits(np.frombuffer(base64.b64decode(packed["bits"]), np.uint8))
        states = bits[: rows * columns].reshape(rows, columns)
    except (KeyError, TypeError, ValueError) as error:
        raise InputError(f"a trace's bits do not fill its shape: {error}") from None
    names, headings = packed.get("names") or None, packed.get("headings", ())
    return Trace(states, packed.get("origin"), names=names, headings=headings)
