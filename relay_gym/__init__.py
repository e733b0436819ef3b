"""Gymnasium environments for scheduling slotted wireless relay networks and meshes.

Importing the package registers `RelayNetwork-v0` and `RelayMesh-v0` with Gymnasium. `Scenario` and
`Mesh` describe a network, `evaluate` and `benchmark` measure policies on it, and `scheduler`
compiles a rule of your own.
"""

import importlib
import importlib.metadata
import pkgutil
import sys
from typing import TYPE_CHECKING, Any

import gymnasium

from relay_gym.moved import MovedModules

# From a checkout's root this folder shadows an installed copy, which alone has the
# subpackages `baselines` and `agents` in place.
__path__ = pkgutil.extend_path(__path__, __name__)
sys.meta_path.append(MovedModules())

for _name in ("RelayNetwork", "RelayMesh"):
    gymnasium.register(
        f"{_name}-v0",
        entry_point=f"relay_gym.envs.single:{_name}Env",
        vector_entry_point=f"relay_gym.envs.vector:{_name}VectorEnv",
        max_episode_steps=1000,
    )

if TYPE_CHECKING:
    from relay_gym.checks import InputError as InputError
    from relay_gym.core.streams import uniform as uniform
    from relay_gym.envs.parallel import parallel_env as parallel_env
    from relay_gym.evaluation.result import Result as Result
    from relay_gym.evaluation.statistics import Estimate as Estimate
    from relay_gym.mesh.description import Mesh as Mesh
    from relay_gym.policies.custom import scheduler as scheduler
    from relay_gym.registry import register_policy as register_policy
    from relay_gym.relay.description import Scenario as Scenario
    from relay_gym.relay.fading import rayleigh_on_prob as rayleigh_on_prob
    from relay_gym.scenarios.resolve import load_scenario as load_scenario
    from relay_gym.scenarios.topology_files import read_mesh as read_mesh
    from relay_gym.studies.benchmark import benchmark as benchmark
    from relay_gym.studies.evaluate import evaluate as evaluate
    from relay_gym.studies.suite.run import suite as suite
    from relay_gym.studies.sweeps.sweep import sweep as sweep
    from relay_gym.traces.trace import Trace as Trace
    from relay_gym.traces.trace_files import read_trace as read_trace

# Each name is imported on first use, so that making an environment loads only what it needs.
_MODULE_OF = {
    "Estimate": "evaluation.statistics",
    "InputError": "checks",
    "Mesh": "mesh.description",
    "Result": "evaluation.result",
    "Scenario": "relay.description",
    "Trace": "traces.trace",
    "benchmark": "studies.benchmark",
    "evaluate": "studies.evaluate",
    "load_scenario": "scenarios.resolve",
    "parallel_env": "envs.parallel",
    "rayleigh_on_prob": "relay.fading",
    "read_mesh": "scenarios.topology_files",
    "read_trace": "traces.trace_files",
    "register_policy": "registry",
    "scheduler": "policies.custom",
    "suite": "studies.suite.run",
    "sweep": "studies.sweeps.sweep",
    "uniform": "core.streams",
}
_SUBMODULES = ("agents", "baselines", "theory", "toolkit", "wrappers")
__all__ = list(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name in _SUBMODULES:
        return importlib.import_module(f"{__name__}.{name}")
    if name == "__version__":
        return importlib.metadata.version("relay-gym")
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = getattr(importlib.import_module(f"{__name__}.{_MODULE_OF[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, *_SUBMODULES]
