"""Users' own compiled schedulers.

`scheduler` turns a function into a `Recipe`, and a recipe makes a `Custom` policy for a network.
The function writes raw actions, as an agent does, and the network's interface decodes them.
"""

import collections
import contextlib
import functools
import inspect
import keyword
import numbers
import warnings
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import DTypeLike

from relay_gym import checks
from relay_gym.checks import InputError
from relay_gym.core.inspecting import cut_floats
from relay_gym.core.interface import RESOLVES, action_flags
from relay_gym.core.jit import Ints, Words
from relay_gym.core.network import Network
from relay_gym.core.protocols import Numbers, Rule, View
from relay_gym.core.streams import new_streams
from relay_gym.policies.compiled import CompiledDecider, Scheduler, WrongActionError
from relay_gym.policies.constants import changed_names, fingerprints_of, recompile_if_stale
from relay_gym.policies.policy import Decider
from relay_gym.scenarios.resolve import ScenarioLike, load_scenario

Value = bool | int | float
"""What a setting can be."""
RESERVED = ("scenario", "resolve", "guard", "name", "env", "seed")
"""Keywords of a recipe and of `baselines.make`, where a setting of that name could not be given."""
UserFunction = Callable[..., None]
"""`function(view, memory, random, actions)`, then `settings` and `solver` if it asks for them."""

Shape = int | tuple[int, ...]
_WATCHED_ARGUMENTS = {1: "memory", 3: "actions"}
_REMEDIES = {
    "memory": "Give memory_dtype=float to keep the fraction, or write int(...) to drop it",
    "actions": "An action is a whole number, so write int(...) if that is meant",
}


class CustomState(NamedTuple):
    """What a user's function works on, in one batch."""

    memory: Numbers  # (..., run)
    decoder: object  # on a mesh, the solver
    raw_actions: Numbers  # what the function writes
    settings: tuple[Value, ...] = ()  # unnamed, so that a cached kernel's types can be stored


@functools.cache
def _settings_type(names: tuple[str, ...]) -> Callable[..., tuple[Value, ...]]:
    return collections.namedtuple("Settings", names)


@functools.cache
def _compile_rule(
    function: UserFunction,
    decode: Callable[..., bool],
    setting_names: tuple[str, ...],
    has_solver: bool,
    version: Hashable,
) -> Rule[View, CustomState]:
    """Return a kernel that calls this version of the user's function, and decodes its output."""
    settings_type, has_settings = _settings_type(setting_names), bool(setting_names)

    def rule(view: View, state: CustomState, random: Words, actions: Ints) -> None:
        memory, decoder, raw_actions, values = state
        # The flags are constants to Numba, which compiles only the branch that is taken.
        if has_settings:
            if has_solver:
                function(view, memory, random, raw_actions, settings_type(*values), decoder)
            else:
                function(view, memory, random, raw_actions, settings_type(*values))
        elif has_solver:
            function(view, memory, random, raw_actions, decoder)
        else:
            function(view, memory, random, raw_actions)
        if not decode(view, decoder, raw_actions, actions):
            raise WrongActionError

    return numba.njit(rule, nogil=True)


