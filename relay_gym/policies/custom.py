"""Users' own compiled schedulers."""

import collections
import functools
import inspect
import warnings
from collections.abc import Callable, Hashable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import DTypeLike, NDArray

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.inspecting import cut_floats
from relay_gym.core.jit import Ints, Words
from relay_gym.core.network import Network
from relay_gym.core.protocols import View
from relay_gym.core.streams import new_streams
from relay_gym.policies.compiled import CompiledDecider, Scheduler, WrongActionError
from relay_gym.policies.constants import bring_up_to_date, changed_names, marks_of
from relay_gym.policies.parameters import Value, checked_defaults, like_default
from relay_gym.policies.policy import Decider

_REMEDIES = {
    "memory": "Give memory_dtype=float to keep the fraction, or write int(...) to drop it",
    "actions": "An action is a whole number, so write int(...) if that is meant",
}


class Own(NamedTuple):
    memory: NDArray[Any]
    decoder: Any
    raw_actions: Any  # what the user's function writes
    settings: tuple[Value, ...] = ()  # unnamed, so that a cached kernel's types can be stored


@functools.cache
def _named_tuple(names: tuple[str, ...]) -> Any:
    return collections.namedtuple("Settings", names)


@functools.cache
def _decoded(function: Any, decode: Any, names: tuple[str, ...], version: Hashable) -> Any:
    """The rule that calls this version of the user's function, and makes actions of its output."""
    named = _named_tuple(names)

    def rule(view: Any, own: Own, random: Words, actions: Ints) -> None:
        function(view, own.memory, random, own.raw_actions)
        if not decode(view, own.decoder, own.raw_actions, actions):
            raise WrongActionError

    def with_settings(view: Any, own: Own, random: Words, actions: Ints) -> None:
        function(view, own.memory, random, own.raw_actions, named(*own.settings))
        if not decode(view, own.decoder, own.raw_actions, actions):
            raise WrongActionError

    return numba.njit(with_settings if names else rule, nogil=True)


class Custom(Scheduler):
    """A recipe's policy for one network and one choice of its settings."""

    may_raise = True
    # Defaults for a pickle that lacks these.
    function: Any = None
    _dtype = "int64"
    _values: Mapping[str, Value] = MappingProxyType({})
    _options: Mapping[str, str] = MappingProxyType({})

    def __init__(
        self,
        scenario: Network,
        recipe: "Recipe",
        values: Mapping[str, Value],
        resolve: str | None = None,
    ) -> None:
        super().__init__(scenario)
        self.name, self._rows, self._dtype = recipe.name, recipe.memory, recipe.memory_dtype
        self.function, self._values = recipe.rule, {**recipe.defaults, **values}
        self.name += "".join(f":{name}={value}" for name, value in values.items())
        self.action_options = {"choose_relay": recipe.options.get("choose_relay", False)}
        # Where only one link sends there is nothing to resolve: greedy is exact.
        if resolve is not None and "resolve" in self.kind.interface.OPTIONS:
            self._options = {"resolve": resolve}
        self._gives = self.kind.interface(scenario, **{**recipe.options, **self._options})
        self._update_rule()
        self._warn_of_cut_floats()

    def _update_rule(self) -> None:
        if self.function is not None:
            version = bring_up_to_date(self.function)
            self.rule = _decoded(self.function, self._gives.decode, tuple(self._values), version)

    def _warn_of_cut_floats(self) -> None:
        own, space = self.new_memory(self.scenario, 2), self._gives.observation_space
        view = self._gives.view_from(np.zeros((2, *space.shape), space.dtype))
        arguments = [view, own.memory, new_streams(2), own.raw_actions]
        if self._values:
            arguments.append(_named_tuple(tuple(self._values))(*own.settings))
        for cut in cut_floats(self.function, arguments, {1: "memory", 3: "actions"}):
            warnings.warn(
                f"{self.name} stores a float in whole-number {cut.argument} ({cut.file}, line "
                f"{cut.line}), which cuts off its fraction. {_REMEDIES[cut.argument]}",
                stacklevel=4,
            )

    def settings(self) -> dict[str, Any]:
        return {**self._values, **self._options}

    def deciders(self, scenario: Network, runs: int) -> list[Decider]:
        self._update_rule()
        return [_Watchful(self, self.new_memory(scenario, runs), runs)]

    def new_memory(self, scenario: Network, runs: int) -> Own:
        rows = self._rows(scenario) if callable(self._rows) else self._rows
        memory = np.zeros((checks.whole("memory", rows, 0), runs), self._dtype)
        decoder, given = self._gives.new_action_buffers(runs)
        return Own(memory, decoder, given, tuple(self._values.values()))

    def clear(self, own: Own, runs: Ints) -> None:
        own.memory[:, runs] = 0

    def explain(self, own: Own) -> None:
        self._gives.raise_for_actions(own.raw_actions, f"the actions of {self.name}")


