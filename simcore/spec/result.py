"""The result of a job, and the job as clients see it."""

from datetime import datetime
from typing import Any, Literal

from pydantic import BaseModel, Field

StoppedBy = Literal["relative_error", "replications", "seconds", "cancelled", "no_hits", "exact"]
Status = Literal["queued", "running", "succeeded", "failed", "cancelled"]
OPEN: tuple[Status, ...] = ("queued", "running")


class Interval(BaseModel):
    low: float | None
    high: float | None
    log10_low: float | None
    log10_high: float | None
    confidence: float
    kind: str


class Pilot(BaseModel):
    """Everything before the replications, compiling included."""

    steps: int
    cpu_seconds: float


class Stage(BaseModel):
    level: float | None = Field(description="Null for the last stage, which ends at the target.")
    probability: float | None = Field(description="Conditional on the stage before.")


class Notice(BaseModel):
    """A warning or an error: a stable code, and what happened and what to do."""

    code: str
    message: str


class Result(BaseModel):
    """An estimate with its interval. A number that does not exist is null."""

    estimate: float | None
    log10_estimate: float | None
    standard_error: float | None
    relative_error: float | None = Field(description="(high - low) / (2 x estimate)")
    interval: Interval
    replications: int
    steps: int
    cpu_seconds: float
    pilot: Pilot
    stopped_by: StoppedBy | None = Field(description="Null while the job runs.")
    method: dict[str, Any] = Field(description="Every choice made; valid as a job's method.")
    levels: list[Stage]
    warnings: list[Notice]


class Job(BaseModel):
    id: str
    name: str | None
    status: Status
    created_at: datetime
    started_at: datetime | None
    finished_at: datetime | None
    spec: dict[str, Any] = Field(description="The document, with its seed.")
    error: Notice | None
    result: Result | None = Field(description="While the job runs, the estimate so far.")
