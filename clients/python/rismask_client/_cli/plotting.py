"""`--plot FILE`."""

import argparse
from pathlib import Path
from typing import Any

from rismask_client import MissingExtra, plots
from rismask_client._errors import import_extra

_ENDINGS = (".png", ".svg", ".pdf")


def add_flag(parser: argparse.ArgumentParser, what: str) -> None:
    parser.add_argument(
        "--plot", type=_picture, metavar="FILE", help=f"draw {what}, as {', '.join(_ENDINGS)}"
    )


def _picture(text: str) -> Path:
    """Faults show before the work, which may be an hour of measuring."""
    if Path(text).suffix.lower() not in _ENDINGS:
        raise argparse.ArgumentTypeError(f"expected a file that ends in {' or '.join(_ENDINGS)}")
    try:
        import_extra("matplotlib", "plots")
    except MissingExtra as error:
        raise argparse.ArgumentTypeError(str(error)) from None
    return Path(text)


def new_figure(panels: int = 1) -> Any:
    """One that needs no screen."""
    return import_extra("matplotlib.figure", "plots").Figure(
        figsize=(5.6 * panels, 4.4), layout="constrained"
    )


def save(arguments: argparse.Namespace, name: str, *args: Any, **kwargs: Any) -> None:
    """Draw with the function of `plots` that has this name, if a picture was asked for."""
    if arguments.plot:
        figure = new_figure()
        getattr(plots, name)(*args, ax=figure.add_subplot(), **kwargs)
        write(figure, arguments.plot)


def write(figure: Any, path: Path) -> None:
    figure.savefig(path, dpi=110, bbox_inches="tight")
