"""Public functions in two steps, so that a server can learn what a call costs before it pays for it."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Generic, ParamSpec, Protocol, TypeVar, cast, get_args

from rismask.base.errors import InputError, unknown_field
from rismask.base.records import record

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)


@record
class Work(Generic[Result_co]):
    """A call whose sizes have been checked, and for which nothing large has been allocated."""

    run: Callable[[], Result_co]
    cost_ns: float  # roughly, of one core
    num_cells: int
    cells_field: str  # the field that sets `num_cells`
    open_ended: bool = False  # it may search for a proof, at a cost that only shows as it goes


class Capability(Protocol[Arguments, Result_co]):
    def __call__(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Result_co: ...

    def prepare(self, *args: Arguments.args, **kwargs: Arguments.kwargs) -> Work[Result_co]: ...


class ArgumentError(InputError, TypeError):
    """An unknown or missing keyword, which is a bad field to a request and a bad call to Python."""


def capability(describe: Callable[Arguments, Work[Result]]) -> Capability[Arguments, Result]:
    """A function that does the work which `describe` returns. Its `prepare` stops before that."""
    signature = inspect.signature(describe)
    known = signature.parameters.keys()
    required = [
        (place, name)
        for place, (name, parameter) in enumerate(signature.parameters.items())
        if parameter.default is parameter.empty
    ]

    def prepare(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Work[Result]:
        if not kwargs.keys() <= known:
            raise ArgumentError(*unknown_field(kwargs, known).args)
        for place, name in required:
            if place >= len(args) and kwargs.get(name) is None:
                raise ArgumentError(name, "is required")
        return describe(*args, **kwargs)

    @wraps(describe)
    def call(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        return prepare(*args, **kwargs).run()

    (result,) = get_args(signature.return_annotation)
    vars(call).update(prepare=prepare, __signature__=signature.replace(return_annotation=result))
    return cast(Capability[Arguments, Result], call)