class _Watchful(CompiledDecider):
    """Warns once of a value that changes during play. One that changed in every slot would take
    too long to compile each time."""

    def __init__(self, policy: Custom, memory: Own, runs: int) -> None:
        super().__init__(policy, memory, runs)
        self._function = policy.function
        self._marks = marks_of(policy.function, quick=True)

    def decide(self, view: View, actions: Ints) -> None:
        if self._marks and (marks := marks_of(self._function, quick=True)) != self._marks:
            names, self._marks = changed_names(self._marks, marks), {}
            warnings.warn(
                f"{names} changed while {self.scheduler.name} was playing, and it keeps the "
                "value that it was compiled with. Call its reset() to take the new one, or "
                "declare the value in @scheduler(settings=...)",
                stacklevel=3,
            )
        super().decide(view, actions)


class Recipe:
    """A scheduler for any network. Calling it with a scenario gives the policy."""

    # Defaults for a pickle that lacks these.
    memory_dtype = "int64"
    defaults: Mapping[str, Value] = MappingProxyType({})

    def __init__(
        self,
        function: Any,
        memory: Any,
        check_bounds: bool,
        memory_dtype: DTypeLike = int,
        settings: Mapping[str, Value] | None = None,
        **options: Any,
    ) -> None:
        self.name, self.memory = function.__name__, memory
        self.memory_dtype, self.defaults = _dtype_name(memory_dtype), checked_defaults(settings)
        self.options = {name: value for name, value in options.items() if value}
        if self.defaults:
            _need_five_arguments(function)
        self.rule = numba.njit(function, nogil=True, boundscheck=check_bounds, error_model="numpy")

    @property
    def __signature__(self) -> inspect.Signature:
        """The registry reads a factory's settings from its signature."""
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        resolve = [] if "resolve" in self.options else ["resolve"]
        names = ["scenario", *self.defaults, *resolve]
        return inspect.Signature([inspect.Parameter(name, kind) for name in names])

    def __call__(self, scenario: Network, **settings: Any) -> Custom:
        """The policy, with these settings in place of the defaults.

        `resolve` is a setting too, unless the decorator has fixed it.
        """
        checks.keys(f"setting of {self.name}", settings, list(self.__signature__.parameters)[1:])
        if (resolve := settings.pop("resolve", None)) is not None:
            checks.choice("resolve", resolve, ("exact", "greedy"))
        values = {key: like_default(key, x, self.defaults[key]) for key, x in settings.items()}
        return Custom(scenario, self, values, resolve)


def _dtype_name(given: Any) -> str:
    for name in ("int64", "float64", "float32"):
        try:
            if given is not None and np.dtype(given) == name:
                return name
        except (TypeError, ValueError):
            break
    raise InputError(f"memory_dtype must be int or float, got {checks.show(given)}")


def _need_five_arguments(function: Callable[..., None]) -> None:
    try:
        inspect.signature(function).bind(*range(5))
    except TypeError:
        raise InputError(
            f"{function.__name__} has settings, so it must take the five arguments "
            "(view, memory, random, actions, settings)"
        ) from None


def scheduler(
    function: Callable[..., None] | None = None,
    *,
    memory: int | Callable[[Any], int] = 0,
    memory_dtype: DTypeLike = int,
    settings: Mapping[str, Value] | None = None,
    choose_relay: bool = False,
    resolve: str | None = None,
    check_bounds: bool = False,
) -> Any:
    """Compile `function(view, memory, random, actions)` into a policy that runs as fast as ours.

    `view.queues`, `view.relayed` and `view.channels` are read-only int64 arrays shaped
    (node, run). The function writes `actions[run]` for every run, and may draw
    `relay_gym.uniform(random, run)`.

    On a mesh `view.queues` is shaped (node, flow, run), `view.channels` (link, run), `view.graph`
    says how they are joined, and the function writes a score into `actions[link, flow, run]`.

    Args:
        memory: Rows of an array shaped (row, run) that lasts through an episode and starts at 0;
            or a function from the scenario to that number.
        memory_dtype: `int` or `float`. Storing a float in `int` memory gives a warning.
        settings: The names and defaults of its parameters, which are numbers or flags. The
            function then takes a fifth argument, a named tuple of their values.
        choose_relay: Whether it uses the actions that name a relay.
        resolve: On a mesh, "exact" (the default) or "greedy".
        check_bounds: Raise on an index out of range, at some cost in speed. Use it to debug.

    Returns:
        A recipe, which stands for the policy with its defaults. `recipe(scenario, **settings)`
        gives the policy with other values.

    Raises:
        InputError: If `memory_dtype` or `settings` cannot be used.

    Example:
        >>> import relay_gym
        >>> @relay_gym.scheduler(settings={"node": 0})
        ... def only(view, memory, random, actions, settings):
        ...     actions[:] = settings.node
        >>> only(relay_gym.load_scenario("three-relay"), node=2).settings()
        {'node': 2}
    """

    def decorate(function: Callable[..., None]) -> Recipe:
        options = {"choose_relay": choose_relay, "resolve": resolve}
        return Recipe(function, memory, check_bounds, memory_dtype, settings, **options)

    return decorate if function is None else decorate(function)
