"""`checkpoint.zip`: all that training needs to go on, in one file that is replaced whole.

It is an SB3 zip with two more members, or for evolution strategies those two alone.
Reading it back touches none of the zip's pickles.
"""

import io
import json
import pickle
import zipfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from relay_gym.agents.saved import CHECKPOINT, UNREADABLE
from relay_gym.agents.training.strategy import EvolutionStrategy
from relay_gym.checks import InputError
from relay_gym.files import Document, atomic, parse_versioned, plain

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

FORMAT_VERSION = 1
STATE, ARRAYS = "relay-gym.json", "relay-gym.npz"
REPLAY = ("observations", "next_observations", "actions", "rewards", "dones", "timeouts")
STRATEGY_ATTRIBUTES = {
    "vector": "weights",
    "momentum": "first_moment",
    "power": "second_moment",
    "age": "generations",
}
"""The keys in the file, and the attributes of an `EvolutionStrategy` that they hold."""


def _extra_arrays(model: "BaseAlgorithm | EvolutionStrategy") -> tuple[object, dict[str, str]]:
    """Return the object that `ARRAYS` is taken from, and its attribute for each key.

    For an SB3 model it is what SB3 leaves out: DQN's replay buffer, or the scale of PPO's rewards.
    """
    if isinstance(model, EvolutionStrategy):
        return model, STRATEGY_ATTRIBUTES
    if hasattr(model, "replay_buffer"):
        return model.replay_buffer, {name: name for name in (*REPLAY, "pos", "full")}
    normaliser = model.get_vec_normalize_env()
    assert normaliser is not None
    return normaliser.ret_rms, {name: name for name in ("mean", "var", "count")}


def write(folder: Path, model: "BaseAlgorithm | EvolutionStrategy", state: Document) -> None:
    """Replace the folder's checkpoint with the model and the journal's `state`."""
    owner, names = _extra_arrays(model)
    with atomic(folder / CHECKPOINT) as scratch:
        if not isinstance(model, EvolutionStrategy):
            model.save(scratch)
        with zipfile.ZipFile(scratch, "a") as archive:
            archive.writestr(STATE, json.dumps(plain({"format_version": FORMAT_VERSION, **state})))
            with archive.open(ARRAYS, "w", force_zip64=True) as member:
                np.savez(member, **{key: getattr(owner, name) for key, name in names.items()})


def read_state(folder: Path) -> Document:
    """Return the journal's state from the folder's checkpoint.

    Raises:
        InputError: If the checkpoint is missing or damaged.
    """
    path = folder / CHECKPOINT
    if not path.is_file():
        raise InputError(f"nothing to resume: {folder} has no {CHECKPOINT}")
    try:
        with zipfile.ZipFile(path) as archive:
            text = archive.read(STATE)
    except (*UNREADABLE, KeyError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
    return parse_versioned(text, path, "checkpoint", FORMAT_VERSION)


def _read_parameters(path: Path) -> dict[str, Any]:
    """Return the weights and the optimiser's state. SB3 2.6's reader would run pickled code."""
    import torch  # slow to import

    with zipfile.ZipFile(path) as archive:
        return {
            name: torch.load(io.BytesIO(archive.read(f"{name}.pth")), "cpu", weights_only=True)
            for name in ("policy", "policy.optimizer")
        }


def restore(folder: Path, model: "BaseAlgorithm | EvolutionStrategy") -> None:
    """Load the folder's checkpoint into a model that was built with the same settings.

    Raises:
        InputError: If the checkpoint is damaged.
    """
    path, (owner, names) = folder / CHECKPOINT, _extra_arrays(model)
    try:
        if not isinstance(model, EvolutionStrategy):
            model.set_parameters(_read_parameters(path), device="cpu")
        with zipfile.ZipFile(path) as archive, np.load(io.BytesIO(archive.read(ARRAYS))) as arrays:
            for key, name in names.items():
                setattr(owner, name, arrays[key] if arrays[key].ndim else arrays[key].item())
    except (*UNREADABLE, KeyError, pickle.UnpicklingError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
