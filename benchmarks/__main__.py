"""`python -m benchmarks [NAME ...]`. With no name, all but the long `coverage`."""

import sys

from benchmarks import accuracy, coverage, footprint, formulas, latency, speed, truncation

BENCHMARKS = {
    "speed": speed.main,
    "accuracy": accuracy.main,
    "truncation": truncation.main,
    "formulas": formulas.main,
    "latency": latency.main,
    "footprint": footprint.main,
    "coverage": coverage.main,
}

if __name__ == "__main__":
    names = sys.argv[1:] or [name for name in BENCHMARKS if name != "coverage"]
    if unknown := set(names) - BENCHMARKS.keys():
        sys.exit(f"Unknown: {', '.join(unknown)}. Choose from {', '.join(BENCHMARKS)}.")
    for name in names:
        print(f"\n## {name}\n", flush=True)
        BENCHMARKS[name]()