class Custom(Scheduler[Network, View, CustomState]):
    """A recipe's policy for one network and one choice of its settings."""

    may_raise = True

    def __init__(
        self, scenario: Network, recipe: "Recipe", values: Mapping[str, Value], resolve: str | None
    ) -> None:
        super().__init__(scenario)
        self.name = recipe.name + "".join(f":{name}={value}" for name, value in values.items())
        self.function, self._has_solver = recipe.rule, recipe.has_solver
        self._rows, self._dtype = recipe.memory, recipe.memory_dtype
        self._values = {**recipe.defaults, **values}
        # Where only one link sends there is nothing to resolve: greedy is exact.
        can_resolve = "resolve" in self.kind.interface.OPTIONS
        if recipe.has_solver and not can_resolve:
            raise InputError(f"{recipe.name} has solver=True, so it needs a mesh")
        self._resolve_option = {"resolve": resolve} if resolve and can_resolve else {}
        options = {**recipe.options, **self._resolve_option}
        self._action_interface = self.kind.interface(scenario, **options)
        self.action_options = action_flags(self._action_interface.options)
        self._update_rule()
        self._warn_of_cut_floats()

    def _update_rule(self) -> None:
        version, decode = recompile_if_stale(self.function), self._action_interface.decode
        names = tuple(self._values)
        self.rule = _compile_rule(self.function, decode, names, self._has_solver, version)

    def _warn_of_cut_floats(self) -> None:
        runs, space = 2, self._action_interface.observation_space
        state = self.new_memory(self.scenario, runs)
        view = self._action_interface.view_from(np.zeros((runs, *space.shape), space.dtype))
        arguments: list[object] = [view, state.memory, new_streams(runs), state.raw_actions]
        if self._values:
            arguments.append(_settings_type(tuple(self._values))(*state.settings))
        if self._has_solver:
            arguments.append(state.decoder)
        for cut in cut_floats(self.function, arguments, _WATCHED_ARGUMENTS):
            warnings.warn(
                f"{self.name} stores a float in whole-number {cut.argument} ({cut.file}, line "
                f"{cut.line}), which cuts off its fraction. {_REMEDIES[cut.argument]}",
                stacklevel=4,
            )

    def settings(self) -> dict[str, object]:
        """Return the values of its settings, and `resolve` if that was given as one."""
        return {**self._values, **self._resolve_option}

    @property
    def schedules(self) -> str | None:
        """On a mesh, whether its scores become "exact" or "greedy" schedules."""
        return self._action_interface.options.get("resolve")

    def deciders(self, scenario: Network, runs: int) -> list[Decider]:
        """Return a decider for a batch, after compiling again if an outside value has changed."""
        self._update_rule()
        return [_CustomDecider(self, self.new_memory(scenario, runs), runs)]

    def new_memory(self, scenario: Network, runs: int) -> CustomState:
        """Return the state of a batch, with the user's memory at 0."""
        rows = self._rows(scenario) if callable(self._rows) else self._rows
        sizes = checks.listed("memory", rows) if checks.is_list(rows) else [rows]
        memory = np.zeros([*(checks.whole("memory", size, 0) for size in sizes), runs], self._dtype)
        decoder, raw_actions = self._action_interface.new_action_buffers(runs)
        return CustomState(memory, decoder, raw_actions, tuple(self._values.values()))

    def clear(self, state: CustomState, runs: Ints) -> None:
        """Set these runs' memory to 0."""
        state.memory[..., runs] = 0

    def explain(self, state: CustomState) -> None:
        """Raise the error that names the bad action which the function wrote."""
        self._action_interface.raise_for_actions(state.raw_actions, f"the actions of {self.name}")


class _CustomDecider(CompiledDecider[Network, CustomState]):
    """Warns once if an outside value changes during play.

    It does not compile again, as a value that changed in every slot would make that too slow.
    """

    def __init__(self, policy: Custom, state: CustomState, runs: int) -> None:
        super().__init__(policy, state, runs)
        self._function = policy.function
        self._watched = fingerprints_of(policy.function, quick=True)

    def decide(self, view: View, actions: Ints) -> None:
        current = fingerprints_of(self._function, quick=True) if self._watched else {}
        if current != self._watched:
            names, self._watched = changed_names(self._watched, current), {}
            warnings.warn(
                f"{names} changed while {self.scheduler.name} was playing, and it keeps the "
                "value that it was compiled with. Call its reset() to take the new one, or "
                "declare the value in @scheduler(settings=...)",
                stacklevel=3,
            )
        super().decide(view, actions)


