# Written by `make contract`. Do not edit.
# A copy of rismask.base.errors.
"""The error that bad input raises, and safe ways to quote that input."""

import difflib
import reprlib
from collections.abc import Collection, Iterable

_BRIEF = reprlib.Repr()
_BRIEF.maxlevel = 2
_BRIEF.maxlist = 4
_BRIEF.maxdict = 3
_BRIEF.maxstring = 40


class InputError(ValueError):
    """Input that cannot be used. `field` is its dotted name, as in a request body."""

    def __init__(self, field: str, reason: str) -> None:
        super().__init__(field, reason)
        self.field = field
        self.reason = reason

    def __str__(self) -> str:
        return f"{self.field}: {self.reason}"

    def within(self, parent: str) -> "InputError":
        """The same error, as seen from the object that holds the field."""
        return InputError(f"{parent}.{self.field}", self.reason)


def brief(value: object) -> str:
    """A short, printable quotation of a value of any size."""
    return _BRIEF.repr(value)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about a misspelt word."""
    known = list(known)
    close = difflib.get_close_matches(word[:60], known, n=1)
    if close:
        return f"did you mean '{close[0]}'?"
    return f"expected one of {', '.join(known)}" if known else "expected none"


def unknown_field(given: Iterable[str], known: Collection[str]) -> InputError:
    """The error for the first of the given names that is not known."""
    unknown = next(name for name in given if name not in known)
    name = unknown if unknown.isidentifier() and len(unknown) <= 40 else brief(unknown)
    return InputError(name, f"is not a known field; {suggestion(unknown, known)}")
