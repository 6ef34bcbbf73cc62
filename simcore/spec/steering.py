"""The part of a guide that steers chains along the likeliest paths to the target."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import AfterValidator, Field, model_validator

from simcore import limits
from simcore.spec.fields import Number, Part, Positive, Whole, rising
from simcore.spec.packing import Packed, unpacked, unpacked_reals

Moment = Annotated[Number, Field(ge=0, le=1e100)]
Lags = Annotated[
    list[Annotated[Positive, Field(le=1e100)]],
    Field(min_length=1, max_length=limits.KNOTS, description="Where each knot ends."),
    AfterValidator(rising),
]


class Values(Part):
    """A forecast of a course's exponent at each lag, linear in some of the cells."""

    lags: Lags
    cells: Packed
    terms: Packed = Field(description="For each lag, a constant and a slope for each cell.")


class Course(Part):
    """The tilts that lead along one route, by the time left until the focus time."""

    route: Annotated[Whole, Field(ge=0)]
    multipliers: list[Annotated[Number, Field(ge=-1e200, le=1e200)]] = Field(
        description="One for each constraint of the route."
    )
    opens: Moment = 0.0
    closes: Moment = 1.0
    dwell: Moment = Field(default=0.0, description="The weight of the last moment, as a time.")
    times: Packed = Field(description="Log shares of equal bins of time, then of any last moment.")
    lags: Lags
    columns: Packed = Field(description="The draws, outcomes or jumps that are tilted.")
    tilts: Packed = Field(description="For each lag, one for each column.")
    values: Values | None = None
    side: list[Annotated[Number, Field(ge=-1e200, le=1e200)]] = Field(
        default=[],
        description="A constant, and a slope for each cell or each of a static model's draws. Of "
        "the courses along one route, a hit counts for the one whose `side` is the largest.",
    )

    def tilts_by_knot(self, width: int) -> NDArray[np.float64]:
        """Returns a row for each lag, with all `width` columns."""
        tilts = np.zeros((len(self.lags), width))
        tilts[:, unpacked(self.columns)] = unpacked_reals(self.tilts).reshape(len(tilts), -1)
        return tilts


class Steering(Part):
    """Courses to the target, of which each chain follows one."""

    log_chance: Annotated[Number, Field(ge=-10_000, le=10_000)] = Field(
        description="The pilot's own answer."
    )
    width: Annotated[Whole, Field(ge=1)] = Field(description="The columns that the model has.")
    dt: Positive | None = Field(default=None, description="For which the tilts were fitted.")
    centres: list[Number] = Field(default=[], description="Of the cells, in `values`.")
    scales: list[Annotated[Number, Field(ge=1e-200)]] = Field(default=[])
    courses: Annotated[list[Course], Field(min_length=1, max_length=limits.COURSES)]

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if len(self.centres) != len(self.scales):
            raise ValueError("give one scale for each centre")
        if sum(len(course.lags) + 2 for course in self.courses) * self.width > limits.STEERING:
            raise ValueError(f"knots x width is limited to {limits.STEERING:,} over all courses")
        for course in self.courses:
            bins = len(unpacked(course.times)) - (course.dwell > 0)
            if not (course.opens < course.closes and 0 < bins <= limits.KNOTS):
                raise ValueError(f"a course opens before it closes, in 1 to {limits.KNOTS:,} bins")
            _check_table(course.columns, self.width, course.tilts, len(course.lags), 0)
            if values := course.values:
                _check_table(values.cells, len(self.centres), values.terms, len(values.lags), 1)
        return self


def _check_table(columns: str, width: int, entries: str, rows: int, more: int) -> None:
    places = unpacked(columns)
    if (np.diff(places) <= 0).any() or not 0 <= places[0] <= places[-1] < width:
        raise ValueError(f"`columns` and `cells` must rise, here from 0 to below {width:,}")
    if len(unpacked(entries)) != rows * (len(places) + more):
        raise ValueError("`tilts` and `terms` need a whole row of numbers for each lag")
