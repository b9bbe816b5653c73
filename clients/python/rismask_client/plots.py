"""Pictures of answers. They need the `plots` extra.

Each function takes an answer of the SDK or of the library, draws on `ax` or on new axes, and returns the
axes.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rismask_client import _far_field
from rismask_client._bodies import levels_of, surfaces_of
from rismask_client._coupled import leaving
from rismask_client._errors import InvalidRequest, import_extra
from rismask_client._generated.masks import MaskLike

__all__ = ["calibration", "field", "localization", "mask", "pattern", "tuning"]

Axes = Any
_FIELD_RANGE_DB, _PATTERN_RANGE_DB, _MAP_RANGE_DB = 40, 40, 15
# An ellipse of so many deviations holds a position in a plane 95 times in 100.
_ELLIPSE = 2.45
_MOST_SOLVES = 300


def mask(answer: Any, shape: tuple[int, int] | None = None, *, ax: Axes = None) -> Axes:
    """The state of each cell, seen from the front. `shape` is (rows, columns), by default a square."""
    found = _mask_of(answer)
    levels = np.asarray(found)
    side = int(np.ceil(np.sqrt(levels.size)))
    rows, columns = shape or (-(-len(levels) // side), side)
    if shape and rows * columns != len(levels):
        raise InvalidRequest(f"shape: has {rows * columns} cells, and the mask {len(levels)}", field="shape")
    grid = np.pad(levels.astype(float), (0, rows * columns - len(levels)), constant_values=np.nan)
    count = max(2 ** getattr(found, "bits_per_cell", 1), int(levels.max()) + 1)
    colours = (
        import_extra("matplotlib", "plots").colormaps["Blues" if count == 2 else "viridis"].resampled(count)
    )
    ax = _axes(ax)
    image = ax.imshow(
        grid.reshape(rows, columns), cmap=colours, vmin=-0.5, vmax=count - 0.5, interpolation="none"
    )
    ax.figure.colorbar(image, ax=ax, ticks=range(count), label="state")
    ax.locator_params(integer=True)
    power_db = getattr(getattr(answer, "objective", None), "power_db", None)
    ax.set(xlabel="column", ylabel="row", title="Mask" if power_db is None else f"Mask, {power_db:.2f} dB")
    return ax


def field(answer: Any, scene: Mapping[str, Any] | None = None, *, ax: Axes = None) -> Axes:
    """The power over a plane, from `field`. With the `scene`, its antennas and its surfaces are marked.

    What lies behind an `aperture` surface is then hatched as outside the model, which has no wall there and
    lets the direct path pass through the panel. With several surfaces, that is what lies behind them all.
    """
    ax, powers_db = _axes(ax), np.asarray(answer.power_db)
    outside = np.zeros(powers_db.shape, bool) if scene is None else _behind(scene, answer.raw)
    finite = powers_db[np.isfinite(powers_db) & ~outside]
    # The few points beside an antenna would take up the whole scale.
    top = float(np.percentile(finite, 99.5)) if len(finite) else 0.0
    _heat(ax, answer.raw, np.ma.masked_array(powers_db, outside), top, _FIELD_RANGE_DB, "power (dB)")
    if outside.any():
        cover = {"facecolor": "0.92", "edgecolor": "0.6", "hatch": "///", "linewidth": 0, "zorder": 0}
        ax.fill([0, 1, 1, 0], [0, 0, 1, 1], transform=ax.transAxes, label="outside the model", **cover)
    _mark_scene(ax, scene, answer.axes)
    ax.set_title("Where the power goes")
    return ax


def pattern(
    answer: Any, scene: Mapping[str, Any], *, cells: Mapping[str, Any] | None = None, ax: Axes = None
) -> Axes:
    """The far field that a mask reflects from the scene's transmitters, over all directions in front.

    `cells` has the `states`, if they are not +1 and −1. Directions are as someone facing the surface sees
    them. It is for one surface: of several, give one as `ris`, with its member of the answer's `surfaces`.
    """
    if len(surfaces := surfaces_of(scene)) > 1:
        raise InvalidRequest(
            f"scene.ris: has {len(surfaces)} surfaces; a pattern is that of one", field="scene.ris"
        )
    scene = {**scene, "ris": surfaces[0]}
    ax, angles_deg = _axes(ax), np.linspace(-90, 90, 181)
    powers_db = _far_field.pattern_db(scene, cells, np.asarray(_mask_of(answer)), angles_deg)
    image = ax.pcolormesh(
        angles_deg, angles_deg, np.maximum(powers_db, -_PATTERN_RANGE_DB), cmap="magma", rasterized=True
    )
    ax.figure.colorbar(image, ax=ax, label="below the peak (dB)")
    for name, marker in (("tx", "^"), ("rx", "o")):
        _mark(ax, _far_field.directions_deg(scene, scene[name]), marker, name)
    ax.set(xlabel="azimuth (°)", ylabel="elevation (°)", title="Far-field pattern", aspect="equal")
    ax.legend(loc="upper right")
    return ax


def calibration(
    answer: Any,
    masks: Iterable[MaskLike],
    *,
    power_db: ArrayLike | None = None,
    csi: ArrayLike | None = None,
    ax: Axes = None,
) -> Axes:
    """What a fit predicts against what was measured. The masks and readings are those that it was given."""
    if (power_db is None) == (csi is None):
        raise InvalidRequest("csi: exactly one of csi and power_db is needed", field="csi")
    # An older service's answer has no model.
    model = answer.model or {"channel": answer.channel, "cells": {"states": np.array([1, -1])}}
    measured, listed = np.asarray(power_db, float) if csi is None else _level_db(np.asarray(csi)), list(masks)
    # A model has a column for each user, and each reading belongs to the mask that its lag says.
    lag = answer.fit.meter.lag if answer.fit.meter else 0
    measured, smoothing = (
        measured.reshape(len(measured), -1),
        answer.fit.meter.smoothing if answer.fit.meter else 0,
    )
    # A meter that smooths keeps a share of the reading before.
    kept = (smoothing * np.vstack([measured[:1], measured[:-1]]) if smoothing else np.zeros_like(measured))[
        lag:
    ]
    measured = np.where(np.isnan(kept), np.nan, measured[lag:])
    shown = np.flatnonzero(~np.isnan(measured).all(axis=1))
    shown = shown[:: 1 + len(shown) // _MOST_SOLVES] if "coupling" in model["channel"] else shown
    gains = _predicted(model, [listed[index] for index in shown]).reshape(measured[shown].size, -1)
    measured, predicted = measured[shown].ravel(), kept[shown].ravel() + (1 - smoothing) * _level_db(gains)
    measured, predicted = measured[~np.isnan(measured)], predicted[~np.isnan(measured)]
    ax, ends = _axes(ax), [np.percentile(measured, 1) - 1, measured.max() + 1]
    ax.plot(ends, ends, color="0.6", linewidth=1)
    ax.scatter(measured, predicted, s=8, alpha=0.6, linewidths=0)
    verdict = "trusted" if answer.fit.trusted else "not trusted"
    title = f"Fit: {verdict}" + ("" if answer.fit.r2 is None else f", R² {answer.fit.r2:.3f}")
    ax.set(xlabel="measured (dB)", ylabel="fitted (dB)", title=title, xlim=ends, ylim=ends)
    return ax


def tuning(answer: Any, *, ax: Axes = None) -> Axes:
    """The mean reading of each round of `tune`."""
    ax = _axes(ax)
    ax.plot(answer.progress["readings"], answer.progress["power_db"], marker="o", markersize=4)
    ax.set(xlabel="readings", ylabel="mean of the round (dB)", title="Tuning")
    ax.grid(alpha=0.3)
    return ax


def localization(answer: Any, scene: Mapping[str, Any] | None = None, *, ax: Axes = None) -> Axes:
    """Each target with its 95% error ellipse, over the likelihood if the job or location has a `map`."""
    raw = answer.raw.get("result", answer.raw)
    if raw is None:
        raise InvalidRequest(f"answer: the job is {answer.status}, and has no result to draw", field="answer")
    ax, grid = _axes(ax), raw.get("map")
    names = grid["axes"] if grid else ["x", "y"]
    plane = ["xyz".index(name) for name in names]
    if grid:
        powers_db = np.nan_to_num(np.array(grid["explained_db"], float), nan=-np.inf)
        _heat(
            ax,
            grid,
            powers_db,
            max(float(powers_db.max()), -100),
            _MAP_RANGE_DB,
            "share of the echo explained (dB)",
        )
    targets = raw.get("targets") or ([raw] if raw["position"] else [])
    turns = np.linspace(0, 2 * np.pi, 129)
    for target in targets:
        if target["std_m"]:
            covariance = np.array(target.get("covariance_m2") or np.diag(np.square(target["std_m"])))
            variances, directions = np.linalg.eigh(covariance[np.ix_(plane, plane)])
            steps = _ELLIPSE * directions * np.sqrt(np.abs(variances)) @ [np.cos(turns), np.sin(turns)]
            ax.plot(*(np.array(target["position"])[plane, None] + steps), color="c")
    if targets:
        ax.plot(
            *np.array([target["position"] for target in targets])[:, plane].T,
            "c+",
            markersize=11,
            label="target",
        )
    if len(raw["candidates"]) > 1:
        ax.plot(*np.array(raw["candidates"][1:])[:, plane].T, "x", color="orange", label="rival")
    _mark_scene(ax, scene, names)
    verdict = (
        "nothing detected" if not raw["detected"] else "ambiguous" if raw["ambiguous"] else "95% ellipses"
    )
    ax.set(
        xlabel=f"{names[0]} (m)", ylabel=f"{names[1]} (m)", title=f"Localization: {verdict}", aspect="equal"
    )
    return ax


def _axes(ax: Axes) -> Axes:
    return import_extra("matplotlib.pyplot", "plots").subplots(layout="constrained")[1] if ax is None else ax


def _mask_of(answer: Any) -> Any:
    """Of a solution, a calibration or a tuning, or a mask itself."""
    best = getattr(answer, "best", answer)
    return getattr(best, "mask", best)


def _predicted(model: Mapping[str, Any], masks: list[MaskLike]) -> NDArray[Any]:
    channel, states = model["channel"], np.atleast_2d(model["cells"]["states"])
    count, width = len(channel.get("cascaded", channel.get("tx_ris"))), (states.shape[1] - 1).bit_length()
    reflections = states[np.arange(len(states)), np.array([levels_of(each, count, width) for each in masks])]
    if "coupling" not in channel:
        return np.asarray(channel["direct"] + np.tensordot(reflections, channel["cascaded"], 1))
    # A fitted model's transmitter is the same in all its entries.
    lit, heard = channel["tx_ris"], channel["ris_rx"].reshape(count, -1)
    waves = (
        leaving(channel["coupling"], each, lit[..., 0] if lit.ndim == 3 else lit) for each in reflections
    )
    return np.asarray(np.ravel(channel["direct"]) + np.array([np.ravel(each.T @ heard) for each in waves]))


def _level_db(gains: NDArray[Any]) -> NDArray[np.float64]:
    return np.asarray(10 * np.log10((np.abs(gains.reshape(len(gains), -1)) ** 2).sum(axis=1) + 1e-300))


def _behind(scene: Mapping[str, Any], grid: Mapping[str, Any]) -> NDArray[np.bool_]:
    """[v, u]: the points that no surface can reach."""
    along, each = dict(zip(grid["axes"], np.meshgrid(grid["u_m"], grid["v_m"]), strict=True)), []
    for ris in surfaces_of(scene):
        # An older service does not say where its plane lies. It is then taken through the surface.
        heights = sum(
            part * (along.get(name, grid.get("at_m", middle)) - middle)
            for name, part, middle in zip("xyz", ris["normal"], ris["center"], strict=True)
        )
        each.append((heights < 0) & (ris.get("pattern") == "aperture"))
    return np.asarray(np.all(each, axis=0))


def _heat(
    ax: Axes, grid: Mapping[str, Any], powers_db: NDArray[np.float64], top: float, span: float, label: str
) -> None:
    shown = np.clip(powers_db, top - span, top)
    image = ax.pcolormesh(grid["u_m"], grid["v_m"], shown, cmap="magma", shading="nearest", rasterized=True)
    ax.figure.colorbar(image, ax=ax, label=label)
    ax.set(xlabel=f"{grid['axes'][0]} (m)", ylabel=f"{grid['axes'][1]} (m)", aspect="equal")


def _mark_scene(ax: Axes, scene: Mapping[str, Any] | None, names: list[str]) -> None:
    if scene is not None:
        plane = ["xyz".index(name) for name in names]
        for label, marker, points in (
            ("tx", "^", scene["tx"]),
            ("rx", "o", scene["rx"]),
            ("surface", "s", [ris["center"] for ris in surfaces_of(scene)]),
        ):
            _mark(ax, np.array(points, float)[:, plane], marker, label)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(
            loc="upper center",
            bbox_to_anchor=(0.5, -0.14),
            ncols=5,
            frameon=False,
            columnspacing=0.8,
            handletextpad=0.2,
        )


def _mark(ax: Axes, points: NDArray[np.float64], marker: str, label: str) -> None:
    ax.plot(*points.T, marker, markerfacecolor="white", markeredgecolor="black", markersize=7, label=label)
