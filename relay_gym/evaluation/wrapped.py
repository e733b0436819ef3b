"""Playing a user's model through the user's own wrappers, on the sample paths of any policy."""

import contextlib
import dataclasses
import warnings
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import gymnasium
import numpy as np

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.jit import Words
from relay_gym.core.network import Network
from relay_gym.envs.batch import EPISODE_STEPS
from relay_gym.evaluation.run_env import RunEnv
from relay_gym.evaluation.simulation import Simulation
from relay_gym.evaluation.workers import Progress, Totals, joined
from relay_gym.policies.foreign import (
    Foreign,
    Given,
    env_options,
    needs_channels,
    warn_of_unknown_resolve,
)
from relay_gym.policies.inference import Asker, InferenceOptions, Wrap, name_of
from relay_gym.policies.model_checks import (
    check_wrapped,
    fit,
    has_statistics,
    left_out,
    training_layers,
)
from relay_gym.policies.modules import calling_for
from relay_gym.policies.per_node import is_per_node
from relay_gym.policies.policy import Decider, Policy
from relay_gym.policies.registry import is_foreign
from relay_gym.policies.wrapper_stacks import is_a, layers_of, normalises

MAX_RUNS = 1000
MAX_STALL = 1000
"""Actions in a row for which the wrappers may play no slot."""


def _is_new_normaliser(layer: Any) -> bool:
    scales = normalises(layer) or is_a(layer, "NormalizeObservation")
    return scales and not has_statistics(layer)


def _first(batch: Any) -> Any:
    return {key: part[0] for key, part in batch.items()} if isinstance(batch, dict) else batch[0]


class _Stack:
    """One run inside its wrappers, which are Gymnasium's or end in an SB3 `VecEnv`."""

    def __init__(self, wrap: Wrap, scenario: Network, options: dict[str, Any]) -> None:
        self.run = RunEnv(scenario, options)
        self.env = wrap(self.run)
        self.is_vector = is_a(self.env, "VecEnv")
        self.check()
        layers = layers_of(self.env)
        self.wrappers = layers[: layers.index(self.run)]

    def check(self) -> None:
        if self.run not in layers_of(self.env) or (self.is_vector and self.env.num_envs != 1):
            raise InputError(
                "wrap= must return new wrappers around the one environment that it is given: "
                "Gymnasium's, or SB3's around DummyVecEnv([lambda: env]). "
                f"It returned {checks.show(self.env)}"
            )

    def has(self, *class_names: str) -> bool:
        return any(is_a(layer, name) for layer in self.wrappers for name in class_names)

    @contextlib.contextmanager
    def frozen(self) -> Iterator[None]:
        """Keep normalisers from learning, but for those with no statistics to use."""
        with contextlib.ExitStack() as restore:
            for layer in self.wrappers:
                switch = "training" if is_a(layer, "VecNormalize") else "update_running_mean"
                if switch in dir(layer) and not _is_new_normaliser(layer):
                    restore.callback(setattr, layer, switch, getattr(layer, switch))
                    setattr(layer, switch, False)
            yield

    def reset(self) -> Any:
        return _first(self.env.reset()) if self.is_vector else self.env.reset()[0]

    def step(self, action: Any) -> tuple[Any, bool]:
        """The next observation, and whether the wrappers began a new episode with it."""
        if self.is_vector:
            observations, _, ends, _ = self.env.step(np.array([action]))
            return _first(observations), bool(ends[0])
        observation, _, terminated, truncated, _ = self.env.step(action)
        return (self.reset(), True) if terminated or truncated else (observation, False)

    def masks(self) -> Any:
        if self.is_vector:
            (masks,) = self.env.env_method("action_masks")
        else:
            masks = self.env.get_wrapper_attr("action_masks")()
        space = self.env.action_space
        if isinstance(space, gymnasium.spaces.Discrete) and np.size(masks) != space.n:
            raise InputError(
                f"wrap= gives {space.n} actions but masks of {np.size(masks)}. A wrapper that "
                "changes the actions needs an action_masks method of its own"
            )
        return masks


