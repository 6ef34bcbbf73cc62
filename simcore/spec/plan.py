"""What the three calls pass to one another: a plan, and its replications."""

import math
from dataclasses import dataclass

from pydantic import BaseModel

from simcore.spec.job import Method, Spec
from simcore.spec.result import Pilot

ENOUGH_SIGHTINGS = 5  # if a choice is expected this often, a job that misses it is under 1% of jobs


class RareChoice(BaseModel):
    """A choice in the model that a replication is unlikely to make in some stage."""

    source: str
    chance: float  # for one chain of that stage
    log_mass: float  # the logarithm of the probability of getting to the stage and making it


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
    rare_choices: list[RareChoice] = []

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