class Recipe:
    """A user's scheduler before it has a network. Calling it with a scenario gives the policy.

    Its arguments are those of `scheduler`, and `options` are those of them that an environment has.
    """

    def __init__(
        self,
        function: UserFunction,
        memory: Shape | Callable[..., Shape],
        check_bounds: bool,
        memory_dtype: DTypeLike = int,
        settings: Mapping[str, Value] | None = None,
        solver: bool = False,
        **options: object,
    ) -> None:
        self.name, self.memory = function.__name__, memory
        self.memory_dtype, self.defaults = _dtype_name(memory_dtype), _checked_defaults(settings)
        self.has_solver = checks.flag("solver", solver)
        self.options = {name: value for name, value in options.items() if value}
        _check_arguments(function, bool(self.defaults), self.has_solver)
        self.rule = numba.njit(function, nogil=True, boundscheck=check_bounds, error_model="numpy")

    @property
    def __signature__(self) -> inspect.Signature:
        """The registry reads a factory's settings from its signature."""
        kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
        resolve = [] if "resolve" in self.options else ["resolve"]
        names = ["scenario", *self.defaults, *resolve]
        return inspect.Signature([inspect.Parameter(name, kind) for name in names])

    def __call__(self, scenario: ScenarioLike, **settings: object) -> Custom:
        """Return the policy for a network, with these settings in place of the defaults.

        `resolve` is a setting too, unless the decorator has fixed it.
        """
        checks.keys(f"setting of {self.name}", settings, list(self.__signature__.parameters)[1:])
        choice = settings.pop("resolve", None)
        resolve = None if choice is None else checks.choice("resolve", choice, RESOLVES)
        values = {key: _like_default(key, x, self.defaults[key]) for key, x in settings.items()}
        return Custom(load_scenario(scenario), self, values, resolve)


def _as_builtin(name: str, value: object) -> Value:
    """Return a Python flag, a whole number that fits into int64, or else a finite float."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if isinstance(value, numbers.Integral) and abs(int(value)) < 2**63:
        return int(value)
    return checks.number(name, value)


def _checked_defaults(settings: Mapping[str, Value] | None) -> dict[str, Value]:
    """Return the decorator's `settings` as plain numbers and flags, or refuse them."""
    if settings is None:
        return {}
    if not isinstance(settings, Mapping):
        raise InputError(
            f'settings must give names and defaults, as {{"alpha": 0.1}} does, '
            f"got {checks.show(settings)}"
        )
    for name in settings:
        is_name = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
        if not is_name or name.startswith("_") or name in RESERVED:
            raise InputError(
                "a setting's name must be a Python name that starts with a letter, and none of "
                f"{', '.join(RESERVED)}; got {name!r}"
            )
    return {name: _as_builtin(name, value) for name, value in settings.items()}


def _like_default(name: str, value: object, default: Value) -> Value:
    """Return the value in its default's type, which needs no compiling, unless that cuts it."""
    if isinstance(default, bool):
        return checks.flag(name, value)
    number = checks.number(name, value)
    if isinstance(default, int) and number.is_integer():
        return _as_builtin(name, int(value if isinstance(value, numbers.Integral) else number))
    return number


def _dtype_name(dtype: DTypeLike | None) -> str:
    with contextlib.suppress(TypeError, ValueError):
        if dtype is not None and np.dtype(dtype) in (np.int64, np.float64, np.float32):
            return np.dtype(dtype).name
    raise InputError(f"memory_dtype must be int or float, got {checks.show(dtype)}")


def _check_arguments(function: UserFunction, has_settings: bool, has_solver: bool) -> None:
    """Refuse a function that cannot take the further arguments that its decorator asks for."""
    extras = ["settings"] * has_settings + ["solver"] * has_solver
    if not extras:
        return
    names = ["view", "memory", "random", "actions", *extras]
    try:
        inspect.signature(function).bind(*names)
    except TypeError:
        raise InputError(
            f"{function.__name__} has {' and '.join(extras)}, so it must take the "
            f"{'five' if len(extras) == 1 else 'six'} arguments ({', '.join(names)})"
        ) from None


