"""Complex numbers from a table's columns."""

import re
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError
from rismask_client.files._formats.numbers import number_in, parse_number
from rismask_client.files._tables.columns import CONDITIONS, RECEIVERS, TRANSMITTERS, Column
from rismask_client.files._tables.powers import in_decibels
from rismask_client.files._tables.table import Table

Label = tuple[str, ...]
# [rows, M], the label of each of the M, and the table with the roles as used.
Quantities = tuple[NDArray[np.complex128], list[Label], Table]

_ADDING = {"col", "column", "ch", "chan", "stream", "gain", "sc", "subcarrier", "tone", "freq"}
_SAME_PHASE = 0.99  # the cosine of what rounding may put between two forms of a number
_CHANGES_MEANING = {"pi", "squared", "sq", "conj", "conjugate", "inverse", "inverted"}


def has_complex(roles: set[str | None]) -> bool:
    return (
        {"re", "im"} <= roles
        or (bool(roles & {"magnitude", "power"}) and bool(roles & {"phase", "angle"}))
        or "value" in roles
    )


def complex_columns(table: Table, phase_unit: str | None) -> tuple[NDArray[np.complex128], Table]:
    """[rows, M] for M pairs of antennas, and the table with the roles as used."""
    values, labels, table = quantities(table, phase_unit)
    if len(set(labels)) > 1 and not _are_links(labels):
        names = ", ".join(repr("_".join(label)[:24]) for label in list(dict.fromkeys(labels))[:6])
        raise FileError(
            f"{table.path}: holds {names}, which may be receivers or different things. Name the columns with "
            "--columns, where those of one name are receivers and - skips one"
            + (
                ""
                if table.having("mask", "mask number")
                else ". Or name the parts with --tx-ris, --ris-rx, --cascaded and --direct"
            )
        )
    return values, table


def _are_links(labels: list[Label]) -> bool:
    """Whether the labels number one thing whose powers add up, unlike hop1 and hop2, or tx and rx."""
    if any(all(end.intersection(label) for label in labels) for end in (RECEIVERS, TRANSMITTERS)):
        return True
    first, *others = {Column("", None, None, label=label).stem for label in labels}
    # S11 is an antenna's own reflection, and no link.
    echoes = {bool(re.fullmatch(r"s(\d)\1", "".join(label))) for label in labels}
    return not others and len(echoes) == 1 and all(len(word) == 1 or word in _ADDING for word in first)


def quantities(table: Table, phase_unit: str | None) -> Quantities:
    """From re and im, from magnitude and phase, or from literals."""
    for roles in (("re", "im"), ("magnitude" if table.having("magnitude") else "power", "phase")):
        if pairs := _pairs(table, *roles):
            return _from_pairs(table, roles, pairs, phase_unit)
    if halves := table.having("re", "im", "magnitude", "phase"):
        raise FileError(
            f"{table.path}: column {halves[-1] + 1} has no partner; expected re with im, or magnitude with "
            "phase. --columns names the columns anew"
        )
    return _from_single_columns(table, _may_be_values(table))


def _from_pairs(
    table: Table, roles: tuple[str, str], pairs: list[tuple[int, int]], phase_unit: str | None
) -> Quantities:
    check_words(table, table.having(*roles))
    others = sorted(set(table.having("re", "im", "magnitude", "phase", "value")) - set(table.having(*roles)))
    _check_only_pairs(table, pairs, others)
    parts = [
        table.reals(first) + 1j * table.reals(second)
        if "re" in roles
        else _magnitudes(table, first) * _turns(table, second, phase_unit)
        for first, second in pairs
    ]
    labels = [table.column(first).label or table.column(second).label for first, second in pairs]
    return _in_order(parts, labels, table.with_roles(dict.fromkeys(others, "skip")))


def _may_be_values(table: Table) -> list[int]:
    """A title such as "Channel data" can pass for a header, so no column of numbers is dropped unasked."""
    named = table.having("value")
    skipped = table.having("index", "mask", "mask number", "power", "skip", "antenna", *CONDITIONS)
    return [
        place
        for place in range(table.width)
        if place in named
        or (
            place not in skipped
            and not table.column(place).is_aside
            and (not named or parse_number(table.rows[0][place]) is not None)
        )
    ]


def _from_single_columns(table: Table, places: list[int]) -> Quantities:
    """From columns that each hold complex numbers by themselves, unless they could be halves."""
    literal = [
        any(row[place].rstrip(")").lower().endswith(("i", "j")) for row in table.rows) for place in places
    ]
    one_row = len(table.rows) == 1 and any(literal)
    stated = all(table.column(place).stated for place in places)
    if places and (all(literal) or stated or len(places) == 1 or one_row):
        parts = [table.numbers(place) for place in places]
        check_words(table, places)
        # Between spaces, words with no role are those of a title.
        is_title = table.delimiter == " " and len(table.having("value")) < len(places)
        labels = [() if is_title else table.column(place).label for place in places]
        return _in_order(parts, labels, table.with_roles(dict.fromkeys(places, "value")))
    if len(places) > 1 and table.counts_rows(places[0]):
        rest = ",".join(["value"] * (len(places) - 1)) if all(literal[1:]) else "re,im"
        raise FileError(
            f"{table.path}: column {places[0] + 1} counts the rows. If it numbers the cells, name the "
            f"columns as in --columns cell,{rest}"
        )
    raise FileError(
        f"{table.path}: its {table.width} columns could be real and imaginary parts, magnitude and phase, or "
        "separate channels. Say which with --columns: re,im or mag,deg or db,deg (or rad), or value"
        + (" (one name a column; cell for cell numbers, - to skip)" if table.width > 2 else "")
    )


