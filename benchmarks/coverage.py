"""How often the 95% interval holds the exact value, for jobs that stop at 10%."""

import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.shared import PUBLISHED, exact_value, example, header, row
from tailsplit import estimate

SEEDS = 200


def _job(name: str, method: str, seed: int) -> tuple[bool, float]:
    result = estimate(
        example(name, method={"name": method}, stop={"relative_error": 0.1}, seed=seed)
    )
    exact, interval = exact_value(name), result.interval
    return (interval.low or 0) <= exact <= (interval.high or 1), (result.estimate or 0) / exact


def main() -> None:
    header("case", "method", f"covered, of {SEEDS} seeds", "mean of estimate / exact")
    with ProcessPoolExecutor() as pool:
        for name in PUBLISHED:
            for method in ("fixed_effort", "adaptive"):
                covered, ratios = zip(
                    *pool.map(partial(_job, name, method), range(SEEDS)), strict=True
                )
                mean = (
                    f"{statistics.fmean(ratios):.3f} ± {statistics.stdev(ratios) / SEEDS**0.5:.3f}"
                )
                row(name, method, f"{statistics.fmean(covered):.1%}", mean)
