"""`python -m benchmarks [NAME ...]`. With no name, all but the long `tables` and `coverage`."""

import sys
from collections.abc import Callable
from functools import partial

from benchmarks import (
    accuracy,
    coverage,
    footprint,
    formulas,
    gain,
    latency,
    speed,
    tables,
    truncation,
)

BENCHMARKS: dict[str, Callable[[], None]] = {
    "speed": speed.main,
    "accuracy": accuracy.main,
    "truncation": truncation.main,
    "formulas": formulas.main,
    "latency": latency.main,
    "footprint": footprint.main,
    "gain": gain.main,
    "tables-quick": partial(tables.main, quick=True),
    "tables": tables.main,
    "coverage": coverage.main,
}

if __name__ == "__main__":
    names = sys.argv[1:] or [name for name in BENCHMARKS if name not in ("tables", "coverage")]
    if unknown := set(names) - BENCHMARKS.keys():
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    for name in names:
        print(f"\n## {name}\n", flush=True)
        BENCHMARKS[name]()
