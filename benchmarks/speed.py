"""Steps per CPU second of the whole of fixed effort, beside hand-written C.

The importance functions and levels are those of L'Ecuyer, Demers and Tuffin (2007). The two
programs take turns, so that a machine whose speed drifts treats them alike.
"""

import json
import math
import statistics
import subprocess
import tempfile
from pathlib import Path

from benchmarks.shared import example, header, row
from simcore import check, prepare, replicate

PARTICLES, ROUNDS, REPLICATIONS = 16_384, 40, 3

_OU_LEVELS = [4 * math.sqrt(max(k, 3) / 14) * min(k / 3, 1) for k in range(1, 14)]
_TANDEM_IMPORTANCE = "q2 + min(q1, size - q2 - 1) * (1 - q2 / size)"
PAPER_METHODS = {
    "ou4": {"importance": "x", "levels": _OU_LEVELS},
    "tandem": {"importance": _TANDEM_IMPORTANCE, "levels": list(range(2, 30, 2))},
}


def main() -> None:
    header(
        "case", "C, ns a step", "tailsplit, ns a step", "ratio", "quartiles of the rounds' ratios"
    )
    with tempfile.TemporaryDirectory() as folder:
        program, source = Path(folder, "baseline"), Path(__file__).with_name("fixed_effort.c")
        subprocess.run(["cc", "-O3", "-march=native", source, "-lm", "-o", program], check=True)
        for name, method in PAPER_METHODS.items():
            plan = prepare(check(example(name, method=method | {"particles": PARTICLES}, seed=1)))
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
