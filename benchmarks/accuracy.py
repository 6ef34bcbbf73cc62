"""The published cases to 5%, over HTTP, with nothing given but the method's name."""

import time

from benchmarks.shared import PUBLISHED, exact_value, example, header, row, warm_service


def main() -> None:
    header("case", "method", "exact", "estimate", "standard errors off", "half-width", "seconds")
    with warm_service() as service:
        for name in PUBLISHED:
            for method in ("fixed_effort", "adaptive"):
                began = time.monotonic()
                result = service.run(example(name, method={"name": method}, seed=1))
                seconds, exact = time.monotonic() - began, exact_value(name)
                assert result.estimate and result.standard_error
                off = (result.estimate - exact) / result.standard_error
                figures = f"{result.estimate:.3e}", f"{off:+.1f}", f"{result.relative_error:.1%}"
                row(name, method, f"{exact:.3e}", *figures, f"{seconds:.1f}")
