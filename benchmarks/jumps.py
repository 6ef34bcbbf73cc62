"""Times a jump in a ring of reactions, taking turns with rebop, and the compiling of the ring."""

import statistics
import time
from collections.abc import Callable
from importlib.util import find_spec

import numpy as np

from benchmarks.shared import example, header, row
from simcore import check
from simcore.engine.compiled import compiled_for
from simcore.engine.simulator import TARGET, Simulator
from simcore.errors import unwatched

_MOLECULES, _JUMPS, _CHAINS, _TURNS = 10, 20_000, 64, 7


def _rebop(n: int) -> Callable[[int], float]:
    """Returns a function from a seed to the seconds of one jump, in the faster of its two forms."""
    import rebop

    ring = rebop.Gillespie()
    for i in range(n):
        ring.add_reaction(1.0, [f"x{i}"], [f"x{(i + 1) % n}"])
    start, jumps = {f"x{i}": _MOLECULES for i in range(n)}, 5 * _JUMPS

    def seconds(seed: int, sparse: bool) -> float:
        began = time.process_time()
        ring.run(start, jumps / n / _MOLECULES, 1, rng=seed, sparse=sparse, var_names=["x0"])
        return (time.process_time() - began) / jumps

    forms = (False, True) if n <= 100 else (True,)  # The dense one takes minutes on a long ring.
    return lambda seed: min(seconds(seed, sparse) for sparse in forms)


def main() -> None:
    header("reactions", "compiling, s", "ns a jump", "rebop, ns a jump", "times faster")
    compiled_for(check(example("tandem")))
    for n in (8, 100, 1000, 20_000):
        hop = {"x[i]": "x[i] - 1", f"x[(i + 1) % {n}]": f"x[(i + 1) % {n}] + 1"}
        jumps = [{"each": f"i in range({n})", "rate": "x[i]", "then": hop}]
        model = {"kind": "ctmc", "state": {"x": f"[{_MOLECULES}] * {n}"}, "transitions": jumps}
        spec = check(
            {"model": model, "query": {"target": "x[0] >= 100", "horizon": _JUMPS / n / _MOLECULES}}
        )
        began = time.process_time()
        chains = Simulator(compiled_for(spec), np.random.default_rng(1), unwatched)
        compiling, ours, theirs = time.process_time() - began, [], []
        rival = _rebop(n) if find_spec("rebop") and n <= 1000 else None
        for turn in range(_TURNS):
            began, steps = time.process_time(), chains.meter.steps
            chains.advance(chains.start(_CHAINS), TARGET)
            ours.append(1e9 * (time.process_time() - began) / (chains.meter.steps - steps))
            theirs += [1e9 * rival(turn)] if rival else []
        own, other = statistics.median(ours), statistics.median(theirs or [0])
        compared = (f"{other:,.0f}", f"{other / own:.1f}") if other else ("", "")
        row(f"{n:,}", f"{compiling:.2f}", f"{own:.0f}", *compared)
