"""An agent behind the user's own wrappers, on the sample paths that every policy gets."""

import contextlib
import copy
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium import spaces

from relay_gym import checks
from relay_gym.adapters import env_options, sb3
from relay_gym.adapters.calling import Actor, name_of, seeded
from relay_gym.adapters.model_checks import SpaceMatch, check_wrapped, match_spaces, missing_changes
from relay_gym.adapters.options import EnvOptions, InferenceOptions, Wrap
from relay_gym.adapters.policy import AdaptedPolicy, DecodingDecider
from relay_gym.checks import InputError
from relay_gym.core.interface import action_flags
from relay_gym.core.jit import Flags
from relay_gym.core.network import Network
from relay_gym.core.observing import BACKLOG
from relay_gym.core.protocols import Numbers
from relay_gym.envs.batch import EPISODE_STEPS
from relay_gym.evaluation.measure import Evaluation, Plan
from relay_gym.evaluation.simulation import Simulation
from relay_gym.evaluation.workers import Progress, Totals, joined, totals_since
from relay_gym.policies.policy import Decider
from relay_gym.scenarios.kinds import kind_of

MAX_RUNS = 1000
MAX_STALL = 1000
"""Actions in a row for which the wrappers may play no slot."""
_PROGRESS_REPORTS = 1000


class _RunEnv(gymnasium.Wrapper[Numbers, Numbers, Numbers, Numbers]):
    """A real environment, and a `Simulation` on the same sample path that keeps the score.

    Slots are counted here, so the wrappers above may play any number of them for an action.
    The run is one unbroken path: `reset` shows the present state, and changes nothing.
    """

    simulation: Simulation | None = None

    def __init__(self, scenario: Network, options: EnvOptions) -> None:
        arguments: dict[str, Any] = {"scenario": scenario, **options}
        super().__init__(gymnasium.make(kind_of(scenario).env_id, **arguments).unwrapped)
        # Wrappers that show the time read its scale here, as they did in training.
        assert self.env.spec is not None
        self.env.spec = dataclasses.replace(self.env.spec, max_episode_steps=EPISODE_STEPS)
        self._latest = self.env.reset(seed=0)

    def start(self, simulation: Simulation, warmup: int, seed: int, run: int) -> None:
        """Go to this run's sample path: that of the episode `run` after `reset(seed=seed)`."""
        self.simulation, self._warmup = simulation, warmup
        self._totals_at_warmup = simulation.totals()
        self._latest = self.env.reset(seed=seed)
        # Wrappers draw from `np_random` too, and each run needs numbers of its own.
        first = self.env.np_random.bit_generator
        assert isinstance(first, np.random.PCG64)
        bits = first.jumped(run)
        for _ in range(run):
            self._latest = self.env.reset()
        self.env.np_random = np.random.Generator(bits)
        self.env.action_space.seed(int(bits.jumped().random_raw()))

    def reset(
        self, *, seed: int | None = None, options: dict[str, object] | None = None
    ) -> tuple[Numbers, dict[str, object]]:
        """Return the latest observation and info, and leave the network as it is."""
        if options:
            raise InputError(
                f"a wrapper resets with the options {', '.join(options)}, but every policy's runs "
                "start alike. Leave it out of wrap="
            )
        return copy.deepcopy(self._latest)

    def step(self, action: Numbers) -> tuple[Numbers, SupportsFloat, bool, bool, dict[str, object]]:
        """Play one slot, in the simulation and then in the environment."""
        simulation = self.simulation
        if simulation is None:  # the wrappers are only being tried
            return self.env.step(action)
        is_scored = simulation.slot < simulation.slots  # a repeated action may overrun the end
        if is_scored:
            decider = simulation.deciders[0]
            assert isinstance(decider, DecodingDecider)
            decider.agent_actions = [action]
            simulation.advance(1)
            action = decider.interface.encode(simulation.actions)[0]  # a guard may have changed it
            if simulation.slot == self._warmup:
                self._totals_at_warmup = simulation.totals()
        observation, reward, terminated, truncated, info = self.env.step(action)
        if is_scored and info["backlog"] != simulation.state.outcome[BACKLOG, 0]:
            raise InputError(
                "a wrapper changed the network through env.unwrapped, so the run left the sample "
                "path that every policy gets. Leave it out of wrap="
            )
        self._latest = observation.copy(), dict(info)
        return observation, reward, terminated, truncated, info

    def totals(self) -> Totals:
        """Return the run's counts so far, with and without the warm-up."""
        assert self.simulation is not None
        return totals_since(self._totals_at_warmup, self.simulation)


