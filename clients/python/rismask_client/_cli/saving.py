"""An answer of /v1/optimize as a file."""

import argparse
import io
import json
from pathlib import Path
from typing import Any

import numpy as np

from rismask_client import Answer
from rismask_client._cli import common
from rismask_client._errors import import_extra

ENDINGS = (".mat", ".npz", ".csv", ".json")


def answer_file(text: str) -> Path:
    if Path(text).suffix.lower() not in ENDINGS:
        raise argparse.ArgumentTypeError(f"expected a file that ends in {' or '.join(ENDINGS)}")
    return Path(text)


def save_answer(answer: Answer, path: Path) -> None:
    ending, buffer = path.suffix.lower(), io.BytesIO()
    if ending == ".json":
        buffer.write(json.dumps(answer.raw).encode() + b"\n")
    elif ending == ".csv":
        buffer.write(_table(answer).encode())
    elif ending == ".npz":
        np.savez(buffer, **_arrays(answer))
    else:
        # MATLAB's arithmetic on integers saturates, so 1 - 2*bits would be wrong.
        arrays = _arrays(answer) | dict.fromkeys(("bits", "levels"), answer.mask.array.astype(float))
        if answer.mask.bits_per_cell > 1:
            del arrays["bits"]
        import_extra("scipy.io", "files").savemat(buffer, arrays, oned_as="column")
    common.write_whole(path, buffer.getvalue())


def _arrays(answer: Answer) -> dict[str, Any]:
    """Figures that are null become NaN."""
    figures = {
        "power_db": answer.objective.power_db,
        "upper_bound_db": answer.upper_bound_db,
        "gap_db": answer.gap_db,
        "receivers_db": answer.receivers_db,
        "goal_value": answer.goal and answer.goal.value,
        "goal_upper_bound": answer.goal and answer.goal.upper_bound,
    }
    arrays: dict[str, Any] = {name: np.array(value, float) for name, value in figures.items()}
    arrays |= {
        "levels": answer.mask.array,
        "hex": answer.mask.hex,
        "optimal": answer.optimal,
        "method": answer.method,
    }
    arrays |= {"goal": answer.goal.kind if answer.goal else "power", "warnings": "\n".join(answer.warnings)}
    if answer.mask.bits_per_cell == 1:
        arrays["bits"] = answer.mask.array
    more = {
        "frame": answer.frame,
        "response": answer.response,
        "precoder": answer.precoder,
        "rates": answer.rates,
    }
    for number, surface in enumerate(answer.surfaces or ()):
        more |= {f"hex_{number}": surface.mask.hex, f"frame_{number}": surface.frame}
    if answer.surfaces:
        arrays["surfaces"] = np.array([surface.mask.size for surface in answer.surfaces], float)
    return arrays | {name: value for name, value in more.items() if value is not None}


def _table(answer: Answer) -> str:
    """A row for each cell, with the figures repeated on each so that any reader of tables takes it."""
    power = "" if answer.objective.power_db is None else f"{answer.objective.power_db:.6f}"
    figures = f"{power},{str(answer.optimal).lower()}"
    rows = (f"{cell},{level},{figures}\n" for cell, level in enumerate(answer.mask.array.tolist()))
    return f"cell,{'bit' if answer.mask.bits_per_cell == 1 else 'level'},power_db,optimal\n" + "".join(rows)
