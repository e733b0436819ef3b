"""Training an agent, and saving one that was trained elsewhere."""

import dataclasses
from pathlib import Path
from typing import Any

from relay_gym import checks
from relay_gym.adapters import InferenceOptions
from relay_gym.adapters.per_node import is_per_node
from relay_gym.adapters.sb3 import is_algorithm
from relay_gym.adapters.torch_modules import is_module
from relay_gym.agents.saved import MODEL, claim_folder, remove_training
from relay_gym.agents.training import checkpoints
from relay_gym.agents.training.settings import TrainSettings, with_defaults
from relay_gym.checks import InputError
from relay_gym.core.network import Network
from relay_gym.evaluation.workers import Progress
from relay_gym.files import PathLike, atomic
from relay_gym.mesh.description import Mesh
from relay_gym.scenarios.kinds import kind_of
from relay_gym.scenarios.resolve import ScenarioLike, load_scenario


def _resume(
    state: dict[str, Any], scenario: ScenarioLike, overrides: dict[str, Any]
) -> tuple[Network, TrainSettings]:
    """Return a stored run's network and settings, of which only `steps` may change."""
    checks.keys("training setting", overrides, vars(TrainSettings()))
    before = TrainSettings(**state["settings"])
    settings = dataclasses.replace(before, **overrides)
    changed = [name for name, value in vars(before).items() if value != getattr(settings, name)]
    stored = dict(state["scenario"])
    network = load_scenario(stored if scenario is None else scenario)
    changed += network.differences(stored)
    if changed := [name for name in changed if name != "steps"]:
        raise InputError(f"cannot resume with a change of {', '.join(changed)}")
    return network, settings


def train(
    scenario: ScenarioLike = None,
    out: PathLike = "runs/agent",
    *,
    resume: bool = False,
    overwrite: bool = False,
    progress: Progress | None = None,
    **settings: object,
) -> Path:
    """Train an agent, and keep its best checkpoint in a folder.

    The folder also gets a learning curve, with `tuned`, `mws` and any optimum drawn in, and
    `tuned-plus` for evolution strategies.

    On the relay network the algorithm is "maskable-ppo" (the default), "ppo" or "dqn". The default
    has the settings of `TrainSettings`, and normalises rewards. The other two have defaults of
    their own, with γ = 0.99. All take 1 million steps, or 2 million if `decentralised`.

    On a mesh it is "es" (the default) or "ppo". Evolution strategies take 30 million steps. Beside
    the scorer they learn this mesh's own shift and factor for each pair of link and flow, and a
    height for each queue. A generation tries 32 pairs of opposite changes, each pair on one sample
    path of 1,500 slots. The result is the same on any number of cores, and a resumed run with the
    same `steps` reaches the weights of an unbroken one. PPO corrects `tuned`, whose schedules are
    greedy where a search for exact ones is slow or impossible.

    Args:
        scenario: A name, a file, a `Scenario` or a `Mesh`. By default "three-relay".
        out: The folder for the agent and its training's records.
        resume: Go on from the last checkpoint in `out`, with its scenario and settings. With SB3,
            episodes and random streams start anew, so the weights differ from an unbroken run's.
        overwrite: Replace an agent that is in `out`.
        progress: Called with the share of the steps done.
        **settings: Fields of `TrainSettings`, such as `algorithm`, `steps` and `seed`.

    Returns:
        The folder, which `evaluate` takes as a policy.

    Raises:
        InputError: If a setting is bad, `out` already holds an agent, or a resumed run's settings
            other than `steps` have changed.

    Example:
        >>> from relay_gym import agents
        >>> folder = agents.train("one-relay-a", "runs/mine", steps=100_000)  # doctest: +SKIP
    """
    overrides = {name: value for name, value in settings.items() if value is not None}
    if resume and overwrite:
        raise InputError("give resume or overwrite, not both")
    state = checkpoints.read_state(Path(out)) if resume else None
    if state is None:
        network = load_scenario(scenario)
        chosen = with_defaults(overrides, kind_of(network).name, network.is_lossy)
    else:
        network, chosen = _resume(state, scenario, overrides)
    if isinstance(network, Mesh):
        chosen.check_memory(network)
    if chosen.algorithm != "es":
        checks.extra("train", "stable_baselines3", "sb3_contrib", "tensorboard")
    folder = claim_folder(out, overwrite or resume)
    # Matplotlib and torch are slow to import.
    from relay_gym.agents.training.journal import TrainingRecord

    journal = TrainingRecord(network, chosen, folder, state)
    if chosen.algorithm == "es":
        from relay_gym.agents.training.evolver import EvolutionTrainer

        EvolutionTrainer(journal, progress).run()
    else:
        from relay_gym.agents.training.trainer import Trainer

        Trainer(journal, progress).run()
    return folder


def save(
    model: object,
    out: PathLike,
    scenario: ScenarioLike = None,
    overwrite: bool = False,
    *,
    masked: bool = False,
    resolve: str | None = None,
) -> Path:
    """Save an SB3 model with an `MlpPolicy`, or a torch MLP, as an agent that runs compiled.

    A model is refused if it needs wrappers, or if its arrays would act differently in any of up to
    4,096 trial states. The saved agent computes in float32, which can turn a near tie.

    Args:
        model: A PPO, MaskablePPO, A2C or DQN model, or a `torch.nn.Sequential` of `Linear` layers
            with `Tanh` or `ReLU` between them, on the default observation. A last `Tanh`,
            `Flatten` and `Dropout` are allowed.
        out: The folder for the agent.
        scenario: The network that it was trained on. By default "three-relay".
        overwrite: Replace an agent that is in `out`.
        masked: For a torch module, whether it chooses only among the actions that masks allow.
        resolve: On a mesh, "exact", "greedy" or "auto", as in training. By default that of an SB3
            model's environment, or else exact wherever possible, with a warning for a loaded model.

    Returns:
        The folder, which `evaluate` takes as a policy.

    Raises:
        InputError: If the saved agent would not act as the model does, or `out` already holds one.

    Example:
        >>> import tempfile, torch
        >>> from relay_gym import agents
        >>> mlp = torch.nn.Sequential(torch.nn.Linear(5, 3))
        >>> with tempfile.TemporaryDirectory() as scratch:
        ...     (agents.save(mlp, scratch, "one-relay-a") / "weights.npz").exists()
        True
    """
    network, inference = load_scenario(scenario), InferenceOptions(masked=masked, resolve=resolve)
    if is_module(model):
        from relay_gym.agents.training.export import export_module

        agent = export_module(model, network, inference)
    elif not is_algorithm(model):
        raise InputError(
            "only an SB3 model or a torch Sequential can be saved, not "
            f"{checks.show(model)}. evaluate takes other policies as they are"
        )
    elif inference.masked:
        raise InputError("masked is for a torch module: an SB3 model has its own")
    elif is_per_node(model, network, inference):
        raise InputError("a model for the nodes of parallel_env can be evaluated, but not saved")
    else:
        from relay_gym.agents.training.sb3_export import faithful_export

        agent = faithful_export(model, network, resolve)
    folder = claim_folder(out, overwrite)
    if is_algorithm(model):
        with atomic(folder / MODEL) as scratch:
            model.save(scratch)
    agent.write(folder)
    if overwrite:
        remove_training(folder, *([MODEL] if is_module(model) else []))
    return folder
