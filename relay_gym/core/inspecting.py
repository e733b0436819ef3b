"""Finding where a user's compiled function stores a float in an array of whole numbers.

Numba cuts the fraction off without a word. Private: only its typed intermediate form (`ir`,
`type_annotation`, `get_call_template`) shows this. See tests/core/test_numba_internals.py.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numba
from numba import types
from numba.core import ir
from numba.core.dispatcher import Dispatcher

_NEW_ARRAYS = ("arrayexpr", "binop", "unary")
_COPYING_METHODS = ("copy", "astype")
_VIEWING_FUNCTIONS = ("enumerate", "zip", "reshape", "ravel", "transpose", "asarray")

TypeMap = Mapping[str, types.Type]
"""The type that Numba inferred for each variable of a function."""


class Cut(NamedTuple):
    """A line that stores a float in the whole numbers of this argument."""

    argument: str
    file: str
    line: int


def cut_floats(
    function: object, arguments: Sequence[object], watched: Mapping[int, str]
) -> list[Cut]:
    """Return the lines of a jitted function, or of its jitted helpers, that cut a float.

    Args:
        function: The user's function. One that is not jitted has no such lines.
        arguments: The function is compiled for their types.
        watched: A name for each argument to watch, by its position.
    """
    if not isinstance(function, Dispatcher):
        return []
    try:
        folded = function.get_call_template(tuple(map(numba.typeof, arguments)), {})[2]
    except numba.NumbaError:  # raised again where the function is first called
        return []
    return sorted(set(_cuts(function, tuple(folded), watched, ())))


def _holds(kind: types.Type, number: type) -> bool:
    """Whether this type is such a number, or an array, list or tuple with one."""
    if isinstance(kind, types.BaseTuple):
        return any(_holds(member, number) for member in kind)
    return isinstance(getattr(kind, "dtype", kind), number)


def _viewed(value: object, type_of: TypeMap) -> list[ir.Var]:
    """The variables whose memory the right-hand side of an assignment may share."""
    if isinstance(value, ir.Var):
        return [value]
    if not isinstance(value, ir.Expr) or value.op in _NEW_ARRAYS:
        return []
    if value.op == "getattr" and value.attr in _COPYING_METHODS:
        return []
    if value.op in ("getitem", "static_getitem"):
        return [value.value]
    if value.op == "call":
        called = type_of[value.func.name]
        name = getattr(getattr(called, "typing_key", None), "__name__", "")
        if not isinstance(called, types.Dispatcher) and name not in _VIEWING_FUNCTIONS:
            return [value.func]  # a method of a watched array is watched
    return list(value.list_vars())


def _views(
    statements: list[ir.Stmt], type_of: TypeMap, watched: Mapping[int, str]
) -> dict[str, str]:
    """For each variable that is a watched argument or a view of one, that argument's name."""
    assignments = [
        each
        for each in statements
        if isinstance(each, ir.Assign)
        and not isinstance(type_of[each.target.name], types.Number | types.Boolean)
    ]
    views = {
        each.target.name: watched[each.value.index]
        for each in assignments
        if isinstance(each.value, ir.Arg) and each.value.index in watched
    }
    known = 0
    while known < len(views):
        known = len(views)
        for each in assignments:
            for source in _viewed(each.value, type_of):
                if source.name in views:
                    views.setdefault(each.target.name, views[source.name])
    return views


def _stored(statement: ir.Stmt, type_of: TypeMap) -> tuple[ir.Var, ir.Var] | None:
    """The variable that a statement writes into and the one that it writes, if it does."""
    if isinstance(statement, ir.SetItem | ir.StaticSetItem):
        return statement.target, statement.value
    value = getattr(statement, "value", None)
    if isinstance(value, ir.Expr) and value.op == "inplace_binop":
        return value.lhs, value.rhs
    if isinstance(value, ir.Expr) and value.op == "call" and value.args:
        called = type_of[value.func.name]
        if isinstance(called, types.BoundFunction) and "fill" in str(called.typing_key):
            return value.func, value.args[0]
    return None


def _cuts(
    function: "Dispatcher[Callable[..., object]]",
    signature: tuple[types.Type, ...],
    watched: Mapping[int, str],
    callers: tuple[object, ...],
) -> Iterator[Cut]:
    """Yield the cuts in one typed function, and in those that it passes a watched array to."""
    typed = getattr(function.overloads.get(signature), "type_annotation", None)
    if typed is None or isinstance(typed, str) or function in callers:  # text, if from a cache
        return
    type_of = typed.typemap
    statements = [each for block in typed.blocks.values() for each in block.body]
    views = _views(statements, type_of, watched)
    for statement in statements:
        if (stored := _stored(statement, type_of)) and stored[0].name in views:
            target, source = (type_of[each.name] for each in stored)
            array = getattr(target, "this", target)  # `fill` is a method, bound to its array
            if _holds(array, types.Integer) and _holds(source, types.Float):
                yield Cut(views[stored[0].name], statement.loc.filename, statement.loc.line)
        call = getattr(statement, "value", None)
        if isinstance(call, ir.Expr) and call.op == "call":
            called = type_of[call.func.name]
            if isinstance(called, types.Dispatcher) and call in typed.calltypes:
                callee = typed.calltypes[call]
                names = list(callee.pysig.parameters) if callee.pysig else []
                places = [*enumerate(call.args)]
                places += [(names.index(key), each) for key, each in call.kws if key in names]
                passed = {place: views[each.name] for place, each in places if each.name in views}
                yield from _cuts(called.dispatcher, callee.args, passed, (*callers, function))
