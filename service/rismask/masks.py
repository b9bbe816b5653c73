"""A mask's text forms: `bits` and `hex`."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from rismask.arrays import Bits
from rismask.errors import InputError, brief

MAX_MASK_BITS = 2**25

_BITS = re.compile("[01]+")
_HEX = re.compile("(?:0[xX])?([0-9a-fA-F]+)")


def encode_mask(bits: Bits) -> dict[str, Any]:
    return {
        "size": len(bits),
        "bits": (bits + np.uint8(ord("0"))).tobytes().decode(),
        "hex": np.packbits(bits).tobytes().hex().upper(),
    }


def decode_masks(field: str, masks: Sequence[Mapping[str, Any]], num_cells: int) -> Bits:
    """Masks given by `bits`, `hex` or both, as [num_masks, num_cells]."""
    if not masks:
        raise InputError(field, "is empty; expected at least one mask")
    check_mask_count(field, len(masks), num_cells)
    return np.stack([decode_mask(f"{field}[{index}]", mask, num_cells) for index, mask in enumerate(masks)])


def count_cells(masks: Sequence[Mapping[str, Any]]) -> int:
    """The size that masks state, or else the bits of their hex, if its last cell is ever set."""
    for mask in masks:
        if mask.get("size") or mask.get("bits"):
            return int(mask.get("size") or len(mask["bits"]))
    digits = [match[1] for mask in masks if (match := _HEX.fullmatch(mask.get("hex") or ""))]
    if not any(int(text[-1], 16) & 1 for text in digits):
        raise InputError(
            "num_cells", "is required: hex alone does not say if its last zeros are cells or padding"
        )
    return 4 * len(digits[0])


def check_mask_count(field: str, num_masks: int, num_cells: int) -> None:
    if num_masks * num_cells > MAX_MASK_BITS:
        raise InputError(
            field, f"makes {num_masks:,} masks of {num_cells:,} cells; the limit is {MAX_MASK_BITS:,} bits"
        )


def decode_mask(field: str, mask: Mapping[str, Any], num_cells: int) -> Bits:
    size, bits, digits = mask.get("size"), mask.get("bits"), mask.get("hex")
    if size is not None and size != num_cells:
        raise InputError(f"{field}.size", f"is {brief(size)}; expected {num_cells}, the number of cells")
    forms = []
    if bits is not None:
        forms.append(_from_bits(f"{field}.bits", bits, num_cells))
    if digits is not None:
        forms.append(_from_hex(f"{field}.hex", digits, num_cells))
    if not forms:
        raise InputError(field, "has neither bits nor hex")
    if not np.array_equal(forms[0], forms[-1]):
        raise InputError(field, "has bits and hex that disagree")
    return forms[0]


def _from_bits(field: str, text: str, num_cells: int) -> Bits:
    if len(text) != num_cells:
        raise InputError(field, f"has {len(text)} characters; expected {num_cells}, one for each cell")
    if not _BITS.fullmatch(text):
        raise InputError(field, f"got {brief(text)}; expected only 0 and 1")
    return np.frombuffer(text.encode(), np.uint8) - np.uint8(ord("0"))


def _from_hex(field: str, text: str, num_cells: int) -> Bits:
    match = _HEX.fullmatch(text)
    if not match:
        raise InputError(field, f"got {brief(text)}; expected hex digits")
    expected = 2 * -(-num_cells // 8)
    if len(match[1]) != expected:
        raise InputError(field, f"has {len(match[1])} digits; expected {expected} for {num_cells} cells")
    bits = np.unpackbits(np.frombuffer(bytes.fromhex(match[1]), np.uint8))
    if bits[num_cells:].any():
        raise InputError(field, f"sets bits beyond the {num_cells} cells; the last byte is padded with zeros")
    return bits[:num_cells]
