"""Masks that are written as words: hex, bits, a digit for each cell's level, or a decimal number."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rismask_client._errors import FileError

Masks = list[dict[str, Any]]
# The error for a mask, by its place in the list.
Fault = Callable[[int, str], FileError]

_DIGITS = {"hex": "[0-9A-F]+", "bits": "[01]+", "decimal": "[0-9]{1,4000}", "levels": "[0-9A-F]+"}
_BASES = {"hex": 16, "bits": 2, "decimal": 10}
_BYTES = re.compile(r"[{\[(]?\s*(?:0X)?[0-9A-F]{2}(?:[ ,:_-]+(?:0X)?[0-9A-F]{2})+[ ,]*[}\])]?")
# A spreadsheet keeps so many digits of a number, and makes the others 0.
_KEPT_DIGITS = 15
# Masks are taken to be cut so if they would end in those zeros by less than this chance.
_NO_CHANCE = 1e-3


@dataclass(frozen=True)
class Board:
    """What is known of the surface that a log is of."""

    num_cells: int | None = None
    num_states: int = 2

    @property
    def num_bits(self) -> int | None:
        return self.num_cells and self.num_cells * (self.num_states - 1).bit_length()


def masks_of_texts(
    words: list[str], form: str | None, board: Board, fault: Fault, *, in_table: bool = True
) -> Masks:
    """`form` is what the name of their column or their variable says, if anything."""
    texts, prefix = _digits_of(words, form)
    if prefix == "0B":
        form = "bits"
    elif form not in _DIGITS:
        form = "hex" if prefix else _form_by_digits(texts, board, fault, in_table)
    if not prefix:
        _check_not_rounded(texts, fault)
    for row, text in enumerate(texts):
        if not text:
            raise fault(row, "has no mask")
        if not re.fullmatch(_DIGITS[form], text):
            raise fault(row, _cut_short(texts, row, form))
    return _of_digits(texts, form, board, fault)


def _digits_of(words: list[str], form: str | None) -> tuple[list[str], str]:
    """Each word's digits in capitals, and the prefix "0X" or "0B" if any had one."""
    # A board's commands start with !, and its answers with #.
    texts = [re.sub("^[!#](?=0X)", "", word.upper()) for word in words]
    if all(map(_BYTES.fullmatch, texts)) and re.search("[A-FX]", "".join(texts)):
        texts = ["0X" + re.sub("0X|[^0-9A-F]", "", text) for text in texts]
    prefix = "0B" if form != "hex" and all(re.fullmatch("0B[01]+", text) for text in texts) else "0X"
    return [text.removeprefix(prefix) for text in texts], prefix * any(
        text.startswith(prefix) for text in texts
    )


def _of_digits(texts: list[str], form: str, board: Board, fault: Fault) -> Masks:
    lengths = [len(text) for text in texts]
    # A program that prints numbers leaves out their first zeros, in all of them.
    are_numbers = len(set(lengths)) > 1 and not any(len(text) > 1 and text[0] == "0" for text in texts)
    if form == "decimal" or (are_numbers and board.num_cells and form != "levels"):
        return _of_numbers([int(text, _BASES[form]) for text in texts], board.num_bits, fault)
    if len(set(lengths)) > 1:
        usual = max(set(lengths), key=lengths.count)
        row = next(row for row, length in enumerate(lengths) if length != usual)
        hint = ". If first zeros were left out, pass --num-cells" * (are_numbers and form != "levels")
        raise fault(row, _cut_short(texts, row, form) + hint)
    if form == "levels":
        return [{form: [int(digit, 16) for digit in text]} for text in texts]
    return _of_hex(texts, board.num_bits, fault) if form == "hex" else [{form: text} for text in texts]


