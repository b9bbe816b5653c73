"""Which column of a log holds the masks, their numbers or the readings.

Each function lists every column that can. One gets the role only if it is the only one.
"""

import re
from collections.abc import Sequence

from rismask_client._errors import FileError
from rismask_client.files._formats.numbers import is_value, number_in
from rismask_client.files._tables.columns import NUMBERING
from rismask_client.files._tables.lost import is_mark
from rismask_client.files._tables.selection import comparable
from rismask_client.files._tables.table import Table

_HEX = re.compile("(?:[!#]?0[xX])?([0-9A-Fa-f]+)")
# Other names of a mask, such as `config` and `bits`, also serve for settings and flags.
_ONLY_MASKS = {"mask", "masks", "bitmask", "pattern", "codeword", "hex"}
# Names for the number of a mask, which a base station's beam or a run's state may have too.
_ENTRIES = {"ris", "irs", "beam", "state", "code", "codebook", "entry", "config", "configuration", "cfg"}
_SETTINGS = {
    *("setting", "set", "noise", "ref", "reference", "source", "generator", "tx", "agc", "threshold"),
    *("battery", "supply", "dc", "consumption", "offset", "interference"),
}
_PARTS = {"unnamed", "b", "byte", "word", "part", "hi", "high", "upper", "msb", "lo", "low", "lower", "lsb"}
_STAGES = {"rx", "lna", "vga", "if", "rf", "usrp", "sdr"}
# A log has so many different masks, or else mostly different ones. Users' ids are few, and repeat.
_MANY = 16


def with_masks(table: Table, *, of_log: bool = True) -> Table:
    """With the role `mask` on one column."""
    named = table.having("mask")
    if table.having("mask number") and not named:
        raise FileError(
            f"{table.path}: gives each mask's number. Pass the file that lists the masks as --masks FILE"
        )
    found = _may_be_masks(table)
    if len(found) == 1:
        found += [place for place in _unnamed(table) if _may_go_on(table, found[0], place)]
    more = (
        "If they are the parts of one mask, call each of them mask"
        if found
        else "If it has the masks' numbers, pass the file that lists the masks as --masks FILE" * of_log
    )
    return table.giving("mask", found or named, "the masks", hint=more)


def _may_be_masks(table: Table) -> list[int]:
    """By their names and their contents. In a bare table of two columns, it is the one with no minus."""
    named = table.having("mask")
    found = [place for place in named if _mostly_hex(table, place) and not _is_constant(table, place)]
    if not set(found) & set(surely_masks(table)):
        shaped = [place for place in _unnamed(table) if _looks_like_masks(table, place)]
        # Digits alone may as well be a time or a count.
        clear = [place for place in shaped if _shows_its_base(table, place)]
        found += clear if clear or named else shaped
    if not (found or named or table.header_line) and table.width <= 2:
        return [int(table.width == 2 and table.rows[0][0].startswith("-"))]
    return found


def with_mask_numbers(table: Table, num_masks: int) -> Table:
    """With the role `mask number` on one column, for a list of so many masks."""
    named = table.having("mask number") or table.having("mask")
    sure = [place for place in named if table.column(place).stated or table.column(place).words & _ONLY_MASKS]
    others = [
        place for place in _unnamed(table) + table.having("index") if _may_number(table, place, num_masks)
    ]
    entries = [place for place in others if names_an_entry(table, place)]
    # A name that speaks of masks says more than a counter does, or than a name that says nothing.
    if entries and not named:
        others = [place for place in others if place in entries or not _rises(table, place)]
    found = sure or (named + entries if named else others)
    return table.giving("mask number", found, "the masks' numbers", also=("mask",))


