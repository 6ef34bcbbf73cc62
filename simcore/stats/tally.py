"""Running totals of a job's replications, taken in index order.

Taking them as they finish would favour the short ones, which are the low ones. The order also fixes
the rounding, so the totals have the same bits however the work was shared out.
"""

import json
import math
from dataclasses import asdict, dataclass, field
from itertools import pairwise

from simcore.spec.plan import Replication
from simcore.stats.moments import Moments

_HEAVIEST = 257


@dataclass
class Tally:
    steps: int = 0
    cpu_seconds: float = 0.0
    hits: int = 0
    furthest: float = -math.inf
    log_sums: list[float] = field(default_factory=list)  # of the probability of each level
    # Of each estimate, paired with the length of a cycle or with its own early half.
    moments: Moments = field(default_factory=Moments)
    is_ratio: bool = False
    fewest: int = 0
    log_squares: float = -math.inf
    log_heaviest: list[float] = field(default_factory=list)  # from the largest down

    @property
    def count(self) -> int:
        return self.moments.count

    def add(self, replication: Replication) -> None:
        if replication.index != self.count:
            raise ValueError(f"expected replication {self.count}, not {replication.index}")
        self.steps += replication.steps
        self.cpu_seconds += replication.cpu_seconds
        self.hits += replication.hits
        self.furthest = max(self.furthest, replication.furthest)
        sums = self.log_sums or [-math.inf] * len(replication.log_reached)
        self.log_sums = list(map(_log_sum, sums, replication.log_reached))
        self.fewest += replication.fewest or 0
        if replication.log_squares is not None:
            self.log_squares = _log_sum(self.log_squares, replication.log_squares)
            pooled = sorted([*self.log_heaviest, *replication.log_heaviest], reverse=True)
            self.log_heaviest = pooled[:_HEAVIEST]
        self.is_ratio = replication.log_cycle is not None
        paired = replication.log_cycle if self.is_ratio else replication.log_early
        self.moments.add(replication.log_estimate, -math.inf if paired is None else paired)

    @property
    def log_probability(self) -> float:
        """Of reaching the target."""
        return self.log_sums[-1] - math.log(self.count)

    @property
    def log_stages(self) -> list[float]:
        """Of each stage's pooled probability, given the one before; NaN where none got there."""
        return [b - a for a, b in pairwise([math.log(self.count), *self.log_sums])]

    @property
    def spread(self) -> tuple[float, float]:
        """The standard error and the skewness; for a ratio, of its residuals (the delta method)."""
        rare, cycle = self.moments.means
        return self.moments.spread(rare / cycle if self.is_ratio and cycle else 0.0)

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> "Tally":
        fields = json.loads(text)
        return cls(**fields | {"moments": Moments(**fields["moments"])})


def _log_sum(a: float, b: float) -> float:
    low, high = sorted((a, b))
    return high if low == -math.inf else high + math.log1p(math.exp(low - high))
