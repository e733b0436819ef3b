"""A speed-up for long jobs on small networks, which changes no result.

A kernel loops over nodes, and within that over runs. Here it is compiled again for one exact shape
of batch, and called on one run (a *lane*) at a time. Its loops over runs then vanish and those over
nodes unroll. What is left is a single pass over the runs, which vectorises and keeps a run's
numbers in registers. Compiling takes some seconds, and is cached.

Only `workers.play` uses this module.
"""

import functools
import inspect
import json
import math
from collections.abc import Callable, Iterable, Sequence

import numba
import numpy as np
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context
from numba.extending import intrinsic

from relay_gym.core.jit import Ints, entry, inlined, pointer, source_digest
from relay_gym.core.network import Network
from relay_gym.evaluation.simulation import Simulation
from relay_gym.policies.policy import Policy
from relay_gym.scenarios.kinds import kind_of

UNROLLABLE = ("relay_gym.relay.rules:step", "relay_gym.baselines.relay.mws:max_weight")
"""The entries that gain. Each treats its runs apart, and no two of its arrays overlap."""
LANES = 128
"""The runs in an unrolled batch."""
MAX_CHANNELS = 8
"""The numbers of a larger network do not fit in the registers."""
WORTH_UNROLLING = 2_000_000
"""The slots, over all runs, from which a job repays the compiling."""

Shapes = list["Shapes"] | dict[str, list[int]] | None
"""The shapes of a kernel's arguments in JSON: a list for a tuple, and a dictionary for an array."""

_bodies: dict[str, Callable[..., None]] = {}


def is_worth_unrolling(policy: Policy, network: Network, runs: int, slots: int) -> bool:
    """Return whether this job should be played by `UnrolledSimulation`, in blocks of `LANES`."""
    is_long = policy.compiled and runs >= LANES and runs * slots >= WORTH_UNROLLING
    is_plain = network.sees_all and not network.traces
    is_known = _name(kind_of(network).step) in UNROLLABLE
    return is_long and is_plain and is_known and len(network.mean_capacities()) <= MAX_CHANNELS


class UnrolledSimulation(Simulation):
    """A simulation that unrolls what kernels it can, if it has just `LANES` runs."""

    def _link(self) -> None:
        if len(self.scenarios) == LANES and all(each is self.network for each in self.scenarios):
            traffic = self.state.traffic  # all lanes can read one copy of the chances
            shared = traffic._replace(
                channel_chances=_first_run(traffic.channel_chances),
                arrival_chances=_first_run(traffic.arrival_chances),
            )
            self.state = self.state._replace(traffic=shared)
        super()._link()

    def _pointer(self, function: Callable[..., None], *arguments: object) -> object:
        if len(self.scenarios) == LANES and _name(function) in UNROLLABLE:
            function = by_lanes(function, LANES, *arguments)
        return pointer(function, *arguments)


def _name(function: Callable[..., None]) -> str:
    return f"{function.__module__}:{function.__name__}"


def _first_run(chances: Ints) -> Ints:
    first = chances[..., :1].copy()
    first.flags.writeable = False
    return first


def by_lanes(function: Callable[..., None], runs: int, *arguments: object) -> Callable[..., None]:
    """Return a rule or a step, compiled for arguments of just these shapes.

    An array is taken to have runs on its last axis if that axis is `runs` long.
    """
    name = _name(function)
    if name not in _bodies:
        _bodies[name] = inlined(inspect.unwrap(function))
    version = source_digest(function.__module__, True)
    return _lane_loop(json.dumps([name, version, runs, _shapes(arguments)]))


def _shapes(value: object) -> Shapes:
    if isinstance(value, tuple):
        return [_shapes(member) for member in value]
    return {"shape": list(value.shape)} if isinstance(value, np.ndarray) else None


@functools.cache
def _lane_loop(layout: str) -> Callable[..., None]:
    """The cache on disk tells closures apart by their cells, so `layout` has the version too."""
    _, _, runs, shapes = json.loads(layout)

    def step(state: object, actions: Ints) -> None:
        for run in range(runs):
            _call_on_lane((state, actions), run, layout)

    def rule(view: object, memory: object, random: object, actions: Ints) -> None:
        for run in range(runs):
            _call_on_lane((view, memory, random, actions), run, layout)

    return entry(step) if len(shapes) == 2 else entry(rule)


@intrinsic(prefer_literal=True)
def _call_on_lane(
    typing: Context, arguments: types.BaseTuple, run: types.Integer, layout: types.StringLiteral
) -> tuple[object, object]:
    """Call a function on copies of one run's cells, and write back those that it may change.

    Private: `cgutils`, `make_array` and `get_function`. Only so do arrays get shapes that the
    compiler knows, and cells that it can keep in registers, since nothing else points to them.
    """
    name, _, runs, all_shapes = json.loads(layout.literal_value)
    function = typing.resolve_value_type(_bodies[name])
    signature = function.get_call_type(typing, tuple(arguments), {})

    def generate(
        context: BaseContext, builder: IRBuilder, _: object, values: Sequence[Value]
    ) -> None:
        batch, lane, _layout = values
        to_write_back = []

        def constants(numbers: Iterable[int]) -> list[Value]:
            return [context.get_constant(numba.intp, number) for number in numbers]

        def copy_cells(kind: types.Array, data: Value, count: int) -> Value:
            first = builder.gep(data, [lane])
            local = cgutils.alloca_once(builder, context.get_data_type(kind.dtype), count)
            for cell in range(count):
                copy = builder.gep(local, constants([cell]))
                original = builder.gep(first, constants([runs * cell]))
                builder.store(builder.load(original), copy)
                if kind.mutable:
                    to_write_back.append((copy, original))
            return local

        def lane_of(kind: types.Type, value: Value, shapes: Shapes) -> Value:
            if isinstance(shapes, list):
                members = map(lane_of, kind, cgutils.unpack_tuple(builder, value), shapes)
                return context.make_tuple(builder, kind, list(members))
            if shapes is None:
                return value
            array, shape = context.make_array(kind)(context, builder, value), shapes["shape"]
            if shape[-1] == runs:
                shape = [*shape[:-1], 1]
                array.data = copy_cells(kind, array.data, math.prod(shape))
            size = np.dtype(str(kind.dtype)).itemsize
            strides = [size * math.prod(shape[axis + 1 :]) for axis in range(len(shape))]
            array.shape = cgutils.pack_array(builder, constants(shape))
            array.strides = cgutils.pack_array(builder, constants(strides))
            return array._getvalue()

        lane_arguments = cgutils.unpack_tuple(builder, lane_of(arguments, batch, all_shapes))
        context.get_function(function, signature)(builder, lane_arguments)
        for copy, original in to_write_back:
            builder.store(builder.load(copy), original)

    return numba.void(arguments, numba.intp, layout), generate