def _only_row(batch: Any) -> object:
    return {key: part[0] for key, part in batch.items()} if isinstance(batch, dict) else batch[0]


class _WrappedRun:
    """One run inside its wrappers, which are Gymnasium's or end in an SB3 `VecEnv`."""

    def __init__(self, wrap: Wrap, scenario: Network, options: EnvOptions) -> None:
        self.options, self.core = options, _RunEnv(scenario, options)
        self.env: Any = wrap(self.core)
        self.is_vector = sb3.is_vec_env(self.env)
        self.check()
        layers = sb3.layers_of(self.env)
        self.wrappers = layers[: layers.index(self.core)]

    def check(self) -> None:
        """Refuse wrappers that are not around this run alone."""
        if self.core not in sb3.layers_of(self.env) or (self.is_vector and self.env.num_envs != 1):
            raise InputError(
                "wrap= must return new wrappers around the one environment that it is given: "
                "Gymnasium's, or SB3's around DummyVecEnv([lambda: env]). "
                f"It returned {checks.show(self.env)}"
            )

    def has(self, *class_names: str) -> bool:
        return any(sb3.is_a(layer, *class_names) for layer in self.wrappers)

    @contextlib.contextmanager
    def frozen(self) -> Iterator[None]:
        """Keep normalisers from learning, but for those with no statistics to use."""
        with contextlib.ExitStack() as restore:
            for layer in self.wrappers:
                switch = "training" if sb3.is_vec_normalize(layer) else "update_running_mean"
                if switch in dir(layer) and not sb3.is_new_normaliser(layer):
                    restore.callback(setattr, layer, switch, getattr(layer, switch))
                    setattr(layer, switch, False)
            yield

    def reset(self) -> object:
        return _only_row(self.env.reset()) if self.is_vector else self.env.reset()[0]

    def step(self, action: object) -> tuple[object, bool]:
        """Return the next observation, and whether the wrappers began a new episode with it."""
        if self.is_vector:
            observations, _, dones, _ = self.env.step(np.array([action]))
            return _only_row(observations), bool(dones[0])
        observation, _, terminated, truncated, _ = self.env.step(action)
        return (self.reset(), True) if terminated or truncated else (observation, False)

    def masks(self) -> Flags:
        if self.is_vector:
            (masks,) = self.env.env_method("action_masks")
        else:
            masks = self.env.get_wrapper_attr("action_masks")()
        space = self.env.action_space
        if isinstance(space, spaces.Discrete) and np.size(masks) != space.n:
            raise InputError(
                f"wrap= gives {space.n} actions but masks of {np.size(masks)}. A wrapper that "
                "changes the actions needs an action_masks method of its own"
            )
        return masks


