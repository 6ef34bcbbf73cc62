"""Times models that no table can hold, with the pilot counted, and how the time grows with size."""

import math
import multiprocessing
import resource
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.linalg import expm

from benchmarks.imported import PUBLIC
from benchmarks.shared import EXAMPLES, header, row
from benchmarks.trust.exact import level_for, normal_level, normal_tail, weighted_count_tails
from simcore import check, prepare, replicate
from simcore.engine.compiled import compiled_for
from simcore.engine.simulator import TARGET, Simulator
from simcore.errors import unwatched
from simcore.stats.stopping import reason_to_stop
from simcore.stats.tally import Tally
from simcore.summary import result_of
from tailsplit.job_file import job_from

MODELS = Path(__file__).with_name("large_models")
_LONGEST = 30.0  # CPU seconds of replications, after which the rest is extrapolated
Document = dict[str, Any]


class Timing(NamedTuple):
    estimate: float
    error: float  # the standard error
    pilot: float
    seconds: float  # to the precision, with the pilot
    is_extrapolated: bool
    by: str
    megabytes: float


def _job(path: Path) -> tuple[Document, float]:
    with job_from(path) as document:
        return dict(document), float(path.read_text().split()[2])


def _timed(document: Document, precision: float) -> Timing:
    # A worker has loaded its modules before it takes a job.
    prepare(check(_job(EXAMPLES / "tandem.yaml")[0]))
    began = time.process_time()
    plan = prepare(check(document | {"seed": 1, "stop": {"relative_error": precision}}))
    pilot, tally, reason = time.process_time() - began, Tally(), None
    while not reason and (time.process_time() < began + pilot + _LONGEST or tally.count < 8):
        tally.add(replicate(plan, tally.count))
        reason = reason_to_stop(plan, tally)
    result, running = (
        result_of(plan, tally, reason or "seconds"),
        time.process_time() - began - pilot,
    )
    running *= 1.0 if reason else ((result.relative_error or math.inf) / precision) ** 2
    guides = [each.plan.method.learned for each in plan.passages] or [plan.method.learned]
    learned = [n for n in ("steering", "committor", "table", "shocks") if getattr(guides[0], n)]
    by = learned[0] if learned else "solved" if plan.exact else plan.method.name
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )
    found = result.estimate or 0.0, result.standard_error or 0.0
    return Timing(*found, pilot, pilot + running, not reason, by, peak)


