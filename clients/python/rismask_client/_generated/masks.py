# Written by `make contract`. Do not edit.
# A copy of rismask.base.masks.
"""A mask, and the forms in which callers give one."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rismask_client._generated import checks, limits
from rismask_client._generated.arrays import Bits
from rismask_client._generated.checkpoints import checkpoint
from rismask_client._generated.errors import InputError, brief
from rismask_client._generated.printing import OneLine

# To read one mask, before its length counts.
PARSING_NS = 2e4

_BITS = re.compile("[01]+")
_HEX = re.compile("(?:0[xX])?([0-9a-fA-F]+)")
_DIGITS = bytes.maketrans(b"\0\1", b"01")
_FIELDS = frozenset(("size", "bits", "hex", "levels", "bits_per_cell"))


@dataclass(frozen=True, kw_only=True, repr=False)
class Mask(OneLine):
    """The state of every cell. Cell 0 is the first character of `bits` and the top bit of `hex`."""

    size: int
    bits: str
    hex: str
    bits_per_cell: int = 1
    """With more than two states, each cell has so many bits, the most significant first."""

    @classmethod
    def of(cls, levels: Bits, bits_per_cell: int = 1) -> "Mask":
        bits = bits_of(levels, bits_per_cell)
        text = bits.astype(np.uint8, copy=False).tobytes().translate(_DIGITS).decode()
        return cls(
            size=len(levels),
            bits=text,
            hex=np.packbits(bits).tobytes().hex().upper(),
            bits_per_cell=bits_per_cell,
        )

    @property
    def array(self) -> Bits:
        """uint8 [N]: the state of each cell. With no `cells.states`, 0 reflects with +1 and 1 with −1."""
        return levels_of(np.frombuffer(self.bits.encode(), np.uint8) - np.uint8(ord("0")), self.bits_per_cell)

    @property
    def levels(self) -> Bits:
        return self.array

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> NDArray[Any]:
        return self.array if dtype is None else self.array.astype(dtype)

    @property
    def raw(self) -> dict[str, Any]:
        """The JSON form."""
        content = {"size": self.size, "bits": self.bits, "hex": self.hex}
        if self.bits_per_cell == 1:
            return content
        return content | {"levels": self.array.tolist(), "bits_per_cell": self.bits_per_cell}


def bits_for(num_states: int) -> int:
    return (num_states - 1).bit_length()


def bits_of(levels: Bits, bits_per_cell: int) -> Bits:
    if bits_per_cell == 1:
        return levels
    bits = np.empty((len(levels), bits_per_cell), np.uint8)
    for place in range(bits_per_cell):
        bits[:, place] = (levels >> (bits_per_cell - 1 - place)) & 1
    return bits.ravel()


def levels_of(bits: Bits, bits_per_cell: int) -> Bits:
    if bits_per_cell == 1:
        return bits
    levels: Bits = np.packbits(bits.reshape(-1, bits_per_cell), axis=1)[:, 0] >> np.uint8(8 - bits_per_cell)
    return levels


MaskLike = Mask | ArrayLike | Mapping[str, Any]


def listed_masks(field: str, masks: object) -> Sequence[Any]:
    """Masks that can be counted, none of them read yet."""
    if isinstance(masks, str | bytes | Mapping) or not isinstance(masks, Iterable) or _is_scalar(masks):
        raise InputError(field, f"got {brief(masks)}; expected a list of masks")
    listed: Any = masks if isinstance(masks, list | np.ndarray) else list(masks)
    if len(listed) > limits.MAX_MASKS:
        raise InputError(field, f"has {len(listed):,} masks; the limit is {limits.MAX_MASKS:,}")
    return list(listed)


def parse_masks(field: str, masks: Sequence[Any], num_cells: int, num_states: int = 2) -> Bits:
    """[num_masks, num_cells]."""
    if not masks:
        raise InputError(field, "is empty; expected at least one mask")
    check_mask_count(field, len(masks), num_cells)
    parsed = np.empty((len(masks), num_cells), np.uint8)
    for index, mask in enumerate(masks):
        checkpoint()
        parsed[index] = parse_mask(f"{field}[{index}]", mask, num_cells, num_states)
    return parsed


def count_cells(masks: Sequence[Any], bits_per_cell: int = 1) -> int:
    """The size that masks state, or else the bits of their hex, if its last cell is ever set."""
    digits = []
    for index, mask in enumerate(masks):
        if not isinstance(mask, Mapping):
            return int(np.size(checks.reals(f"masks[{index}]", mask)))
        if mask.get("size") is not None:
            return checks.whole(f"masks[{index}].size", mask["size"], 1, limits.MAX_CELLS)
        if mask.get("levels") is not None:
            return len(checks.integers(f"masks[{index}].levels", mask["levels"]))
        if isinstance(mask.get("bits"), str) and mask["bits"]:
            return len(mask["bits"]) // bits_per_cell
        if isinstance(mask.get("hex"), str) and (match := _HEX.fullmatch(mask["hex"])):
            digits.append(match[1])
    last = 2**bits_per_cell - 1
    if not any(int(text[-1], 16) & last and 4 * len(text) % bits_per_cell == 0 for text in digits):
        raise InputError(
            "num_cells", "is required: hex alone does not say if its last zeros are cells or padding"
        )
    return 4 * len(digits[0]) // bits_per_cell


def check_mask_count(field: str, num_masks: int, num_cells: int) -> None:
    if num_masks * num_cells > limits.MAX_MASK_BITS:
        raise InputError(
            field,
            f"makes {num_masks:,} masks of {num_cells:,} cells; the limit is {limits.MAX_MASK_BITS:,} bits",
        )


def parse_mask(field: str, mask: object, num_cells: int, num_states: int = 2) -> Bits:
    """The levels of a `Mask`, of an array, or of a mapping with `bits`, `hex` or `levels`."""
    if not isinstance(mask, Mapping):
        return _from_array(field, mask, num_cells, num_states)
    if not mask.keys() <= _FIELDS:
        checks.fields(field, mask, optional=sorted(_FIELDS))
    width = bits_for(num_states)
    if mask.get("size") not in (None, num_cells):
        raise InputError(
            f"{field}.size", f"is {brief(mask['size'])}; expected {num_cells}, the number of cells"
        )
    if mask.get("bits_per_cell") not in (None, width):
        raise InputError(
            f"{field}.bits_per_cell",
            f"is {brief(mask['bits_per_cell'])}, and cells of {num_states} states have {width}",
        )
    forms = {}
    for name, read in (("bits", _from_bits), ("hex", _from_hex)):
        if mask.get(name) is not None:
            forms[name] = levels = levels_of(read(f"{field}.{name}", mask[name], num_cells, width), width)
            if num_states < 2**width and levels.max() >= num_states:
                raise InputError(
                    f"{field}.{name}",
                    f"gives cell {levels.argmax()} the bits {levels.max():b}, which name no state of its "
                    f"{num_states}",
                )
    if mask.get("levels") is not None:
        forms["levels"] = _from_array(f"{field}.levels", mask["levels"], num_cells, num_states)
    if not forms:
        raise InputError(field, "has neither bits nor hex nor levels")
    first, *others = forms.values()
    if not all(np.array_equal(first, other) for other in others):
        raise InputError(field, f"has {' and '.join(forms)} that disagree")
    return first


def _is_scalar(value: object) -> bool:
    return isinstance(value, np.ndarray) and not value.ndim


def _from_array(field: str, value: object, num_cells: int, num_states: int) -> Bits:
    try:
        array = np.asarray(value)
    except ValueError:
        array = np.empty(())
    if array.ndim != 1 or array.dtype.kind not in "biuf":
        raise InputError(
            field, f'got {brief(value)}; expected {{"hex": …}}, {{"bits": …}} or a flat array of levels'
        )
    if len(wrong := np.flatnonzero((array < 0) | (array >= num_states) | (array != np.floor(array)))):
        expected = "0 and 1 (bit 1 is x = −1)" if num_states == 2 else f"0 to {num_states - 1}"
        raise InputError(
            field, f"holds {array[wrong[0]]} at [{wrong[0]}], a level out of range; expected {expected}"
        )
    if len(array) != num_cells:
        raise InputError(field, f"has {len(array)} entries; expected {num_cells}, one for each cell")
    return array.astype(np.uint8)


def _from_bits(field: str, text: object, num_cells: int, width: int) -> Bits:
    if not isinstance(text, str) or not _BITS.fullmatch(text):
        raise InputError(field, f"got {brief(text)}; expected text of only 0 and 1")
    if len(text) != num_cells * width:
        each = "one" if width == 1 else width
        raise InputError(
            field, f"has {len(text)} characters; expected {num_cells * width}, {each} for each cell"
        )
    return np.frombuffer(text.encode(), np.uint8) - np.uint8(ord("0"))


def _from_hex(field: str, text: object, num_cells: int, width: int) -> Bits:
    match = _HEX.fullmatch(text) if isinstance(text, str) else None
    if not match:
        raise InputError(field, f"got {brief(text)}; expected hex digits")
    expected = 2 * -(-num_cells * width // 8)
    if len(match[1]) != expected:
        raise InputError(field, f"has {len(match[1])} digits; expected {expected} for {num_cells} cells")
    bits = np.unpackbits(np.frombuffer(bytes.fromhex(match[1]), np.uint8))
    if bits[num_cells * width :].any():
        raise InputError(field, f"sets bits beyond the {num_cells} cells; the last byte is padded with zeros")
    return bits[: num_cells * width]