class WrappedPolicy(AdaptedPolicy):
    """An agent behind `inference.wrap`. Only `play` can run it, as wrappers step for themselves."""

    def __init__(self, agent: object, scenario: Network, inference: InferenceOptions) -> None:
        super().__init__(scenario)
        if not callable(inference.wrap):
            raise InputError(
                "wrap must be a function from an environment to the wrapped environment, "
                f"got {checks.show(inference.wrap)}"
            )
        self.agents, self.name, self._wrap = [agent], name_of(agent), inference.wrap
        self.inference = env_options.fit_to_module(agent, scenario, inference, self._spaces_for)
        self._sample = sample = self._best_match(agent)  # it is inspected, and never played
        self.needs_channels = env_options.why_needs_channels(agent)
        self.normaliser = check_wrapped(agent, sample.env, sample.wrappers)
        self.action_options = action_flags(sample.options)
        if not sample.has("OnTopOf"):  # or else its rule makes the schedule
            self.notes = env_options.warn_of_unknown_resolve(agent, scenario, inference)

    def _new_run(self, options: EnvOptions) -> _WrappedRun:
        return _WrappedRun(self._wrap, self.scenario, options)

    def _spaces_for(self, inference: InferenceOptions) -> sb3.HasSpaces:
        env = self._new_run(env_options.likely_env_options(None, self.scenario, inference)[0]).env
        env.close()
        return env

    def _best_match(self, agent: object) -> _WrappedRun:
        """Return a closed run, with the arguments under which the spaces best match the agent's."""
        training_env = [None, *sb3.training_layers(agent)][-1]
        likeliest, *others = env_options.likely_env_options(
            training_env, self.scenario, self.inference
        )
        tried = [self._new_run(likeliest)]
        for options in others:
            if match_spaces(agent, tried[-1].env) is SpaceMatch.EXACT:
                break
            with contextlib.suppress(Exception):  # the wrappers need not suit a mere guess
                tried.append(self._new_run(options))
        for run in tried:
            run.env.close()
        return max(tried, key=lambda run: match_spaces(agent, run.env))

    def deciders(self, scenario: Network, runs: int) -> list[Decider]:
        """Return a decider for one run, to which a `_RunEnv` hands each action."""
        interface = self.kind.interface(scenario, **self._sample.options)
        return [DecodingDecider(interface, 1, f"{self.name} beneath its wrappers")]

    def settings(self) -> dict[str, object]:
        """Return the environment's arguments, how the agent is called, and the wrappers' names."""
        names = [type(layer).__name__ for layer in self._sample.wrappers]
        options = self.kind.interface(self.scenario, **self._sample.options).options
        return {**options, **self.inference.settings(), "wrappers": names}

    def caveats(self, plan: Plan) -> Iterator[str]:
        """Yield the ways in which these runs may show the agent what it never saw in training."""
        (agent,), sample = self.agents, self._sample
        if any(map(sb3.is_new_normaliser, sample.wrappers)):
            yield (
                f"The normaliser of {self.name} has no statistics, so each run gathers its own. "
                "Load those of its training in wrap=."
            )
        shows_time = sample.has("TimeAwareObservation", "TimeFeatureWrapper")
        if shows_time and plan.warmup + plan.slots > EPISODE_STEPS and not sample.has("TimeLimit"):
            yield (
                f"{self.name} is shown a time that runs past {EPISODE_STEPS:,} slots. Add the "
                "TimeLimit of its training to wrap=, which restarts the clock but not the network."
            )
        if self.normaliser is None and (missing := missing_changes(agent, sample.wrappers)):
            yield f"{self.name} is trained behind {missing[0].name}, which wrap= lacks."
        if match_spaces(agent, sample.env) is not SpaceMatch.EXACT:
            yield f"The spaces of {self.name} differ from those that wrap= gives."

    def play(self, evaluation: Evaluation) -> Totals:
        """Play each run inside wrappers of its own, which need not keep the runs in step."""
        plan = evaluation.plan
        checks.whole("runs (with wrap=)", plan.runs, 1, MAX_RUNS)
        simulations = evaluation.separate_runs()
        with seeded(plan.seed, self.agents[0]), contextlib.ExitStack() as cleanup:
            runs = [self._new_run(self._sample.options) for _ in simulations]
            for index, run in enumerate(runs):
                run.check()  # a wrapper that was used again is now around a later run
                run.core.start(simulations[index], plan.warmup, plan.seed, index)
                cleanup.callback(run.env.close)
                cleanup.enter_context(run.frozen())
            self._step_to_the_end(runs, simulations, evaluation.progress)
        return joined([run.core.totals() for run in runs])

    def _step_to_the_end(
        self, runs: list[_WrappedRun], simulations: Sequence[Simulation], progress: Progress | None
    ) -> None:
        """Ask the agent about all runs at once, and step each that has slots left."""
        actor = Actor(self.agents[0], self.inference, runs[0].env.action_space, self.normaliser)
        observations, starts = [run.reset() for run in runs], np.ones(len(runs), bool)
        played, stalled, total = 0, 0, sum(simulation.slots for simulation in simulations)
        while played < total:
            masks = np.array([run.masks() for run in runs]) if actor.needs_masks else None
            actions: Any = actor.act(observations, masks, starts)
            if not checks.is_list(actions) or len(actions) != len(runs):
                raise InputError(f"{self.name} must give an action for each of {len(runs)} runs")
            starts = np.zeros_like(starts)
            for index, simulation in enumerate(simulations):
                if simulation.slot < simulation.slots:
                    observations[index], starts[index] = runs[index].step(actions[index])
            before, played = played, sum(simulation.slot for simulation in simulations)
            stalled = stalled + 1 if played == before else 0
            if stalled > MAX_STALL:
                raise InputError(f"the wrappers of wrap= played no slot for {MAX_STALL:,} actions")
            is_due = _PROGRESS_REPORTS * played // total > _PROGRESS_REPORTS * before // total
            if progress is not None and is_due:
                progress(played / total)
