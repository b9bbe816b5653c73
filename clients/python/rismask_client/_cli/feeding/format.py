"""What all formats share: text comes in pieces, and holds readings among much else."""

import json
import math
import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from rismask_client._cli.feeding.sources import MOST_BYTES, Piece

_MOST_CAUSES, _SAMPLE, _LONGEST_NAME = 32, 100, 128
_NUMBER = re.compile(r"\s*([+-]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?)\s*(?:dbm|dbfs|db)?\s*", re.IGNORECASE)
_UPLINK = re.compile(r"(?<![a-z])(pusch|pucch|srs|ul|uplink)(?![a-z])", re.IGNORECASE)


class Reading(NamedTuple):
    user: str
    power_db: float
    stamp_s: float | None = None  # on the source's clock


@dataclass(frozen=True)
class Told:
    """What the flags say. Each is None unless given."""

    metric: str | None = None
    user_field: str | None = None
    time_field: str | None = None
    columns: tuple[str, ...] | None = None


class Unusable(Exception):
    """Its text says what was seen in place of a reading."""


class Ordinary(Unusable):
    """It is no reading, and no sign of a fault either."""


class Format(ABC):
    greeting: str | None = None  # for a WebSocket
    prompt_s = 0.25  # within which its records arrive after their own times

    def __init__(self, told: Told) -> None:
        self.told, self.metric = told, told.metric
        self.passed = Counter[str]()  # what was seen and not used
        self.sample = ""  # of the first text since a reading
        self.fault: str | None = None  # the first in the last piece
        self._rest = ""

    def read(self, piece: Piece) -> list[Reading]:
        self.sample = self.sample or piece.text.strip()[:_SAMPLE]
        self._rest, self.fault = "" if piece.is_start else self._rest, None
        if len(self._rest) > MOST_BYTES:
            self.passed_over(Unusable(f"a record of over {MOST_BYTES >> 20} MiB"))
            self._rest = ""
        readings: list[Reading] = []
        for unit in self._units(piece):
            try:
                readings += self._readings(unit)
            except Unusable as cause:
                self.passed_over(cause)
        return readings

    def passed_over(self, error: Unusable) -> None:
        cause = str(error)
        self.fault = self.fault or (None if isinstance(error, Ordinary) else cause)
        self.passed[cause if cause in self.passed or len(self.passed) < _MOST_CAUSES else "other things"] += 1

    @property
    def is_uplink(self) -> bool:
        return bool(_UPLINK.search(self.metric or ""))

    @property
    @abstractmethod
    def reads(self) -> str:
        """What is read as what."""

    @abstractmethod
    def _units(self, piece: Piece) -> Iterator[Any]:
        """Those that are whole by now."""

    @abstractmethod
    def _readings(self, unit: Any) -> list[Reading]:
        """It may raise `Unusable`."""

    def _lines(self, piece: Piece) -> Iterator[str]:
        *lines, self._rest = (self._rest + piece.text + "\n" * piece.is_message).split("\n")
        return filter(str.strip, lines)

    def _objects(self, piece: Piece) -> Iterator[dict[str, Any]]:
        """Of JSON on one line or many, with any text around it. A broken one costs only its first line."""
        text, start = self._rest + "\n" * (piece.is_message and piece.text[:1] == "{") + piece.text, 0
        decode = json.JSONDecoder().raw_decode
        while (opening := text.find("{", start)) >= 0:
            try:
                found, start = decode(text, opening)
            except (ValueError, RecursionError) as error:
                if text.find("\n", getattr(error, "pos", opening)) < 0:
                    self._rest = text[opening:]
                    return
                self.passed_over(Unusable("JSON that is broken or cut short"))
                following = re.compile(r"\n\S").search(text, opening)
                start = following.start() if following else len(text)
            else:
                yield found
        self._rest = ""


def name_of(value: object) -> str:
    if (
        isinstance(value, bool)
        or not isinstance(value, str | int)
        or not 0 < len(str(value).strip()) <= _LONGEST_NAME
    ):
        raise Unusable(f"a user's name that is empty, no text, or over {_LONGEST_NAME} characters")
    return str(value).strip().encode(errors="replace").decode()


def level_of(value: object, name: str) -> float:
    match = _NUMBER.fullmatch(str(value)[:64].replace(",", "."))
    if not match or not math.isfinite(float(match[1])):
        raise Unusable(f"a {name} that is no number")
    return float(match[1])


def listed(names: Any) -> str:
    return ", ".join(str(name)[:40] for name in list(names)[:40]) or "nothing"
