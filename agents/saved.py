"""A saved agent: `agent.json`, and plain arrays in `weights.npz`. Nothing is unpickled."""

import dataclasses
import hashlib
import zipfile
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from relay_gym.agents.mlp import ACTIVATIONS, Layer
from relay_gym.agents.relay.backoff import BackoffAgent
from relay_gym.agents.relay.central import CentralAgent
from relay_gym.agents.relay.generalist import SHAPES, Generalist
from relay_gym.checks import InputError
from relay_gym.core.jit import Singles
from relay_gym.core.network import FULL_SENSING
from relay_gym.files import PathLike, atomic, make_folder, read_versioned, write_json
from relay_gym.policies.policy import Policy
from relay_gym.relay.description import Scenario
from relay_gym.relay.kind import RELAY
from relay_gym.relay.local import local_size
from relay_gym.relay.observation import observation_size
from relay_gym.relay.rules import action_count
from relay_gym.scenarios.resolve import load_for as load_for_kind

FORMAT_VERSION = 1
FACTS, WEIGHTS, MODEL, CHECKPOINT = "agent.json", "weights.npz", "model.zip", "checkpoint.zip"
FILES = (FACTS, WEIGHTS, MODEL, CHECKPOINT)
CURVE = ("learning-curve.csv", "learning-curve.png", "learning-curve.pdf")
MAX_BYTES = 2**28
UNREADABLE = (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)


@dataclasses.dataclass(frozen=True)
class SavedAgent:
    facts: dict[str, Any]
    arrays: dict[str, Singles]

    def write(self, folder: Path) -> None:
        with atomic(folder / WEIGHTS) as scratch:
            # No `allow_pickle`, which NumPy before 2.2 would store as one more array.
            np.savez(scratch, **self.arrays)  # type: ignore[arg-type]
        write_json(folder / FACTS, {"format_version": FORMAT_VERSION, **self.facts})

    def layers(self) -> list[Layer]:
        count = len(self.arrays) // 2
        return [(self.arrays[f"weights{i}"], self.arrays[f"biases{i}"]) for i in range(count)]

    def fault(self) -> str | None:
        """Kernels check no index, so every shape is checked here."""
        if not all(a.dtype == np.float32 and np.isfinite(a).all() for a in self.arrays.values()):
            return "the weights are not all finite float32 numbers"
        if self.facts["kind"] == "generalist":
            shapes = {name: array.shape for name, array in self.arrays.items()}
            return None if shapes == SHAPES else "the arrays are not a generalist's"
        if self.facts["kind"] not in ("central", "backoff"):
            return f"the kind {self.facts['kind']!r} is unknown"
        if self.facts["activation"] not in ACTIVATIONS or type(self.facts["masked"]) is not bool:
            return "its activation or masking is unknown"
        nodes, central = self.facts["relays"] + 1, self.facts["kind"] == "central"
        size = observation_size(nodes) if central else local_size(nodes)
        for weights, biases in self.layers():
            if biases.ndim != 1 or weights.shape != (size, len(biases)):
                return "the layers do not fit each other or the number of relays"
            size = len(biases)
        actions = (action_count(nodes, False), action_count(nodes, True))
        if not self.layers() or (size not in actions if central else size < 2):
            return "the last layer does not fit the actions"
        return None

    def policy(self, scenario: Scenario, name: str = "the agent") -> Policy:
        load_for_kind(RELAY, name, scenario)
        if self.facts["kind"] == "generalist":
            return Generalist(scenario, self.arrays)
        if self.facts["relays"] != scenario.relays:
            raise InputError(
                f"{name} was trained for {self.facts['relays']} relays, but this network has "
                f"{scenario.relays}"
            )
        layers, activation = self.layers(), self.facts["activation"]
        policy: Policy
        if self.facts["kind"] == "backoff":
            policy = BackoffAgent(scenario, layers, activation)
        else:
            policy = CentralAgent(scenario, layers, activation, self.facts["masked"])
        if not self.facts["scenario"].keys() & FULL_SENSING.keys():
            policy.needs_channels = "it was trained with full sensing"
        if other := scenario.differences(self.facts["scenario"]):
            policy.notes = (f"{name} was trained with other {', '.join(other)}.",)
        return policy


def _read_arrays(path: Path) -> dict[str, Singles]:
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
                raise ValueError(f"it holds more than {MAX_BYTES >> 20} MiB")
        with np.load(path, allow_pickle=False) as arrays:
            # Agents that 0.1.0 saved under NumPy before 2.2 hold this keyword as an array.
            names = [name for name in arrays if name != "allow_pickle"]
            return {name: np.ascontiguousarray(arrays[name]) for name in names}
    except (*UNREADABLE, MemoryError) as error:
        raise InputError(f"{path} is missing or damaged: {error}") from None


def read(path: Path) -> SavedAgent:
    folder = path.parent if path.name == FACTS else path
    if not (folder / FACTS).is_file():
        hint = ""
        if path.suffix == ".zip" or (folder / MODEL).exists():
            hint = ". An SB3 zip holds pickles: load it yourself, and pass it to agents.save"
        raise InputError(f"{path} is not a saved agent's folder, which has {FACTS}{hint}")
    facts = read_versioned(folder / FACTS, "agent", FORMAT_VERSION)
    agent = SavedAgent(facts, _read_arrays(folder / WEIGHTS))
    try:
        fault = agent.fault()
        if facts["kind"] != "generalist" and not isinstance(facts["scenario"], dict):
            fault = "its scenario is not a table"
    except (KeyError, TypeError) as error:
        fault = f"an entry is missing or of the wrong type ({error})"
    if fault:
        raise InputError(f"the agent in {folder} is damaged: {fault}")
    return agent


def load_for(scenario: Scenario, path: Path) -> Policy:
    return read(path).policy(scenario, str(path))


def fingerprint(path: Path) -> str:
    """A hash of the agent, which training may change under the same name."""
    agent = read(path)
    rule = [agent.facts.get(name) for name in ("kind", "activation", "masked")]
    weights = b"".join(agent.arrays[name].tobytes() for name in sorted(agent.arrays))
    return hashlib.sha256(repr(rule).encode() + weights).hexdigest()


def claim_folder(out: PathLike, overwrite: bool) -> Path:
    """A folder to save an agent in. One that is there already is never replaced unasked."""
    folder = make_folder(out)
    if not overwrite and any((folder / name).exists() for name in FILES):
        raise InputError(
            f"{folder} already holds an agent. Choose another folder, continue its training with "
            "--resume, or replace it with --overwrite (overwrite=True in Python)"
        )
    return folder


def remove_training(folder: Path, *also: str) -> None:
    """Remove what the training of a replaced agent left, which would pass for the new one's."""
    stale = [folder / name for name in (CHECKPOINT, *CURVE)]
    if any(path.exists() for path in stale):  # or else any logs are the user's own
        stale += folder.glob("tensorboard/events.out.tfevents.*")
    for path in (*stale, *(folder / name for name in also)):
        path.unlink(missing_ok=True)
