import argparse
import csv
from pathlib import Path

from benchmarks.paper import experiments, figures
from testbed.trials import worker_pool

parser = argparse.ArgumentParser(description="Redraw the paper's results as CSV files and pictures.")
parser.add_argument("--quick", action="store_true", help="two targets and few settings, into build/paper")
parser.add_argument("--output", type=Path, help="the folder to write (docs/paper)")
arguments = parser.parse_args()
folder = arguments.output or Path("build/paper" if arguments.quick else "docs/paper")
folder.mkdir(parents=True, exist_ok=True)

with worker_pool() as pool:
    for name in ("line_of_sight", "isac", "snr"):
        rows = list(getattr(experiments, name)(pool.map, arguments.quick))
        with (folder / f"{name}.csv").open("w", newline="") as file:
            table = csv.DictWriter(file, rows[0], lineterminator="\n")
            table.writeheader()
            table.writerows(
                {key: round(v, 4) if isinstance(v, float) else v for key, v in row.items()} for row in rows
            )
        getattr(figures, name)(rows).savefig(folder / f"{name}.png", dpi=110)
print(f"CSV files and pictures are in {folder}")
