"""The public functions of calibration."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from numpy.typing import ArrayLike

from rismask import checks, limits
from rismask.arrays import Complexes
from rismask.calibration import fit, probes
from rismask.calibration.fit import Quality
from rismask.channel.model import RawChannel
from rismask.complex_arrays import ComplexLike, encode_complex, parse_complex
from rismask.errors import InputError
from rismask.masks import Mask, MaskLike, count_cells, listed_masks, parse_masks
from rismask.optimizer import optimize
from rismask.solution import Listing, Solution
from rismask.work import Work, capability


@dataclass(frozen=True, kw_only=True, eq=False)
class Calibration:
    """A fitted channel, with the cells' states folded in, and its best mask."""

    cascaded: Complexes
    direct: Complexes
    fit: Quality
    best: Solution
    warnings: list[str]

    @property
    def channel(self) -> dict[str, Complexes]:
        """As `optimize` takes it."""
        return {"cascaded": self.cascaded, "direct": self.direct}

    @property
    def raw(self) -> dict[str, Any]:
        """The JSON form."""
        return {
            "channel": {name: encode_complex(array) for name, array in self.channel.items()},
            "fit": dict(vars(self.fit)),
            "best": self.best.raw,
            "warnings": self.warnings,
        }


@capability
def calibration_probes(
    num_cells: int,
    mode: Literal["csi", "power"],
    *,
    count: int | None = None,
    seed: int = 0,
    around: Calibration | Mapping[str, Any] | None = None,
) -> Work[Listing[Mask]]:
    """The masks to measure on a surface whose channel is unknown.

    Args:
        num_cells: N.
        mode: "csi" if the receiver reports complex gains, "power" if it reports only a level.
        count: how many masks. The default is 2N for "csi", 8N for "power" and 4N with `around`.
        seed: the same seed gives the same masks.
        around: a first fit, or its `channel`, for a second round of power readings.

    Returns:
        A list of masks. The list also has `warnings`.
    """
    num_cells = probes.check_cells(num_cells, mode)
    total = probes.probe_count(num_cells, mode, count, second_round=around is not None)
    seed = checks.whole("seed", seed, 0, limits.MAX_SEED)

    def run() -> Listing[Mask]:
        warnings = []
        if around is None:
            masks = probes.first_round(num_cells, mode, total, seed)
            if total < (needed := probes.masks_needed(num_cells, mode)):
                warnings.append(f"A fit needs at least {needed} masks, and these are {total}.")
        else:
            estimate = {"cascaded": around.cascaded} if hasattr(around, "cascaded") else around
            masks = probes.second_round(RawChannel.parse(estimate), num_cells, total, seed)
        return Listing("masks", map(Mask.of, masks), warnings)

    return Work(run, total * (2e4 + 30 * num_cells), num_cells, "num_cells")


@capability
def calibration_fit(
    masks: Iterable[MaskLike],
    *,
    csi: ComplexLike | None = None,
    power_db: ArrayLike | None = None,
    num_cells: int | None = None,
) -> Work[Calibration]:
    """The channel that explains some readings, how far to trust it, and its best mask.

    Args:
        masks: the P masks that were measured. Each is a `Mask`, an array [N] of 0 and 1, or a mapping with
            `bits` or `hex`.
        csi: complex [P] or [P, M]: the gain that the receiver measured under each mask.
        power_db: [P], in dB against any reference, in place of `csi`.
        num_cells: N. It is needed only if the masks are hex alone and never set their last bit.

    Returns:
        `cascaded` and `direct` for bits 0 and 1 as +1 and −1, the quality `fit`, and the solution `best`.
    """
    if (csi is None) == (power_db is None):
        raise InputError("csi", "exactly one of csi and power_db is needed")
    mode = "power" if csi is None else "csi"
    listed = listed_masks("masks", masks)
    if not 0 < len(listed) <= probes.MAX_MASKS:
        raise InputError("masks", f"has {len(listed):,} masks; expected 1 to {probes.MAX_MASKS:,}")
    size = probes.check_cells(count_cells(listed) if num_cells is None else num_cells, mode)
    gains = None if csi is None else parse_complex("csi", csi)

    def run() -> Calibration:
        bits = parse_masks("masks", listed, size)
        fitted = fit.fit_power(bits, power_db) if gains is None else fit.fit_csi(bits, gains)
        cascaded, direct = fitted.channel.cascaded, fitted.channel.direct
        best = optimize(cascaded, direct)
        if gains is None or gains.ndim == 1:
            cascaded, direct = cascaded[:, 0], direct.reshape(())
        return Calibration(
            cascaded=cascaded, direct=direct, fit=fitted.quality, best=best, warnings=fitted.warnings
        )

    num_columns = gains.shape[1] if gains is not None and gains.ndim == 2 else 1
    return Work(run, fit.work_ns(len(listed), size, num_columns, mode), size, "num_cells")
