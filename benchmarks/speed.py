"""Steps per CPU second of the whole of fixed effort, beside hand-written C.

The importance functions and levels are those of L'Ecuyer, Demers and Tuffin (2007). The two
programs take turns, so that a machine whose speed drifts treats them alike.
"""

import json
import statistics
import subprocess
import tempfile
from pathlib import Path

from benchmarks.settings import PAPER_METHODS
from benchmarks.shared import example, header, row
from simcore import check, prepare, replicate

PARTICLES, ROUNDS, REPLICATIONS = 16_384, 40, 3


def main() -> None:
    header(
        "case", "C, ns a step", "tailsplit, ns a step", "ratio", "quartiles of the rounds' ratios"
    )
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "baseline"), Path(__file__).with_name("fixed_effort.c")
        subprocess.run(["cc", "-O3", "-march=native", source, "-lm", "-o", program], check=True)
        for name in ("ou4", "tandem"):
            method = PAPER_METHODS[name] | {"particles": PARTICLES}
            plan = prepare(check(example(name, method=method, seed=1)))
            theirs, ours = [], []
            for turn in range(ROUNDS):
                arguments = [program, name.rstrip("4"), PARTICLES, REPLICATIONS, turn]
                run = json.loads(subprocess.check_output(list(map(str, arguments))))
                theirs.append(1e9 * run["cpu_seconds"] / run["steps"])
                done = [replicate(plan, turn * REPLICATIONS + i) for i in range(REPLICATIONS)]
                ours.append(1e9 * sum(r.cpu_seconds for r in done) / sum(r.steps for r in done))
            c, own = statistics.fmean(theirs), statistics.fmean(ours)
            quartiles = statistics.quantiles(a / b for a, b in zip(theirs, ours, strict=True))
            spread = ", ".join(f"{ratio:.2f}" for ratio in quartiles)
            row(name, f"{c:.2f}", f"{own:.2f}", f"{c / own:.2f}", spread)
