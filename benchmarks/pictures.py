"""The manual's plots of measured figures."""

from contextlib import contextmanager
from pathlib import Path

from matplotlib.figure import Figure

FOLDER = Path(__file__).parents[1] / "docs" / "images"


@contextmanager
def picture(name, panels=1):
    """Axes, which are then saved under this name."""
    figure = Figure(figsize=(max(6.4, 4.8 * panels), 3.9), layout="constrained")
    axes = figure.subplots(1, panels)
    yield axes
    for ax in figure.axes:
        ax.grid(alpha=0.3)
        if ax.get_legend_handles_labels()[0] and not ax.get_legend():
            ax.legend()
    figure.savefig(FOLDER / f"{name}.png", dpi=100)
