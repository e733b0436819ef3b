"""Keywords that several functions or commands take, spelt out once and carried as one value."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar

Returned = TypeVar("Returned")


def bundles(
    **makers: Callable[..., Any],
) -> Callable[[Callable[..., Returned]], Callable[..., Returned]]:
    """Replace each named parameter by the parameters of its maker, whose result it then gets."""

    def decorate(function: Callable[..., Returned]) -> Callable[..., Returned]:
        own = inspect.signature(function)
        taken = {name: inspect.signature(make).parameters for name, make in makers.items()}
        parameters = []
        for name, parameter in own.parameters.items():
            bundled = [p.replace(kind=p.KEYWORD_ONLY) for p in taken.get(name, {}).values()]
            parameters += bundled or [parameter]

        @functools.wraps(function)
        def wrapper(*arguments: Any, **keywords: Any) -> Returned:
            made = {
                name: make(**{key: keywords.pop(key) for key in taken[name] if key in keywords})
                for name, make in makers.items()
            }
            return function(*arguments, **keywords, **made)

        wrapper.__signature__ = own.replace(parameters=parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {each.name: each.annotation for each in parameters}
        return wrapper

    return decorate
