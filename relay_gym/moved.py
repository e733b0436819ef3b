"""Module names of earlier releases, which their pickles, SB3 zips and users' imports still hold."""

import importlib
import importlib.abc
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    "agents.environments": "agents.training.environments",
    "agents.evolution": "agents.training.evolution",
    "agents.models": "agents.training.models",
    "agents.settings": "agents.training.settings",
    "agents.trainer": "agents.training.trainer",
    "evaluation.evaluate": "studies.evaluate",
    "mesh.parts": "mesh.links_and_flows",
    "paper": "studies.paper",
    "paper.reproduce": "studies.paper.reproduce",
    "scenarios.fading": "relay.fading",
    "scenarios.scenario": "relay.description",
    "scenarios.trace": "traces.trace",
    "scenarios.trace_files": "traces.trace_files",
    "sweeps": "studies.sweeps",
    "sweeps.sweep": "studies.sweeps.sweep",
}
_NEW_NAMES = {f"relay_gym.{old}": f"relay_gym.{new}" for old, new in _MOVED.items()}


class MovedModules(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """An import hook that serves each old module name from the module that has its contents."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        """Return a spec for an old name, and None for any other."""
        return ModuleSpec(name, self, is_package=True) if name in _NEW_NAMES else None

    def exec_module(self, module: ModuleType) -> None:
        """Fill the module of an old name with the contents of the new one."""
        names = vars(importlib.import_module(_NEW_NAMES[module.__name__]))
        vars(module).update({name: names[name] for name in names if not name.startswith("__")})