def timed(document: Document, precision: float = 0.02) -> Timing:
    """Runs a job in a process of its own, so that it finds no code compiled and no memory taken."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_timed, document, precision).result()


def _cells(found: Timing, exact: float) -> list[str]:
    off = f"{(found.estimate - exact) / found.error:+.1f}" if found.by != "solved" else ""
    seconds = f"{'about ' * found.is_extrapolated}{found.seconds:.1f}"
    return [
        f"{exact:.3g}",
        found.by,
        f"{found.estimate / exact:.3f}",
        off,
        f"{found.pilot:.1f}",
        seconds,
    ]


_COLUMNS = "exact", "by", "estimate / exact", "standard errors off", "pilot, CPU s", "in all, CPU s"


def main() -> None:
    header("case", *_COLUMNS)
    seconds = []
    for path in (
        *sorted(MODELS.glob("*.yaml")),
        *(EXAMPLES / f"{n}.yaml" for n in ("knapsack", "self-avoiding-walk")),
    ):
        document, exact = _job(path)
        row(path.stem, *_cells(found := timed(document), exact))
        seconds += [found.seconds] * (path.parent == MODELS)
    print(f"\nThe median of the first {len(seconds)} is {statistics.median(seconds):.1f} s.\n")
    if not PUBLIC.is_dir():
        return
    header("published model, to 5%", *_COLUMNS)
    cluster, nand = (_job(PUBLIC / f"{name}.yaml")[0] for name in ("cluster-qos1", "nand-inverted"))
    cluster["model"]["constants"] = {"N": 128}
    cluster["query"] = {"property": 'P=? [ F<=2000 !"minimum" ]'}
    nand["model"]["constants"] = {"N": 40, "K": 2}
    row("cluster, N = 128", *_cells(timed(cluster, 0.05), 1.0724e-3))
    row("nand-inverted, N = 40, K = 2", *_cells(timed(nand, 0.05), nand_inverted(40, 2)))


def nand_inverted(n: int, k: int, fault: float = 0.02, stimulated: float = 0.9) -> float:
    """Returns the chance that over 90% of a NAND multiplexer's outputs are 1.

    A stage pairs two copies of a bundle at random, so the pairs of ones are hypergeometric.
    """
    counts = np.arange(n + 1)
    gates = [
        np.convolve(
            stats.binom.pmf(counts[: both + 1], both, fault),
            stats.binom.pmf(counts[: n - both + 1], n - both, 1 - fault),
        )
        for both in counts
    ]
    law = stats.binom.pmf(counts, n, stimulated**2) @ np.array(gates)
    pairs = stats.hypergeom.pmf(counts, n, counts[:, None], counts[:, None])
    for _ in range(2 * k):
        law = law @ pairs @ np.array(gates)
    return float(law[counts / n > 0.9].sum())


def _heated_ring(n: int) -> tuple[Document, float]:
    document, aim = _job(MODELS / "heated-ring.yaml")
    decays = 0.99 - 0.6 * (1 - np.cos(math.tau * np.arange(n) / n))
    spread = 0.2 * math.sqrt(((1 - decays**400) / (1 - decays**2)).mean())
    level = round(spread * normal_level(aim), 3)
    document["model"]["constants"]["n"] = n
    document["query"]["target"] = f"steps == 200 and u[0] > {level}"
    return document, normal_tail(level / spread)


def _pathway(n: int) -> tuple[Document, float]:
    """A longer pathway has faster steps, so that as much is made in the same time."""
    document, aim = _job(MODELS / "pathway.yaml")
    constants = document["model"]["constants"]
    speeds = [constants["k"][i % 6] * n / 6 for i in range(n)]
    rates = np.diag([10, *speeds], 1) - np.diag([0, *np.add(speeds, 0.1), 0])
    tails = stats.poisson.sf(np.arange(400) - 1, expm(rates * 12)[0, -1])
    constants |= {"n": n, "k": speeds}
    document["query"]["target"] = f"s[n] >= {(level := level_for(tails, aim))}"
    return document, tails[level]


def _power_stations(n: int) -> tuple[Document, float]:
    document, aim = _job(MODELS / "power-stations.yaml")
    units = np.arange(n)
    failures, repairs = 0.004 + 0.0002 * (units % 11), 0.1 + 0.03 * (units % 7)
    tails = weighted_count_tails(failures / (failures + repairs), 1 + units % 8)
    document["model"]["constants"]["n"] = n
    target = document["query"]["target"]
    document["query"]["target"] = target.replace("100", str(level := level_for(tails, aim)))
    return document, tails[level]


def _path_seconds(document: Document) -> float:
    """Returns the CPU time of one plain path, which in the long run is one of 100 units of time."""
    query = {
        "target": document["query"]["target"],
        "horizon": document["query"].get("horizon", 100),
    }
    compiled = compiled_for(check(document | {"query": query}))
    chains, count, began = (
        Simulator(compiled, np.random.default_rng(1), unwatched),
        0,
        time.process_time(),
    )
    while time.process_time() < began + 0.5:
        chains.advance(chains.start(128), TARGET)
        count += 128
    return (time.process_time() - began) / count


def scaling() -> None:
    header(
        "case",
        "size",
        *_COLUMNS,
        "a plain path, microseconds",
        "in all / a path, over that at 10",
        "peak MB",
    )
    sized: dict[str, Callable[[int], tuple[Document, float]]] = {
        "heated-ring": _heated_ring,
        "pathway": _pathway,
        "power-stations": _power_stations,
    }
    for name, of_size in sized.items():
        paths = []
        for size in (10, 100, 1000):
            document, exact = of_size(size)
            found, path = timed(document), _path_seconds(document)
            paths.append(found.seconds / path)
            growth = f"{paths[-1] / paths[0]:.2f}"
            row(
                name,
                size,
                *_cells(found, exact),
                f"{path * 1e6:.3g}",
                growth,
                round(found.megabytes),
            )
