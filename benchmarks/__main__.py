"""`python -m benchmarks [NAME ...]` runs those benchmarks or, with no name, all but the longest.

`python -m benchmarks trust --help` gives the options of that one.
"""

import sys
from collections.abc import Callable
from functools import partial

from benchmarks import (
    accuracy,
    conformance,
    coverage,
    footprint,
    formulas,
    gain,
    imported,
    jumps,
    large,
    latency,
    learned,
    service,
    speed,
    storage,
    tables,
    truncation,
    unaided,
)
from benchmarks.trust import command as trust

BENCHMARKS: dict[str, Callable[[], None]] = {
    "speed": speed.main,
    "unaided": unaided.main,
    "imported": imported.main,
    "reading": imported.reading,
    "learned": learned.main,
    "large": large.main,
    "scaling": large.scaling,
    "jumps": jumps.main,
    "accuracy": accuracy.main,
    "truncation": truncation.main,
    "formulas": formulas.main,
    "latency": latency.main,
    "footprint": footprint.main,
    "service": service.speed,
    "sharing": service.sharing,
    "stored": storage.stored,
    "capacity": storage.capacity,
    "conformance": conformance.main,
    "gain": gain.main,
    "tables-quick": partial(tables.main, quick=True),
    "tables": tables.main,
    "coverage": partial(coverage.main, coverage.UNAIDED, 400),
    "coverage-named": partial(coverage.main, coverage.NAMED, 200),
    "trust": trust.main,
}
LONGEST = ("tables", "scaling", "coverage", "coverage-named", "conformance", "trust")

if __name__ == "__main__":
    if sys.argv[1:2] == ["trust"] and not BENCHMARKS.keys() & sys.argv[2:]:
        trust.main(sys.argv[2:])
        sys.exit()
    names = sys.argv[1:] or [name for name in BENCHMARKS if name not in LONGEST]
    if unknown := set(names) - BENCHMARKS.keys():
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    for name in names:
        print(f"\n## {name}\n", flush=True)
        BENCHMARKS[name]()