def scheduler(
    function: UserFunction | None = None,
    *,
    memory: Shape | Callable[..., Shape] = 0,
    memory_dtype: DTypeLike = int,
    settings: Mapping[str, Value] | None = None,
    solver: bool = False,
    choose_relay: bool = False,
    resolve: str | None = None,
    check_bounds: bool = False,
) -> Any:
    """Compile `function(view, memory, random, actions)` into a policy that runs as fast as ours.

    `view.queues`, `view.relayed` and `view.channels` are read-only int64 arrays shaped
    (node, run). Row 0 is the source, so that of `view.relayed` is all 0. The function writes
    `actions[run]` for every run, and may draw `relay_gym.uniform(random, run)`.

    On a mesh `view.queues` is shaped (node, flow, run), `view.channels` (link, run), `view.graph`
    says how they are joined, and the function writes a score into `actions[link, flow, run]`.
    Nodes are indices into `mesh.labels`, and `view.conflicts` (link, link) is True where two links
    cannot send together, and on the diagonal. Under partial sensing in `evaluate`, `view.seen`
    (2, link, run) has each channel's last report and its age, and otherwise it is None.
    `relay_gym.toolkit` has the arguments' types, which are optional: `MeshView`, `RelayView`,
    `ScheduleSolver`, and the arrays `Ints`, `Floats` and `Words`.

    A lossy mesh also has `view.buffers` (node,), with 2⁶² for no limit, `view.deadlines` (flow,)
    and `view.slots_left` (node, flow, run), both with 0 for none. On any other mesh these three
    are None, so a function that indexes them compiles only for lossy meshes.

    Args:
        function: The rule. Leave it out to get a decorator with the other arguments.
        memory: The size of an array that lasts through an episode and starts at 0. A number gives
            the shape (row, run), and a tuple such as (nodes, flows) gives (node, flow, run). Or a
            function from the scenario to either.
        memory_dtype: `int` or `float`. Storing a float in `int` memory gives a warning.
        settings: The names and defaults of its parameters, which are numbers or flags. The
            function then takes a fifth argument, a named tuple of their values.
        solver: On a mesh, whether the function takes a last argument to pass to
            `relay_gym.toolkit.best_schedule`, and so learn which links would be scheduled.
        choose_relay: Whether it uses the actions that name a relay.
        resolve: On a mesh, "exact", "greedy" or "auto". By default exact wherever possible.
        check_bounds: Raise on an index out of range, at some cost in speed. Use it to debug.

    Returns:
        A recipe, which stands for the policy with its defaults. `recipe(scenario, **settings)`
        gives the policy with other values.

    Raises:
        InputError: If `memory_dtype` or `settings` cannot be used, or the function lacks the
            argument for its settings or its solver.

    Note:
        **Speed.** Put the loop over runs innermost, and choose with `a if test else b`. The
        compiler then uses vector instructions.

        **Fractions.** Storing a float in `int` memory, or in the relay network's `actions`, cuts
        off its fraction, and you get a warning with the line. Write `int(x)` where you mean that.
        The check follows views and `numba.njit` helpers, but not a helper loaded from Numba's cache
        or a NumPy function's `out`.

        **Settings.** `baselines.make(recipe, env, alpha=0.2)` sets a value too. A new value needs
        no compiling, except the first fraction given for a whole-number default, which is then
        passed as a float. An unknown setting is refused. A value's range is yours to check, and the
        function may raise an error.

        **Globals.** Numba compiles in, as constants, the globals, closure variables and modules'
        attributes that the function and its `numba.njit` helpers read. If one has changed, they are
        compiled again when the policy is next made, evaluated or `reset()`. A change between two
        calls of `predict` gives a warning instead, unless it is inside an array of over 64 KiB,
        which is compared only at those times. Results record neither such values nor the code, and
        a sweep that resumes does not notice that they changed, so keep parameters in `settings`.

    Example:
        >>> import relay_gym
        >>> @relay_gym.scheduler(settings={"node": 0})
        ... def only(view, memory, random, actions, settings):
        ...     actions[:] = settings.node
        >>> only("three-relay", node=2).settings()
        {'node': 2}
    """

    def decorate(function: UserFunction) -> Recipe:
        options = {"choose_relay": choose_relay, "resolve": resolve}
        return Recipe(function, memory, check_bounds, memory_dtype, settings, solver, **options)

    return decorate if function is None else decorate(function)
