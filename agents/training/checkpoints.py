"""`checkpoint.zip`: all that training needs to go on, in one file that is replaced whole.

It is an SB3 zip with two more members, or for evolution strategies those two alone.
Reading it back touches none of the zip's pickles.
"""

import io
import json
import pickle
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from relay_gym.agents.saved import CHECKPOINT, UNREADABLE
from relay_gym.agents.training.strategy import Strategy
from relay_gym.checks import InputError
from relay_gym.files import atomic, parse_versioned, plain

FORMAT_VERSION = 1
STATE, ARRAYS = "relay-gym.json", "relay-gym.npz"
REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")


def _extras(model: Any) -> tuple[Any, tuple[str, ...]]:
    """What SB3 leaves out of its zip: DQN's replay buffer, or the scale of PPO's rewards."""
    if isinstance(model, Strategy):
        return model, tuple(vars(model))
    if hasattr(model, "replay_buffer"):
        return model.replay_buffer, (*REPLAY, "pos", "full")
    return model.get_vec_normalize_env().ret_rms, ("mean", "var", "count")


def write(folder: Path, model: Any, state: dict[str, Any]) -> None:
    owner, names = _extras(model)
    with atomic(folder / CHECKPOINT) as scratch:
        if owner is not model:
            model.save(scratch)
        with zipfile.ZipFile(scratch, "a") as archive:
            archive.writestr(STATE, json.dumps(plain({"format_version": FORMAT_VERSION, **state})))
            with archive.open(ARRAYS, "w", force_zip64=True) as member:
                np.savez(member, **{name: getattr(owner, name) for name in names})


def read_state(folder: Path) -> dict[str, Any]:
    path = folder / CHECKPOINT
    if not path.is_file():
        raise InputError(f"nothing to resume: {folder} has no {CHECKPOINT}")
    try:
        with zipfile.ZipFile(path) as archive:
            text = archive.read(STATE)
    except (*UNREADABLE, KeyError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    return parse_versioned(text, path, "checkpoint", FORMAT_VERSION)


def _parameters(path: Path) -> dict[str, Any]:
    """The weights and the optimiser's state. SB3's own reader would run pickled code in 2.6."""
    import torch  # slow to import

    with zipfile.ZipFile(path) as archive:
        return {
            name: torch.load(io.BytesIO(archive.read(f"{name}.pth")), "cpu", weights_only=True)
            for name in ("policy", "policy.optimizer")
        }


def restore(folder: Path, model: Any) -> None:
    path, (owner, names) = folder / CHECKPOINT, _extras(model)
    try:
        if owner is not model:
            model.set_parameters(_parameters(path), device="cpu")
        with zipfile.ZipFile(path) as archive, np.load(io.BytesIO(archive.read(ARRAYS))) as arrays:
            for name in names:
                setattr(owner, name, arrays[name] if arrays[name].ndim else arrays[name].item())
    except (*UNREADABLE, KeyError, pickle.UnpicklingError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