class Wrapped(Policy):
    """An agent behind `inference.wrap`. Only `play` can run it, as wrappers step for themselves."""

    def __init__(self, agent: Any, scenario: Network, inference: InferenceOptions) -> None:
        super().__init__(scenario)
        self.agent, self.inference, self.name = agent, inference, name_of(agent)
        self.inference = calling_for(agent, scenario, inference, self._closed_env)
        self.arguments, self._sample = self._best_fit()
        self.needs_channels = needs_channels(agent)
        self.normaliser = check_wrapped(agent, self._sample.env, self._sample.wrappers)
        self.action_options = {"choose_relay": self.arguments.get("choose_relay", False)}
        if not self._sample.has("OnTopOf"):  # or else its rule makes the schedule
            self.notes = warn_of_unknown_resolve(agent, scenario, inference)

    def _stack(self, options: dict[str, Any]) -> _Stack:
        if not callable(self.inference.wrap):
            raise InputError(
                "wrap must be a function from an environment to the wrapped environment, "
                f"got {checks.show(self.calling.wrap)}"
            )
        return _Stack(self.inference.wrap, self.scenario, options)

    def _closed_env(self, inference: InferenceOptions) -> Any:
        env = self._stack(env_options(None, self.scenario, inference)[0]).env
        env.close()
        return env

    def _best_fit(self) -> tuple[dict[str, Any], _Stack]:
        """The environment's arguments with which the wrappers give the agent's spaces."""
        bare = [None, *training_layers(self.agent)][-1]
        likeliest, *others = env_options(bare, self.scenario, self.inference)
        tried = [(likeliest, self._stack(likeliest))]
        for options in others:
            if fit(self.agent, tried[-1][1].env) == 2:
                break
            with contextlib.suppress(Exception):  # the wrappers need not suit a mere guess
                tried.append((options, self._stack(options)))
        for _, stack in tried:
            stack.env.close()
        return max(tried, key=lambda pair: fit(self.agent, pair[1].env))

    def deciders(self, scenario: Network, runs: int) -> list[Decider]:
        interface = self.kind.interface(scenario, **self.arguments)
        return [Given(interface, 1, f"{self.name} beneath its wrappers")]

    def settings(self) -> dict[str, Any]:
        return {
            **self.arguments,
            **self.inference.recorded,
            "wrappers": [type(layer).__name__ for layer in self._sample.wrappers],
        }

    def doubts(self, slots: int) -> tuple[str, ...]:
        """Ways in which runs of this length may show the agent what it never saw in training."""
        stack, found = self._sample, []
        if any(map(_is_new_normaliser, stack.wrappers)):
            found.append(
                f"The normaliser of {self.name} has no statistics, so each run gathers its own. "
                "Load those of its training in wrap=."
            )
        shows_time = stack.has("TimeAwareObservation", "TimeFeatureWrapper")
        if shows_time and slots > EPISODE_STEPS and not stack.has("TimeLimit"):
            found.append(
                f"{self.name} is shown a time that runs past {EPISODE_STEPS:,} slots. Add the "
                "TimeLimit of its training to wrap=, which restarts the clock but not the network."
            )
        if self.normaliser is None and (missing := left_out(self.agent, stack.wrappers)):
            found.append(f"{self.name} is trained behind {missing[0].name}, which wrap= lacks.")
        if fit(self.agent, stack.env) < 2:
            found.append(f"The spaces of {self.name} differ from those that wrap= gives.")
        return tuple(found)

    def play(
        self, simulations: Sequence[Simulation], warmup: int, seed: int, progress: Progress | None
    ) -> Totals:
        """Play each simulation's one run to its end. The agent is asked for all runs at once."""
        with contextlib.ExitStack() as cleanup:
            stacks = [self._stack(self.arguments) for _ in simulations]
            for run, stack in enumerate(stacks):
                stack.check()  # a wrapper that is used again is now around a later run
                stack.run.start(simulations[run], warmup, seed, run)
                cleanup.callback(stack.env.close)
                cleanup.enter_context(stack.frozen())
            self._drive(stacks, simulations, progress)
        return joined([stack.run.totals() for stack in stacks])

    def _drive(
        self, stacks: list[_Stack], simulations: Sequence[Simulation], progress: Progress | None
    ) -> None:
        ask = Asker(self.agent, self.inference, self.normaliser, stacks[0].env.action_space)
        seen, starts = [stack.reset() for stack in stacks], np.ones(len(stacks), bool)
        played, stalled, total = 0, 0, sum(simulation.slots for simulation in simulations)
        while played < total:
            masks = np.array([stack.masks() for stack in stacks]) if ask.masked else None
            actions = ask(seen, masks, starts)
            if not checks.is_list(actions) or len(actions) != len(stacks):
                raise InputError(f"{self.name} must give an action for each of {len(stacks)} runs")
            starts = np.zeros_like(starts)
            for run, simulation in enumerate(simulations):
                if simulation.slot < simulation.slots:
                    seen[run], starts[run] = stacks[run].step(actions[run])
            before, played = played, sum(simulation.slot for simulation in simulations)
            stalled = stalled + 1 if played == before else 0
            if stalled > MAX_STALL:
                raise InputError(f"the wrappers of wrap= played no slot for {MAX_STALL:,} actions")
            if progress is not None and 1000 * played // total > 1000 * before // total:
                progress(played / total)