def with_reading(table: Table) -> Table:
    """With the role `power` or `magnitude` on one column, or else with the roles of CSI."""
    table = table.with_roles(dict.fromkeys(_unfit(table), "skip"))
    named, unnamed = table.having("power", "magnitude"), _unnamed(table) + table.having("value")
    literals = [place for place in unnamed if any(map(_is_literal, table.texts(place)))]
    if parts := table.having("re", "im") or table.having("phase") * bool(named):
        return _as_csi(table, parts)
    if not named and table.having("value") and (literals or table.column(table.having("value")[0]).stated):
        return table
    found = _may_be_readings(table, named, _varying_numbers(table, unnamed, or_constant=not named))
    if len(found) == 1 and (_is_setting(table, found[0]) or found == table.having("value")):
        raise FileError(
            f"{table.path}: {table.name(found[0])[:40]!r} is not named as a received power, and no other "
            f"column can be the reading. If it is one, say so with {table.flag({found[0]: 'dbm'})}"
        )
    role = "value" if found == literals else table.column(found[0]).role if len(found) == 1 else None
    hint = f"If each is a user's, pass --num-users {len(found)}" * (
        len(found) > 1 and found == table.having("power")
    )
    return table.giving(
        role or "power", found, "the reading", also=("power", "magnitude", "value"), hint=hint
    )


def with_users(table: Table, count: int) -> Table:
    """With the role `power` on so many columns, in their order."""
    named = table.having("power")
    stated = [place for place in named if table.column(place).stated]
    others = [
        place for place in _unnamed(table) if _mostly_numbers(table, place) and _may_be_a_power(table, place)
    ]
    found = stated or sorted([place for place in named if not _is_setting(table, place)] + others)
    if len(found) != count:
        raise FileError(
            f"{table.path}: has {len(found)} columns that can be a user's power, and --num-users is {count}. "
            f"It has {table.listing}. Name all {table.width} with --columns: dbm for a user, and - to skip"
        )
    unused = table.having("power", "magnitude", "phase", "re", "im", "value")
    return table.with_roles(dict.fromkeys(unused, "skip") | dict.fromkeys(found, "power"))


def _varying_numbers(table: Table, places: list[int], *, or_constant: bool) -> list[int]:
    numbers = [place for place in places if _mostly_numbers(table, place) and not table.counts_rows(place)]
    return [place for place in numbers if not _is_constant(table, place)] or numbers * or_constant


def _may_be_readings(table: Table, named: list[int], others: list[int]) -> list[int]:
    """A power that never changes is a setting. One that changes may change the reading, so it stays."""
    powers = [place for place in named if table.column(place).stated or not _is_constant(table, place)]
    if powers and not any(_is_setting(table, place) for place in powers):
        is_plain = all(table.column(place).is_plain for place in powers)
        others = [place for place in others if not is_plain and _may_be_a_power(table, place)]
    return (powers or named) + others


def surely_masks(table: Table) -> list[int]:
    """The columns whose names leave no doubt that they hold the masks or their numbers."""
    named = [place for place in table.having("mask") if _ONLY_MASKS & table.column(place).words]
    return [place for place in named if table.column(place).is_plain] + table.having("mask number")


def _are_whole(texts: Sequence[str]) -> bool:
    return all(re.fullmatch(r"\d+(?:[.,]0*)?|\d\.\d+e\+\d+", text, re.IGNORECASE) for text in texts)


def mostly_whole(texts: Sequence[str]) -> bool:
    return 2 * sum(_are_whole([text]) for text in texts) > len(texts)


def names_an_entry(table: Table, place: int) -> bool:
    return bool(table.column(place).words & _ENTRIES)


def _may_number(table: Table, place: int, num_masks: int) -> bool:
    """A column that is named for it stays one with a faulty row, so that the error names that row."""
    column, texts = table.column(place), table.texts(place)
    is_other = column.is_aside or (column.role == "index" and column.words <= {"unnamed", "cell", "id"})
    if is_other or _is_constant(table, place, fewest=2):
        return False
    if names_an_entry(table, place):
        return mostly_whole(texts)
    return _are_whole(texts) and len(set(texts)) <= num_masks


def _as_csi(table: Table, parts: list[int]) -> Table:
    powers = [place for place in table.having("power") if not _is_setting(table, place)]
    if powers and not table.having("re", "magnitude"):
        raise FileError(
            f"{table.path}: has a power and a phase. Name the columns with --columns: db,deg (or rad) for "
            "CSI, or - to skip the phase"
        )
    if powers and any(_is_setting(table, place) for place in parts):
        raise table.several([powers[0], parts[0]], "the reading", "Skip the other with - in --columns")
    return table.with_roles(dict.fromkeys(table.having("power"), "skip"))


