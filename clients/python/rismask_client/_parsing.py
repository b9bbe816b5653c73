"""The service's JSON as the objects of `_answers`, by the types of their fields."""

import functools
from collections.abc import Callable
from dataclasses import MISSING, fields, is_dataclass
from datetime import datetime
from types import NoneType, UnionType
from typing import Annotated, Any, Union, cast, get_args, get_origin, get_type_hints

from rismask_client._answer_parts import Json, Record

Parser = Callable[[Any], Any]


def parse(kind: type[Record], raw: Json) -> Record:
    """A field that the answer lacks, as an older service's may, gets its default or None."""
    return cast(Record, _parser(cast(type, kind))(raw))


@functools.cache
def _parser(kind: Any) -> Parser:
    origin, parts = get_origin(kind), get_args(kind)
    if is_dataclass(kind):
        return _record_parser(kind)
    if origin is Annotated:
        return cast(Parser, parts[1])
    if origin in (Union, UnionType):
        return _parser(next(part for part in parts if part is not NoneType))
    if origin in (list, dict) and (each := _parser(parts[-1])) is not _as_it_is:
        return lambda raw: list(map(each, raw)) if origin is list else {key: each(raw[key]) for key in raw}
    return datetime.fromisoformat if kind is datetime else _as_it_is


def _record_parser(kind: Any) -> Parser:
    types, completed = get_type_hints(kind, include_extras=True), getattr(kind, "_given", _as_it_is)
    parsers = {name: _parser(each) for name, each in types.items()}
    required = dict.fromkeys(
        item.name for item in fields(kind) if item.default is item.default_factory is MISSING
    )

    def parse_record(raw: Json) -> Any:
        given = {**completed(raw), "raw": raw}
        known = (name for name, value in given.items() if name in parsers and value is not None)
        return kind(**required | {name: parsers[name](given[name]) for name in known})

    return parse_record


def _as_it_is(raw: Any) -> Any:
    return raw