def _form_by_digits(texts: list[str], board: Board, fault: Fault, in_table: bool) -> str:
    digits = "".join(set(texts))
    if board.num_states > 2 and {len(text) for text in texts} == {board.num_cells}:
        return "levels"
    if not re.fullmatch("[0-9]+", digits):
        return "hex"
    base = int(max(digits)) + 1
    if base <= 2:
        return "bits"
    if base <= board.num_states < 10:
        return "levels"
    other = "decimal numbers" if base == 10 else f"the levels of {len(texts[0])} cells of {base} states"
    place = "column, in the header or in --columns," if in_table else "variable"
    raise fault(
        0,
        f"the masks have no digit above {base - 1}, so they may be hex or {other}. Say which by calling "
        f"their {place} hex or "
        + ("decimal, which needs --num-cells" if base == 10 else "levels, which needs the cells' states")
        + ". If they are the numbers of masks, pass their list as --masks FILE" * in_table,
    )


def _check_not_rounded(texts: list[str], fault: Fault) -> None:
    """Stuck cells also give zeros, but from a fixed place. A spreadsheet counts from the first 1."""
    numbers = [text.lstrip("0") for text in texts]
    long = [number for number in numbers if len(number) > _KEPT_DIGITS]
    if not long or not "".join(texts).isdigit() or any(number[_KEPT_DIGITS:].strip("0") for number in long):
        return
    if numbers != texts and not any(text[_KEPT_DIGITS:].strip("0") for text in texts):
        return
    lasts = "".join(number[_KEPT_DIGITS - 3 : _KEPT_DIGITS] for number in long)
    num_zeros = sum(len(number) - _KEPT_DIGITS for number in long)
    if ((lasts.count("0") + 1) / (len(lasts) + 1)) ** num_zeros < _NO_CHANCE:
        raise fault(
            numbers.index(long[0]),
            f"every mask has only zeros after its first {_KEPT_DIGITS} digits, as when a spreadsheet took it "
            "for a number. Use the log as it was written. If the zeros are real, start each with 0b or 0x",
        )


def _cut_short(texts: list[str], row: int, form: str) -> str:
    lengths = [len(text) for text in texts]
    numbers = all(text.isdigit() and len(text) < 6 for text in texts)
    return (
        f"the mask {texts[row][:24]!r} is not {max(set(lengths), key=lengths.count)} digits of {form}; it "
        "may be truncated, or a spreadsheet took it for a number (a 0x in front prevents that)"
        + ". If these are the masks' numbers, pass their list as --masks FILE"
        * numbers
    )


def _of_numbers(numbers: list[int], num_cells: int | None, fault: Fault) -> Masks:
    """Cell 0 is the most significant bit, and the last cell the least."""
    if not num_cells or not 0 < num_cells * len(numbers) <= 2**28:
        raise fault(0, "a number does not say how many cells it is for; pass --num-cells")
    for row, number in enumerate(numbers):
        if number >> num_cells:
            raise fault(row, f"the mask has {number.bit_length()} bits, and there are {num_cells} cells")
    return [{"bits": f"{number:0{num_cells}b}"} for number in numbers]


def _of_hex(texts: list[str], num_cells: int | None, fault: Fault) -> Masks:
    """The API fills whole bytes with zeros at the end. A printed number has its spare zeros at the start."""
    width, numbers = 4 * len(texts[0]), [int(text, 16) for text in texts]
    spare = width - (num_cells or width)
    if not 0 <= spare < 8 or (not spare and width % 8 == 0):
        return [{"hex": text} for text in texts]
    at_end = not any(number % 2**spare for number in numbers)
    at_start = not any(number >> (width - spare) for number in numbers)
    if width % 8 == 0 and (at_end or not at_start):
        return [{"hex": text} for text in texts]
    if spare and at_end == at_start:
        raise fault(
            0,
            f"the masks have {width} bits for {num_cells} cells, and nothing shows at which end the {spare} "
            "spare ones are. Write the masks as bits, or fill their last byte with zeros",
        )
    return _of_numbers([number >> spare * at_end for number in numbers], width - spare, fault)
