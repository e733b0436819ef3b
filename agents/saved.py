"""A saved agent: `agent.json`, and plain arrays in `weights.npz`. Nothing is unpickled."""

import dataclasses
import hashlib
import zipfile
import zlib
from pathlib import Path

import numpy as np

from relay_gym.agents.kinds import KINDS
from relay_gym.checks import InputError
from relay_gym.core.jit import Singles
from relay_gym.core.network import FULL_SENSING, Network
from relay_gym.files import Document, PathLike, atomic, make_folder, read_versioned, write_json
from relay_gym.policies.policy import Policy
from relay_gym.scenarios.kinds import kind_of

FORMAT_VERSION = 1
FACTS, WEIGHTS, MODEL, CHECKPOINT = "agent.json", "weights.npz", "model.zip", "checkpoint.zip"
FILES = (FACTS, WEIGHTS, MODEL, CHECKPOINT)
CURVE = ("learning-curve.csv", "learning-curve.png", "learning-curve.pdf")
MAX_BYTES = 2**28
"""The most that an agent's arrays may hold when unpacked."""
UNREADABLE = (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error)
"""What reading a missing or damaged zip file can raise."""


@dataclasses.dataclass(frozen=True)
class SavedAgent:
    """The contents of an agent's folder.

    Attributes:
        facts: What `agent.json` holds: the agent's kind, its network, and how it was trained.
        arrays: What `weights.npz` holds.
    """

    facts: Document
    arrays: dict[str, Singles]

    def write(self, folder: Path) -> None:
        """Write the agent's two files into a folder that exists."""
        with atomic(folder / WEIGHTS) as scratch:
            # No `allow_pickle`, which NumPy before 2.2 would store as one more array.
            np.savez(scratch, **self.arrays)  # type: ignore[arg-type]
        write_json(folder / FACTS, {"format_version": FORMAT_VERSION, **self.facts})

    def fault(self) -> str | None:
        """Return what is wrong with the agent, or None if it is safe to run."""
        if not all(a.dtype == np.float32 and np.isfinite(a).all() for a in self.arrays.values()):
            return "the weights are not all finite float32 numbers"
        if (kind := KINDS.get(self.facts["kind"])) is None:
            return f"the kind {self.facts['kind']!r} is unknown"
        if kind.sizes and not isinstance(self.facts["scenario"], dict):
            return "its scenario is not a table"
        return kind.fault(self.facts, self.arrays)

    def policy(self, scenario: Network, name: str = "the agent") -> Policy:
        """Return the agent as a policy for this network. Messages call it `name`.

        Raises:
            InputError: If the agent is for another kind or size of network.
        """
        facts, kind = self.facts, KINDS[self.facts["kind"]]
        if kind.network_kind != kind_of(scenario).name:
            raise InputError(f"{name} is for a {kind.network_kind}, not a {kind_of(scenario).name}")
        for what, count in (kind.sizes(scenario) if kind.sizes else {}).items():
            if facts[what] != count:
                raise InputError(
                    f"{name} was trained for {facts[what]} {what}, but this network has {count}"
                )
        policy = kind.make_policy(scenario, facts, self.arrays)
        policy.training = _reported_cost(facts)
        if kind.sizes:
            # A stored scenario has sensing settings only if its sensing is partial.
            if not facts["scenario"].keys() & FULL_SENSING.keys():
                policy.needs_channels = "it was trained with full sensing"
            if other := scenario.differences(facts["scenario"]):
                policy.notes = (f"{name} was trained with other {', '.join(other)}.",)
        return policy


def training_cost(facts: Document) -> Document:
    """Return the `steps` and `seconds` that training took, with any agent that it started from."""
    stages = [facts, facts.get("start", {})]
    return {key: sum(each.get(key, 0) for each in stages) for key in ("steps", "seconds")}


def _reported_cost(facts: Document) -> Document | None:
    try:
        steps, seconds = training_cost(facts).values()
    except (TypeError, AttributeError):
        return None
    return {"slots": steps, "seconds": seconds or None} if steps else None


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
    """Return the agent in a folder. The path may also be that of its `agent.json`.

    Raises:
        InputError: If there is no agent, or it is damaged.
    """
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
    except (KeyError, TypeError) as error:
        fault = f"an entry is missing or of the wrong type ({error})"
    if fault:
        raise InputError(f"the agent in {folder} is damaged: {fault}")
    return agent


def load_for(scenario: Network, path: Path) -> Policy:
    """Return the agent that is saved at `path` as a policy for this network."""
    return read(path).policy(scenario, str(path))


def fingerprint(path: Path) -> str:
    """Return a hash of all that decides a saved agent's actions, which training may change."""
    agent = read(path)
    rule = [agent.facts.get(name) for name in ("kind", "activation", "masked")]
    optional = ("resolve", "on_top_of", "scale", "output", "rule", "corrects")
    rule += [agent.facts[name] for name in optional if name in agent.facts]
    weights = b"".join(agent.arrays[name].tobytes() for name in sorted(agent.arrays))
    return hashlib.sha256(repr(rule).encode() + weights).hexdigest()


def claim_folder(out: PathLike, overwrite: bool) -> Path:
    """Make a folder to save an agent in, and return it.

    Raises:
        InputError: If it holds an agent already, and `overwrite` is false.
    """
    folder = make_folder(out)
    if not overwrite and any((folder / name).exists() for name in FILES):
        raise InputError(
            f"{folder} already holds an agent. Choose another folder, continue its training with "
            "--resume, or replace it with --overwrite (overwrite=True in Python)"
        )
    return folder


def remove_training(folder: Path, *also: str) -> None:
    """Delete a replaced agent's checkpoint, curve and logs, and the files named in `also`.

    They would otherwise pass for the new agent's.
    """
    stale = [folder / name for name in (CHECKPOINT, *CURVE)]
    if any(path.exists() for path in stale):  # or else any logs are the user's own
        stale += folder.glob("tensorboard/events.out.tfevents.*")
    for path in (*stale, *(folder / name for name in also)):
        path.unlink(missing_ok=True)