def _in_order(parts: list[NDArray[np.complex128]], labels: list[Label], table: Table) -> Quantities:
    """Columns that are numbered 0, 1, … or 1, 2, … come in that order, and others in the file's."""
    numbers, order = (
        [[int(word[:9]) for word in label if word.isdigit()] for label in labels],
        range(len(labels)),
    )
    is_numbered = sorted(numbers) in ([[start + place] for place in order] for start in (0, 1))
    places = sorted(order, key=numbers.__getitem__) if is_numbered else order
    return np.column_stack([parts[place] for place in places]), [labels[place] for place in places], table


def _check_only_pairs(table: Table, pairs: list[tuple[int, int]], others: list[int]) -> None:
    """Refuse pairs that may be something else than the channel, or whose halves may not belong together."""
    remedy = "Name the columns with --columns, where - skips one"
    for first, second in pairs:
        size, turn = table.column(first), table.column(second)
        if turn.stated:
            continue
        if turn.role == "phase" and not (turn.names_its_role or turn.stem in ((), size.stem)):
            raise FileError(f"{table.path}: {turn.name[:40]!r} is an angle, but may be no phase. {remedy}")
        if size.is_plain or size.part:
            continue
        for place in others:
            if table.column(place).stem != size.stem and _is_another(table, place, first, second):
                raise table.several([first, place], "a part of the channel", remedy)


def _is_another(table: Table, place: int, first: int, second: int) -> bool:
    """Whether a column has the phases or the literals of another channel than the pair of re and im."""
    own, real, imaginary = (
        np.array([number_in(text) or 0 for text in table.texts(each)], complex)
        for each in (place, first, second)
    )
    if table.column(place).role != "phase" and not own.imag.any():
        return False
    turns = np.angle(real.real + 1j * imaginary.real)
    readings = (np.angle(own),) if own.imag.any() else (own.real, np.radians(own.real))
    return not any(np.cos(angles - turns).min() > _SAME_PHASE for angles in readings)


def check_words(table: Table, places: list[int]) -> None:
    """Refuse a column whose name says that its numbers are not what its role and its unit would make them."""
    for place in places:
        if words := sorted(_CHANGES_MEANING.intersection(table.column(place).label)):
            raise FileError(
                f"{table.path}: the name {table.name(place)[:40]!r} has {words[0]!r}, which may change what "
                "its numbers mean. Convert them, or say with --columns what they are"
            )


def _pairs(table: Table, first_role: str, second_role: str) -> list[tuple[int, int]]:
    """By their labels if those match one to one, and else in their order."""
    firsts, seconds = table.having(first_role), table.having(second_role)
    if len(firsts) != len(seconds):
        return []
    by_label = {table.column(place).label: place for place in seconds}
    if len(by_label) == len(firsts) and {table.column(place).label for place in firsts} == by_label.keys():
        seconds = [by_label[table.column(place).label] for place in firsts]
    return list(zip(firsts, seconds, strict=True))


def powers_db(table: Table, place: int) -> NDArray[np.float64]:
    check_words(table, [place])
    return in_decibels(
        table.reals(place),
        replace(table.column(place), unit=table.unit(place)),
        f"{table.path}: {table.name(place)[:40]!r}",
        lambda name: table.flag({place: name}),
        table.error,
    )


def _magnitudes(table: Table, place: int) -> NDArray[np.float64]:
    column = table.column(place)
    if column.role == "power" or column.is_loss or table.unit(place) not in (None, "linear"):
        decibels = powers_db(table, place)
        if decibels.max() > 3000:
            raise table.error(int(decibels.argmax()), f"{decibels.max():g} dB overflows")
        return 10 ** (decibels / 20)
    values = table.reals(place)
    if values.min() < 0:
        raise table.error(
            int(values.argmin()),
            f"the magnitude {values.min():g} is negative; if it is in dB, say so in the header or with "
            "--columns db,deg or db,rad",
        )
    return values


def _turns(table: Table, place: int, phase_unit: str | None) -> NDArray[np.complex128]:
    unit = table.unit(place) or phase_unit
    if unit not in ("deg", "rad"):
        raise FileError(
            f"{table.path}: the phase in column {place + 1} has no unit, and could be in degrees or radians. "
            "Say which with --phase-unit deg or --phase-unit rad"
        )
    if phase_unit not in (None, unit):
        raise FileError(f"{table.path}: gives its phase in {unit}, and --phase-unit says {phase_unit}")
    values = table.reals(place)
    return np.exp(1j * (np.radians(values) if unit == "deg" else values))
