"""Dataclasses that only the type checker holds frozen, for the dozen that every solve makes.

To set the fields of a truly frozen one takes twice as long, which adds up to a twentieth of a small solve.
"""

from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

Record = TypeVar("Record")


@dataclass_transform(frozen_default=True)
def record(kind: type[Record]) -> type[Record]:
    return dataclass(kind, unsafe_hash=True)