def single_runs(
    policy: Policy, scenario: Network, keys: tuple[Words, Words], slots: int, delays: int | None
) -> list[Simulation]:
    """A simulation for each run, as behind wrappers the runs need not keep in step."""
    runs = checks.whole("runs (with wrap=)", len(keys[0]), 1, MAX_RUNS)
    return [
        Simulation(policy, [scenario], keys[0][run, None], keys[1][run, None], slots, delays)
        for run in range(runs)
    ]


def with_wrappers(policy: Any, scenario: Network, inference: InferenceOptions) -> Any:
    """What `make_policy` should be given in this policy's place."""
    if inference.wrap is None:
        return policy
    if not is_foreign(policy):
        raise InputError(
            "wrap= is for your own model or function. Named, saved and compiled policies see the "
            f"network itself, so give no wrap for {checks.show(getattr(policy, 'name', policy))}"
        )
    if is_per_node(policy, scenario, inference):
        raise InputError(
            f"wrap= is for a central policy, but {name_of(policy)} acts for each node. Give a "
            "function that changes a node's observation and then asks the model"
        )
    return Wrapped(policy, scenario, inference)


def _needs_wrappers(agent: Any, scenario: Network, inference: InferenceOptions) -> bool:
    try:
        with warnings.catch_warnings(action="ignore"):  # this one is never played
            return Foreign(agent, scenario, inference).normaliser is not None
    except InputError:
        return True


def each_with_wrappers(
    policies: Sequence[Any],
    labels: Sequence[str | None],
    scenario: Network,
    inference: InferenceOptions,
) -> list[Any]:
    """`inference.wrap` is one function for all of the user's own policies, or a function by label."""
    wrap, inference = inference.wrap, dataclasses.replace(inference, wrap=None)
    wraps: list[Wrap | None]
    if isinstance(wrap, Mapping):
        names = [
            label or (policy if isinstance(policy, str) else name_of(policy))
            for policy, label in zip(policies, labels, strict=True)
        ]
        by_name = {str(name): each for name, each in wrap.items()}
        checks.keys("policy in wrap", by_name, names)
        wraps = [by_name.get(name) for name in names]
    else:
        wraps = [wrap if is_foreign(policy) else None for policy in policies]
        own = [policy for policy, each in zip(policies, wraps, strict=True) if each is not None]
        if len(own) > 1 and len({_needs_wrappers(agent, scenario, inference) for agent in own}) > 1:
            raise InputError(
                "only some of your policies show signs of wrappers, so say which get them: "
                'benchmark({"a": wrapped, "b": plain}, wrap={"a": f})'
            )
    return [
        with_wrappers(policy, scenario, dataclasses.replace(inference, wrap=each))
        for policy, each in zip(policies, wraps, strict=True)
    ]
