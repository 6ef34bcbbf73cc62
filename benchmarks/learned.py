"""Compares jobs that give no method with hand-written C and with OpenTURNS's cross-entropy."""

import math
import statistics
import time
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from benchmarks.baseline import built, run
from benchmarks.efficiency import efficiency_of
from benchmarks.shared import exact_value, example, header, row
from simcore import check, prepare, replicate
from simcore.stats.stopping import FEWEST_REPLICATIONS

_TURNS, _OURS, _THEIRS = 20, 50, 10  # the last two are replications in a turn
_INPUTS = 10
_PRECISIONS = (0.02, 0.002)

Rival = Callable[[int], tuple[float, float]]  # from a seed: one replication's variance and seconds


def _in_c(program: Path, name: str, seed: int) -> tuple[float, float]:
    done = run(program, name, 16_384, _THEIRS, seed)
    return done.variance, done.cpu_seconds / _THEIRS


def _cross_entropy(seed: int) -> tuple[float, float]:
    import openturns as ot

    ot.TBB.Disable()
    ot.RandomGenerator.SetSeed(seed)
    names = [f"x{i}" for i in range(_INPUTS)]
    margin = ot.SymbolicFunction(names, [f"({' + '.join(names)}) / sqrt({_INPUTS})"])
    output = ot.CompositeRandomVector(margin, ot.RandomVector(ot.Normal(_INPUTS)))
    event = ot.ThresholdEvent(output, ot.GreaterOrEqual(), 6.0)
    estimates, began = [], time.process_time()
    for _ in range(_THEIRS):
        method = ot.StandardSpaceCrossEntropyImportanceSampling(event, 0.1)
        method.setMaximumOuterSampling(10_000)
        method.setBlockSize(1)
        method.run()
        estimates.append(method.getResult().getProbabilityEstimate())
    return statistics.variance(estimates), (time.process_time() - began) / _THEIRS


def _compare(name: str, document: dict[str, Any], label: str, rival: Rival) -> None:
    """Prints a job's gain over a rival in variance x CPU time, and in time with the pilot counted.

    The job's variance is the one that its result reports, which is never below the observed one.
    """
    plan, replications, theirs = prepare(check(document | {"seed": 1})), [], []
    for turn in range(_TURNS):
        theirs.append(rival(turn))
        replications += [replicate(plan, turn * _OURS + i) for i in range(_OURS)]
    ours = efficiency_of(plan, replications)
    variances, seconds = zip(*theirs, strict=True)
    variance = statistics.fmean(variances)
    noise = math.hypot(ours.noise, statistics.stdev(variances) / variance / _TURNS**0.5)
    own = (ours.result.standard_error or 0) ** 2 * ours.result.cpu_seconds
    gain, exact = variance * statistics.fmean(seconds) / own, exact_value(name)
    fewest = ours.result.cpu_seconds * FEWEST_REPLICATIONS / len(replications)
    with_pilot = []
    for precision in _PRECISIONS:
        running = own / (exact * precision / 1.96) ** 2
        with_pilot.append(f"{running * gain / (plan.pilot.cpu_seconds + max(running, fewest)):.2g}")
    found = f"{ours.mean / exact:.4f}", f"{plan.pilot.cpu_seconds:.1f}"
    row(name, *found, label, f"{gain:.2g} ± {noise:.0%}", *with_pilot)


def main() -> None:
    times = (
        f"CPU time to {precision:.1%} with the pilot, times lower" for precision in _PRECISIONS
    )
    header(
        "case",
        "estimate / exact",
        "pilot, CPU s",
        "against",
        "variance x CPU time, times lower",
        *times,
    )
    with built() as program:
        for name in ("ou4", "tandem"):
            _compare(name, example(name), "fixed effort in C", partial(_in_c, program, name))
    if not find_spec("openturns"):
        print("\nFor the comparison with OpenTURNS, run `pip install -e '.[bench]'`.")
        return
    linear = example("linear-100")
    linear["model"]["constants"]["d"] = _INPUTS
    _compare("linear-100", linear, "OpenTURNS's cross-entropy", _cross_entropy)
