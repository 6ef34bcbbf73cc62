"""Compares the steps per CPU second of the whole of fixed effort with hand-written C.

The importance functions and levels are those of L'Ecuyer, Demers and Tuffin (2007). The two
programs take turns, so that a machine whose speed drifts treats them alike. On a processor with
AVX-512, both are also compiled for AVX2 alone.
"""

import multiprocessing
import statistics
from concurrent.futures import ProcessPoolExecutor

from benchmarks.baseline import built, run
from benchmarks.settings import PAPER_METHODS
from benchmarks.shared import example, header, row
from simcore import check, prepare, replicate
from simcore.engine.codegen import jit

PARTICLES, ROUNDS, REPLICATIONS = 16_384, 40, 3
_AVX2 = "znver3"


def _compare(processor: str) -> None:
    if processor != "native":
        jit.processor()
        jit.processor = lambda: (processor, "+avx2,+fma")  # type: ignore[assignment]
    with built(processor) as program:
        for name in ("ou4", "tandem"):
            method = PAPER_METHODS[name] | {"particles": PARTICLES}
            plan = prepare(check(example(name, method=method, seed=1)))
            theirs, ours = [], []
            for turn in range(ROUNDS):
                baseline = run(program, name, PARTICLES, REPLICATIONS, turn)
                theirs.append(1e9 * baseline.cpu_seconds / baseline.steps)
                done = [replicate(plan, turn * REPLICATIONS + i) for i in range(REPLICATIONS)]
                ours.append(1e9 * sum(r.cpu_seconds for r in done) / sum(r.steps for r in done))
            c, own = statistics.fmean(theirs), statistics.fmean(ours)
            quartiles = statistics.quantiles(a / b for a, b in zip(theirs, ours, strict=True))
            spread = ", ".join(f"{ratio:.2f}" for ratio in quartiles)
            row(name, 64 * jit.register_lanes(), f"{c:.2f}", f"{own:.2f}", f"{c / own:.2f}", spread)


def main() -> None:
    columns = "C, ns a step", "tailsplit, ns a step", "ratio", "quartiles of the rounds' ratios"
    header("case", "bits in a vector", *columns)
    for processor in ("native", _AVX2) if jit.register_lanes() == 8 else ("native",):
        # Compiled code is kept, so each kind of processor needs a process of its own.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(_compare, processor).result()
