"""What the three calls pass to one another: a plan, and its replications."""

import math
from dataclasses import dataclass

from pydantic import BaseModel

from simcore.spec.job import Method, Spec
from simcore.spec.result import Pilot


class Plan(BaseModel):
    """Every choice made. With an index, it fixes a replication."""

    spec: Spec
    method: Method
    importance: str  # `crude` has one too, to say how far its chains got
    levels: list[float]  # where stages are reported, also for methods that do not stop there
    particles: int
    exact: bool  # nothing random is left, so one replication is the answer
    no_hit_steps: int
    pilot: Pilot

    def to_json(self) -> str:
        return self.model_dump_json(exclude_unset=True)


@dataclass(frozen=True)
class Replication:
    """One unbiased estimate."""

    index: int
    # The logarithm of the estimated probability of reaching each level, and last the target.
    log_reached: tuple[float, ...]
    hits: int  # chains that reached the target
    furthest: float  # the highest score in its last population
    steps: int
    cpu_seconds: float

    @property
    def log_estimate(self) -> float:
        return self.log_reached[-1]


def log_share(part: int, whole: int) -> float:
    return math.log(part / whole) if part else -math.inf
