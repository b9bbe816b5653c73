"""One picture for each experiment, in the colour-blind-safe palette of Okabe and Ito."""

from matplotlib.figure import Figure

from benchmarks.paper.experiments import BUDGETS, SIDES, SPLITS

BLUE, ORANGE, GREEN, PURPLE = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
STYLES = ({"color": ORANGE, "marker": "s"}, {"color": GREEN, "marker": "^"}, {"color": BLUE, "marker": "o"})
# Printed in the paper's text, by side and communication cells: error in λ, total power in dBW, misses in %.
PRINTED = {
    8: {0: (0.13, 24.83, 11), 32: (0.21, 26.04, 22), 64: (1.57, 30.08, 85)},
    16: {0: (0.02, 32.26, 0), 160: (0.058, 37.17, 1), 256: (1.59, 41.66, 82)},
}


def _column(rows, name, **where):
    return [row[name] for row in rows if where.items() <= row.items()]


def _finished(figure, legend_from):
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    figure.legend(
        *legend_from.get_legend_handles_labels(), loc="outside lower center", ncols=5, frameon=False
    )
    return figure


def line_of_sight(rows):
    figure = Figure((11, 4.4), layout="constrained")
    series = {
        "continuous_db": {"label": "continuous phases", "color": PURPLE, "linestyle": "--"},
        "upper_bound_db": {
            "label": "upper bound (tight)",
            "color": "black",
            "marker": "_",
            "markersize": 14,
            "linestyle": "",
        },
        "default_db": {"label": "default", "color": BLUE},
        "informed_db": {"label": "informed", "color": ORANGE, "marker": "x", "linestyle": ""},
        "random_db": {"label": "random", "color": GREEN, "marker": "^", "linestyle": ":"},
    }
    panels = figure.subplots(1, 3, sharey=True)
    for axes, num_tx in zip(panels, (1, 5, 9), strict=True):
        for name, style in series.items():
            axes.plot(_column(rows, "num_rx", num_tx=num_tx), _column(rows, name, num_tx=num_tx), **style)
        axes.set(title=f"{num_tx} transmitter{'s' * (num_tx > 1)}", xlabel="Receivers", xticks=range(1, 11))
    panels[0].set_ylabel("Received power (dBW)")
    return _finished(figure, panels[0])


def isac(rows):
    figure = Figure((11, 9), layout="constrained")
    panels = figure.subplots(3, 2, sharex=True)
    for (error, power, misses), side in zip(panels.T, SIDES, strict=True):
        for (method, cells), style in zip(SPLITS, STYLES, strict=True):
            where = {"side": side, "method": method, "cells": cells}
            shares = [100 * count / side**2 for count in _column(rows, "communication_cells", **where)]
            error.plot(
                shares,
                _column(rows, "mean_error_wavelengths", **where),
                label=f"{method}, {cells} cells",
                **style,
            )
            power.plot(shares, _column(rows, "total_power_db", **where), **style)
            power.plot(
                shares, _column(rows, "communication_power_db", **where), linestyle=":", color=style["color"]
            )
            misses.plot(shares, _column(rows, "missed_percent", **where), **style)
        shares = [100 * count / side**2 for count in PRINTED[side]]
        for axes, values in zip(
            (error, power, misses), zip(*PRINTED[side].values(), strict=True), strict=True
        ):
            axes.plot(shares, values, "k*", markersize=11, label="printed in the paper")
        error.axhline(0.25, color="grey", linestyle="--", label="λ/4")
        error.set(title=f"{side}×{side} at 20 dB", yscale="log", ylabel="Mean error (λ)")
        power.set_ylabel("Power (dBW): total solid,\nwithout the target dotted")
        misses.set(
            ylabel="Missed (%)", xlabel="Cells on communication (%)", xticks=range(0, 101, 25), ylim=(-4, 100)
        )
    return _finished(figure, panels[0, 0])


def snr(rows):
    figure = Figure((11, 4.2), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, side in zip(panels, SIDES, strict=True):
        for (method, probes), style in zip(BUDGETS, STYLES, strict=True):
            where = {"side": side, "method": method, "probes": probes}
            label = f"{method}, {max(_column(rows, 'masks_measured', **where)):,} masks"
            axes.plot(
                _column(rows, "snr_db", **where),
                _column(rows, "missed_percent", **where),
                label=label,
                **style,
            )
        axes.set(title=f"{side}×{side}, the first half on communication", xlabel="Transmit SNR (dB)")
    panels[0].set_ylabel("Missed (%)")
    return _finished(figure, panels[0])
