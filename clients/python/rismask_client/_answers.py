"""The service's answers as objects. `raw` is the JSON, with any field that a newer service has added."""

from collections.abc import Iterable
from typing import NamedTuple

from numpy.typing import ArrayLike

from rismask_client._answer_parts import Json as Json
from rismask_client._answer_parts import Record
from rismask_client._generated.answers import *  # noqa: F403
from rismask_client._generated.answers import Note as Note
from rismask_client._generated.masks import Mask as Mask


class Listing(list[Record]):
    """A list that also has the answer's `warnings` and `notes`."""

    def __init__(self, items: Iterable[Record], warnings: list[str], notes: Iterable[Note] = ()) -> None:
        super().__init__(items)
        self.warnings, self.notes = warnings, list(notes)


class Reading(NamedTuple):
    """What a `measure` callback gives back when it has a background as well as the CSI."""

    csi: ArrayLike
    background: ArrayLike | None = None


class SurfaceLog(NamedTuple):
    """A table in CSV, and the cursor of the next older one, if there is one."""

    text: str
    next_cursor: str | None
