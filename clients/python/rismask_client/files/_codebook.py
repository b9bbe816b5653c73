"""The masks of a log that gives only their numbers."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rismask_client._errors import FileError
from rismask_client.files._layout import read_table
from rismask_client.files._mask_columns import (
    looks_like_masks,
    masks_in,
    masks_of_array,
    with_mask_joined,
)
from rismask_client.files._mask_texts import Board, Masks
from rismask_client.files._report import counted, report
from rismask_client.files._variables import TABLES, format_of, listing, load, variables_of, with_cells_stacked


def masks_by_number(path: Path, numbers: NDArray[np.float64], board: Board) -> Masks:
    masks, labels, reading = _read(path, board)
    if labels is None:
        if numbers.min() > 0 and numbers.max() < len(masks):
            raise FileError(
                f"{path}: does not number its masks, and the log's numbers could start at 0 or at 1. Add a "
                "column called id"
            )
        labels = np.arange(len(masks), dtype=np.float64) + int(numbers.min() > 0)
    by_label = dict(zip(labels.tolist(), masks, strict=True))
    if len(by_label) < len(masks):
        raise FileError(f"{path}: gives two masks the same number")
    if missing := [number for number in numbers.tolist() if number not in by_label]:
        raise FileError(f"{path}: has no mask number {missing[0]:g}, which the log uses")
    report(path, f"{reading}; as {counted(len(masks), 'mask')} numbered from {labels.min():g}")
    return [by_label[number] for number in numbers.tolist()]


def _read(path: Path, board: Board) -> tuple[Masks, NDArray[np.float64] | None, str]:
    kind = format_of(path)
    if kind not in TABLES:
        variables = with_cells_stacked(variables_of(path, kind), "masks")
        if "masks" not in variables and len(variables) != 1:
            raise FileError(f"{path}: holds {listing(variables)}; expected one variable, or one called masks")
        name = "masks" if "masks" in variables else next(iter(variables))
        return (
            masks_of_array(path, name, load(path, variables, name, or_text=True), None, board),
            None,
            kind,
        )
    table = with_mask_joined(read_table(path, lambda roles: "mask" in roles))
    columns = [table.texts(place) for place in range(table.width)]
    places = (
        table.having("mask") or [place for place, texts in enumerate(columns) if looks_like_masks(texts)][-1:]
    )
    if len(places) != 1:
        raise FileError(f"{path}: has no single column of masks; call it mask, and that of their numbers id")
    whole = [
        place for place, texts in enumerate(columns) if place != places[0] and all(map(str.isdigit, texts))
    ]
    labelled = table.having("mask number") or [place for place in whole if table.name(place).lower() == "id"]
    labelled = labelled or [place for place in whole if place in table.having("index") or table.width == 2]
    table = table.with_roles({places[0]: "mask", **dict.fromkeys(labelled[:1], "mask number")})
    return (
        masks_in(table, places[0], board),
        table.reals(labelled[0]) if labelled else None,
        table.description,
    )
