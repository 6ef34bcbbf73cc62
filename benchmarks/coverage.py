"""How often the 95% interval holds the exact value, for jobs that stop at 10%."""

import math
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

from benchmarks.shared import PUBLISHED, exact_value, example, header, row
from tailsplit import estimate

SEEDS = 200

_JOBS: list[tuple[str, dict[str, Any]]] = [
    *((name, {"name": method}) for name in PUBLISHED for method in ("fixed_effort", "adaptive")),
    ("ou4", {"sampling": "array_lattice", "truncation": {}}),
    ("tandem", {"sampling": "array_sobol"}),
    ("hrms-3x6", {"scheme": "bfb"}),
    ("hrms-3x12", {"scheme": "bfb", "window": 4}),
    ("hrms-one-type", {"scheme": "bfb", "sampling": "array_sobol"}),
    ("hrms-one-type", {"scheme": "bfb", "sampling": "rqmc"}),
]


def _job(name: str, method: dict[str, Any], seed: int) -> tuple[bool, float]:
    result = estimate(example(name, method=method, stop={"relative_error": 0.1}, seed=seed))
    exact, interval = exact_value(name), result.interval
    return (interval.low or 0) <= exact <= (interval.high or math.inf), (
        result.estimate or 0
    ) / exact


def main() -> None:
    header("case", "method", f"covered, of {SEEDS} seeds", "mean of estimate / exact")
    with ProcessPoolExecutor() as pool:
        for name, method in _JOBS:
            covered, ratios = zip(*pool.map(partial(_job, name, method), range(SEEDS)), strict=True)
            mean = f"{statistics.fmean(ratios):.4f} ± {statistics.stdev(ratios) / SEEDS**0.5:.4f}"
            label = ", ".join(v if isinstance(v, str) else field for field, v in method.items())
            row(name, label, f"{statistics.fmean(covered):.1%}", mean)
