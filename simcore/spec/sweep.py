"""A sweep: one job over a grid of values, and the table that it gives."""

import json
from datetime import datetime
from typing import Any

from pydantic import BaseModel, Field

from simcore.errors import shortened
from simcore.spec.fields import Label, Part
from simcore.spec.report import Printable, Rows, ends, headline, number
from simcore.spec.result import Interval, Notice, Status


class SweepRequest(Part):
    """Runs a job at every combination of some values, with independent seeds."""

    name: Label | None = None
    job: Any = Field(description="A job document, or its JSON or YAML text.")
    over: dict[str, Any] = Field(
        min_length=1,
        description="For each constant or dotted field, a list of values, or text such as "
        "`10, 20, 30`. Those of `method` are methods, or their names.",
    )


class SweepRow(BaseModel):
    values: dict[str, Any]
    job: str = Field(description="Its id.")
    status: Status
    seed: int
    method: str | None = None
    estimate: float | None = None
    log10_estimate: float | None = None
    relative_error: float | None = None
    interval: Interval | None = None
    replications: int = 0
    cpu_seconds: float = 0
    variance_time: float | None = Field(
        default=None, description="The estimate's variance x CPU seconds, without the pilot."
    )
    log10_variance_time: float | None = None
    times_best: float | None = Field(
        default=None, description="That, over the least among rows that differ only in method."
    )
    warnings: list[Notice] = []
    error: Notice | None = None


class SweepSummary(BaseModel):
    id: str
    name: str | None
    owner: str | None = None
    status: Status
    created_at: datetime
    seed: int = Field(description="From which each job's is derived.")
    over: dict[str, list[Any]]


class Sweep(SweepSummary, Printable):
    rows: list[SweepRow]

    def _rows(self) -> Rows:
        is_compared = any(row.times_best for row in self.rows)
        compared = ["variance x CPU s", "times best"] if is_compared else []
        table = [[*self.over, "estimate", "interval", "CPU s", *compared, "notes"]]
        for row in self.rows:
            cells = [shortened(spelled(value), 40) for value in row.values.values()]
            cells += [headline(row), ends(row), f"{row.cpu_seconds:.2f}"]
            if is_compared and row.times_best:
                cells += [number(row.log10_variance_time, 2), f"{row.times_best:.3g}"]
            elif is_compared:
                cells += ["none", ""]
            notes = [each.code for each in (row.error, *row.warnings) if each]
            table.append([*cells, ", ".join([row.status] * (row.status != "succeeded") + notes)])
        return table


def spelled(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)
