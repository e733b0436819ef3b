"""Keywords that several functions or commands take, spelt out once and carried as one value."""

import functools
import inspect
from collections.abc import Callable
from typing import TypeVar

Returned = TypeVar("Returned")


def bundles(
    **makers: Callable[..., object],
) -> Callable[[Callable[..., Returned]], Callable[..., Returned]]:
    """Return a decorator that spells out some of a function's parameters as keywords.

    Under `@bundles(plan=Plan)`, callers give the arguments of `Plan` as keywords, and the function
    gets `plan=Plan(...)`. Its signature shows those keywords, for `help` and the command line.
    """

    def decorate(function: Callable[..., Returned]) -> Callable[..., Returned]:
        own = inspect.signature(function)
        taken = {name: inspect.signature(make).parameters for name, make in makers.items()}
        parameters = []
        for name, parameter in own.parameters.items():
            bundled = [p.replace(kind=p.KEYWORD_ONLY) for p in taken.get(name, {}).values()]
            parameters += bundled or [parameter]

        @functools.wraps(function)
        def wrapper(*arguments: object, **keywords: object) -> Returned:
            made = {
                name: make(**{key: keywords.pop(key) for key in taken[name] if key in keywords})
                for name, make in makers.items()
            }
            return function(*arguments, **keywords, **made)

        vars(wrapper)["__signature__"] = own.replace(parameters=parameters)
        wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
        return wrapper

    return decorate
