"""Running totals of a job's replications, taken in index order.

Taking them as they finish would favour the short ones, which are the low ones. The order also fixes
the rounding, so the totals have the same bits however the work was shared out.
"""

import json
import math
from dataclasses import asdict, dataclass, field

from simcore.spec.plan import Replication


@dataclass
class Tally:
    count: int = 0
    steps: int = 0
    cpu_seconds: float = 0.0
    hits: int = 0
    furthest: float = -math.inf
    # The moments are in units of the largest estimate, which may be far below the least double.
    log_unit: float = -math.inf
    mean: float = 0.0
    squares: float = 0.0  # the sums of powers of deviations from the mean
    cubes: float = 0.0
    log_sums: list[float] = field(default_factory=list)  # of the probability of each level

    def add(self, replication: Replication) -> None:
        if replication.index != self.count:
            raise ValueError(f"expected replication {self.count}, not {replication.index}")
        self.count += 1
        self.steps += replication.steps
        self.cpu_seconds += replication.cpu_seconds
        self.hits += replication.hits
        self.furthest = max(self.furthest, replication.furthest)
        sums = self.log_sums or [-math.inf] * len(replication.log_reached)
        self.log_sums = list(map(_log_sum, sums, replication.log_reached))

        if replication.log_estimate > self.log_unit:
            shrink = math.exp(self.log_unit - replication.log_estimate)
            self.mean *= shrink
            self.squares *= shrink**2
            self.cubes *= shrink**3
            self.log_unit = replication.log_estimate
        value = math.exp(replication.log_estimate - self.log_unit) if replication.hits else 0.0
        # Welford's update, as Pebay (2008) extends it to the third moment.
        shift = (value - self.mean) / self.count
        gain = shift * shift * self.count * (self.count - 1)
        self.mean += shift
        self.cubes += gain * shift * (self.count - 2) - 3 * shift * self.squares
        self.squares += gain

    @property
    def skewness(self) -> float:
        variance = self.squares / self.count
        return self.cubes / self.count / variance**1.5 if variance > 1e-24 else 0.0

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Tally":
        return cls(**json.loads(text))


def _log_sum(a: float, b: float) -> float:
    low, high = sorted((a, b))
    return high if low == -math.inf else high + math.log1p(math.exp(low - high))
