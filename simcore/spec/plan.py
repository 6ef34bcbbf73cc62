"""What the three calls pass to one another: a plan, and its replications."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from simcore.spec.job import QueryKind, Spec
from simcore.spec.method import Method
from simcore.spec.result import Notice, Pilot, SamplePath

ENOUGH_SIGHTINGS = 5  # if a choice is expected this often, a job that misses it is under 1% of jobs
HEAVIEST_KEPT = 16  # weights, by each replication of importance sampling


class RareChoice(BaseModel):
    """A choice in the model that a replication is unlikely to make in some stage."""

    source: str
    pointer: str
    steps: float | None = None  # that a chain takes in the stage; None for a choice at the start
    is_discrete: bool
    chance: float  # for one chain of that stage
    log_mass: float  # the logarithm of the probability of getting to the stage and making it


class HalfStep(BaseModel):
    """What a pilot found at half of an sde's `dt`."""

    dt: float
    log_estimate: float | None = None
    error: float | None = None  # the relative standard error
    replications: int


class Rival(BaseModel):
    """What the pilot's other strategy found for the probability of reaching the target."""

    name: str
    log_estimate: float
    error: float  # the relative standard error
    is_confirmed: bool  # whether the chosen strategy's own trial was sound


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
    reason: str = ""
    property_kind: QueryKind | None = None  # what the query came to, if not its own `kind`
    log_solved: float | None = None  # the answer, if the pilot solved the model
    rival: Rival | None = None
    log_points: float = 0.0  # for `count`: how many points the inputs have
    rare_choices: list[RareChoice] = []
    warnings: list[Notice] = []  # that the pilot gave cause for
    half_step: HalfStep | None = None
    paths: list[SamplePath] = []

    @property
    def decided(self) -> Spec:
        """The document with every choice filled in."""
        return self.spec.model_copy(update={"method": self.method})

    @property
    def kind(self) -> QueryKind:
        return self.property_kind or self.spec.query.kind

    @property
    def is_regenerative(self) -> bool:
        return self.kind in ("mean_time", "steady_state") and not self.method.warmup

    @property
    def is_binomial(self) -> bool:
        is_plain = (self.method.name, self.method.sampling) == ("crude", "mc")
        return is_plain and self.kind in ("probability", "count")

    def with_method(self, **fields: Any) -> "Plan":
        method = self.method.changed(**fields)
        return self.model_copy(update={"method": method, "particles": method.particles})

    def to_json(self) -> str:
        return self.model_dump_json(exclude_unset=True, exclude_none=True)


@dataclass(frozen=True)
class Replication:
    """One unbiased estimate, or one of each part of a ratio."""

    index: int
    # The logarithm of the estimated probability of reaching each level, and last the target.
    log_reached: tuple[float, ...]
    hits: int  # chains that reached the target
    furthest: float  # the highest score in its last population
    steps: int
    cpu_seconds: float
    # The probability of the target; for `steady_state`, the time spent in it. Absent: the former.
    log_rare: float | None = None
    log_cycle: float | None = None  # the mean length of a regenerative cycle
    log_early: float | None = None  # after a warm-up: `log_rare` from the first half of the run
    fewest: int | None = None  # chains that passed any one stage. Absent: all that set out.
    # Of the hits' weights under importance sampling: the sum of their squares, and the largest.
    log_squares: float | None = None
    log_heaviest: Sequence[float] = ()

    @property
    def log_estimate(self) -> float:
        return self.log_reached[-1] if self.log_rare is None else self.log_rare


def log_share(part: int, whole: int) -> float:
    return math.log(part / whole) if part else -math.inf