def _unfit(table: Table) -> list[int]:
    """Beside a power, those that only have a reading's name: words, or a complex number's half alone."""
    columns = [
        place
        for place in table.having("power", "magnitude", "phase", "re", "im")
        if not table.column(place).stated
    ]
    wordy = [place for place in columns if not _mostly_numbers(table, place)]
    if not set(table.having("power", "magnitude")) - set(wordy):
        return []
    return wordy + [
        place
        for place in table.having("re", "im")
        if place in columns and not (table.having("re") and table.having("im"))
    ]


def _unnamed(table: Table) -> list[int]:
    """Those whose names give no role, and rule out none."""
    columns = enumerate(map(table.column, range(table.width)))
    return [place for place, column in columns if not (column.role or column.stated or column.is_aside)]


def _is_setting(table: Table, place: int) -> bool:
    column = table.column(place)
    settings = column.words & _SETTINGS - ({"tx"} if "rx" in column.words else set())
    is_stage = "gain" in column.words and column.words & _STAGES and "tx" not in column.words
    return not column.stated and bool(settings or is_stage)


def _is_constant(table: Table, place: int, fewest: int = 3) -> bool:
    arrived = [text for text in table.texts(place) if not is_mark(text)]
    return len(arrived) >= fewest and len(set(map(comparable, set(arrived)))) == 1


def _rises(table: Table, place: int) -> bool:
    """As a counter or a clock does."""
    texts = table.texts(place)
    numbers = [abs(number_in(text) or 0) for text in texts]
    return _are_whole(texts) and numbers == sorted(set(numbers))


def _is_literal(text: str) -> bool:
    return text.rstrip(")").lower().endswith(("i", "j")) and number_in(text) is not None


def _mostly_numbers(table: Table, place: int) -> bool:
    arrived = [text for text in table.texts(place) if not is_mark(text)]
    return 2 * sum(map(is_value, arrived)) > len(arrived)


def _may_be_a_power(table: Table, place: int) -> bool:
    negative = sum(text.startswith("-") for text in table.texts(place))
    return 2 * negative > len(table.rows) or bool(table.column(place).words & {"value", "reading", "meter"})


def _mostly_hex(table: Table, place: int) -> bool:
    return 2 * sum(bool(_HEX.match(text.lstrip("[{("))) for text in table.texts(place)) > len(table.rows)


def _looks_like_masks(table: Table, place: int) -> bool:
    texts = table.texts(place)
    is_varied = len(set(texts)) >= _MANY or 2 * len(set(texts)) > len(texts)
    is_an_id = bool(table.column(place).words & NUMBERING) and not names_an_entry(table, place)
    return looks_like_masks(texts) and is_varied and not is_an_id and not table.counts_rows(place)


def looks_like_masks(texts: list[str]) -> bool:
    """Hex or bits. Most are of one length, and a power would have a sign or a point."""
    shaped = [text for text in texts if len(text) > 1 and _HEX.fullmatch(text)]
    lengths = [0 if re.match("[!#]?0[xXb]", text) else len(text) for text in shaped]
    return bool(shaped) and 4 * lengths.count(max(set(lengths), key=lengths.count)) > 3 * len(texts)


def _shows_its_base(table: Table, place: int) -> bool:
    digits = "".join(table.texts(place))
    return not digits.isdigit() or set(digits) <= {"0", "1"}


def _may_go_on(table: Table, first: int, place: int) -> bool:
    """Whether a column may be one more part of the mask in `first`."""
    is_alike = all(_HEX.fullmatch(row[place]) and len(row[place]) == len(row[first]) for row in table.rows)
    column = table.column(place)
    is_kin = column.pattern == table.column(first).pattern or column.words <= _PARTS
    is_a_date = not column.name and _are_whole(table.texts(place)) and _is_constant(table, place)
    return place != first and is_alike and is_kin and not (is_a_date or _rises(table, place))
