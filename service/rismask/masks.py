"""A mask, and the forms in which callers give one."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rismask import checks, limits
from rismask.arrays import Bits
from rismask.checkpoints import checkpoint
from rismask.errors import InputError, brief

_BITS = re.compile("[01]+")
_HEX = re.compile("(?:0[xX])?([0-9a-fA-F]+)")
_FIELDS = frozenset(("size", "bits", "hex"))


@dataclass(frozen=True, kw_only=True)
class Mask:
    """The state of every cell. Cell 0 is the first character of `bits` and the top bit of `hex`."""

    size: int
    bits: str
    hex: str

    @classmethod
    def of(cls, bits: Bits) -> "Mask":
        text = (bits + np.uint8(ord("0"))).tobytes().decode()
        return cls(size=len(bits), bits=text, hex=np.packbits(bits).tobytes().hex().upper())

    @property
    def array(self) -> Bits:
        """uint8 [N]. Bit 0 is x = +1 and bit 1 is x = −1."""
        return np.frombuffer(self.bits.encode(), np.uint8) - np.uint8(ord("0"))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return self.array if dtype is None else self.array.astype(dtype)

    @property
    def raw(self) -> dict[str, Any]:
        """The JSON form."""
        return {"size": self.size, "bits": self.bits, "hex": self.hex}


MaskLike = Mask | ArrayLike | Mapping[str, Any]


def listed_masks(field: str, masks: object) -> Sequence[Any]:
    """Masks that can be counted, none of them read yet."""
    if isinstance(masks, str | bytes | Mapping) or not isinstance(masks, Iterable) or _is_scalar(masks):
        raise InputError(field, f"got {brief(masks)}; expected a list of masks")
    listed: Any = masks if isinstance(masks, list | np.ndarray) else list(masks)
    if len(listed) > limits.MAX_MASKS:
        raise InputError(field, f"has {len(listed):,} masks; the limit is {limits.MAX_MASKS:,}")
    return list(listed)


def parse_masks(field: str, masks: Sequence[Any], num_cells: int) -> Bits:
    """[num_masks, num_cells]."""
    if not masks:
        raise InputError(field, "is empty; expected at least one mask")
    check_mask_count(field, len(masks), num_cells)
    parsed = np.empty((len(masks), num_cells), np.uint8)
    for index, mask in enumerate(masks):
        checkpoint()
        parsed[index] = parse_mask(f"{field}[{index}]", mask, num_cells)
    return parsed


def count_cells(masks: Sequence[Any]) -> int:
    """The size that masks state, or else the bits of their hex, if its last cell is ever set."""
    digits = []
    for index, mask in enumerate(masks):
        if not isinstance(mask, Mapping):
            return int(np.size(checks.reals(f"masks[{index}]", mask)))
        if mask.get("size") is not None:
            return checks.whole(f"masks[{index}].size", mask["size"], 1, limits.MAX_CELLS)
        if isinstance(mask.get("bits"), str) and mask["bits"]:
            return len(mask["bits"])
        if isinstance(mask.get("hex"), str) and (match := _HEX.fullmatch(mask["hex"])):
            digits.append(match[1])
    if not any(int(text[-1], 16) & 1 for text in digits):
        raise InputError(
            "num_cells", "is required: hex alone does not say if its last zeros are cells or padding"
        )
    return 4 * len(digits[0])


def check_mask_count(field: str, num_masks: int, num_cells: int) -> None:
    if num_masks * num_cells > limits.MAX_MASK_BITS:
        raise InputError(
            field,
            f"makes {num_masks:,} masks of {num_cells:,} cells; the limit is {limits.MAX_MASK_BITS:,} bits",
        )


def parse_mask(field: str, mask: object, num_cells: int) -> Bits:
    """A `Mask`, an array, or a mapping with `bits`, `hex` or both."""
    if not isinstance(mask, Mapping):
        return _from_array(field, mask, num_cells)
    if not mask.keys() <= _FIELDS:
        checks.fields(field, mask, optional=sorted(_FIELDS))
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
    if len(forms) > 1 and not np.array_equal(forms[0], forms[-1]):
        raise InputError(field, "has bits and hex that disagree")
    return forms[0]


def _is_scalar(value: object) -> bool:
    return isinstance(value, np.ndarray) and not value.ndim


def _from_array(field: str, value: object, num_cells: int) -> Bits:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.empty(())
    if array.ndim != 1 or array.dtype.kind not in "biuf" or not ((array == 0) | (array == 1)).all():
        raise InputError(
            field,
            f'got {brief(value)}; expected {{"hex": …}}, {{"bits": …}} or a flat array of 0 and 1 (bit 1 is '
            "x = −1)",
        )
    if len(array) != num_cells:
        raise InputError(field, f"has {len(array)} entries; expected {num_cells}, one for each cell")
    return array.astype(np.uint8)


def _from_bits(field: str, text: object, num_cells: int) -> Bits:
    if not isinstance(text, str) or not _BITS.fullmatch(text):
        raise InputError(field, f"got {brief(text)}; expected text of only 0 and 1")
    if len(text) != num_cells:
        raise InputError(field, f"has {len(text)} characters; expected {num_cells}, one for each cell")
    return np.frombuffer(text.encode(), np.uint8) - np.uint8(ord("0"))


def _from_hex(field: str, text: object, num_cells: int) -> Bits:
    match = _HEX.fullmatch(text) if isinstance(text, str) else None
    if not match:
        raise InputError(field, f"got {brief(text)}; expected hex digits")
    expected = 2 * -(-num_cells // 8)
    if len(match[1]) != expected:
        raise InputError(field, f"has {len(match[1])} digits; expected {expected} for {num_cells} cells")
    bits = np.unpackbits(np.frombuffer(bytes.fromhex(match[1]), np.uint8))
    if bits[num_cells:].any():
        raise InputError(field, f"sets bits beyond the {num_cells} cells; the last byte is padded with zeros")
    return bits[:num_cells]
