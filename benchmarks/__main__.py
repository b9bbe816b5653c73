"""`make bench`: every figure beside its peer and its target, in one run."""

import argparse
import importlib
import os
import tempfile
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import measuring

SUITES = (
    "solvers",
    "starting",
    "proofs",
    "coupling",
    "goals",
    "precoding",
    "tracing",
    "surfaces",
    "effort",
    "learning",
    "networks",
    "control",
    "verdicts",
    "trust",
    "lab",
    "following",
    "sensing",
    "rooms",
    "sureness",
    "costs",
    "service",
    "workers",
    "fleet",
    "bodies",
    "console",
)

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("suites", nargs="*", metavar="SUITE", help=f"{', '.join(SUITES)} (all)")
names = parser.parse_args().suites or SUITES
if unknown := set(names) - set(SUITES):
    parser.error(f"there is no suite {unknown.pop()}")
model, flags = measuring.processor()
vectors = "AVX-512" if "avx512f" in flags else "AVX2" if "avx2" in flags else "no AVX2"
print(f"{os.cpu_count()} cores of {model}, with {vectors}")
for name in names:
    suite = importlib.import_module(f"benchmarks.suites.{name}")
    print(f"\n== {name}", flush=True)
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        suite.run(Path(folder))
print(f"\n{len(measuring.missed)} missed" + "".join(f"\n  {measure}" for measure in measuring.missed))
