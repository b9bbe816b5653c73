"""An operation as a method of the sync client, and of the async one. The client takes each of its steps."""

import inspect
from collections.abc import Callable, Coroutine
from functools import wraps
from typing import Any, Concatenate, ParamSpec

from rismask_client._flow import Flow, Result

Arguments = ParamSpec("Arguments")


def blocking(
    operation: Callable[Arguments, Flow[Result]],
) -> Callable[Concatenate[Any, Arguments], Result]:
    @wraps(operation)
    def method(self: Any, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        flow, reply = operation(*args, **kwargs), None
        while True:
            try:
                step = flow.send(reply)
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
            reply = self._take(step)

    return _with_self(method, operation)


def awaitable(
    operation: Callable[Arguments, Flow[Result]],
) -> Callable[Concatenate[Any, Arguments], Coroutine[Any, Any, Result]]:
    @wraps(operation)
    async def method(self: Any, /, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        flow, reply = operation(*args, **kwargs), None
        while True:
            try:
                step = flow.send(reply)
            except StopIteration as end:
                return end.value  # type: ignore[no-any-return]
            reply = await self._take(step)

    return _with_self(method, operation)


def _with_self(method: Result, operation: Callable[..., Any]) -> Result:
    """Make `help` show the operation's parameters, of which it would take the first for `self`."""
    this = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    vars(method)["__signature__"] = inspect.Signature(
        [this, *inspect.signature(operation).parameters.values()]
    )
    return method
