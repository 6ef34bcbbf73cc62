"""What a pilot learned. No guide can bias an estimate; a poor one only costs time."""

from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, field_validator, model_validator

from simcore import limits
from simcore.spec.fields import Number, Part, Positive, Whole, rising
from simcore.spec.packing import Packed, unpacked
from simcore.spec.steering import Steering

LEAST_LOG = -100_000.0  # stands for the logarithm of 0
MOST_DISTANCES = 36

FOREIGN_GUIDE = "so the guide was learned on another model; leave it out"
LogChance = Annotated[Number, Field(ge=-10_000, le=10_000)]


class Moves(Part):
    """The Markov moves of a static model's points, above one level."""

    level: Number
    spread: Annotated[Positive, Field(le=100)]
    count: Annotated[Whole, Field(ge=1, le=10_000)]


class Reach(Part):
    """The logarithm of the reach probability at one importance, up to a constant."""

    level: Number
    log_chance: LogChance


class Component(Part):
    """A normal law for a static model's standard normal coordinates. Those not listed stay so."""

    share: Annotated[Number, Field(ge=1e-9, le=1)]
    coordinates: list[Annotated[Whole, Field(ge=0)]]
    means: list[Annotated[Number, Field(ge=-100, le=100)]]
    scales: list[Annotated[Number, Field(ge=0.75, le=100)]]

    @model_validator(mode="after")
    def _has_all_three(self) -> Self:
        if {len(set(self.coordinates)), len(self.means), len(self.scales)} != {
            len(self.coordinates)
        }:
            raise ValueError("give one mean and one scale for each coordinate, and each only once")
        return self


class Mixture(Part):
    """A mixture of normal laws, from which a random vector is drawn in place of its own law."""

    log_chance: LogChance = Field(description="The pilot's own answer.")
    components: Annotated[list[Component], Field(min_length=1, max_length=limits.COMPONENTS)]


class Regime(Component):
    """A normal law for the coordinates of every step, which shocks override now and then."""

    sites: Annotated[list[list[Component]], Field(max_length=limits.COMPONENTS)] = Field(
        default=[],
        description="The shocks of a site exclude one another. A share is a chance in one step.",
    )

    @model_validator(mode="after")
    def _has_separate_sites(self) -> Self:
        if not all(0 < sum(shock.share for shock in site) <= 0.99 for site in self.sites):
            raise ValueError("a site needs shocks whose shares add up to at most 0.99")
        moved = [j for site in self.sites for j in {j for law in site for j in law.coordinates}]
        if len(set(moved)) < len(moved):
            raise ValueError("two sites must not share a coordinate")
        return self


class Shocks(Part):
    """A mixture of regimes, one of which draws all the steps of a path."""

    log_chance: LogChance = Field(description="The pilot's own answer.")
    regimes: Annotated[list[Regime], Field(min_length=1, max_length=32)]


class Axis(Part):
    """The points low, low + width, ..., of which the nearest stands for the expression's value."""

    of: str
    low: Number
    width: Annotated[Number, Field(ge=1e-300)]
    count: Annotated[Whole, Field(ge=1, le=2**40)]


class Table(Part):
    """The logarithm of the reach probability, by region of the state and by time left."""

    axes: Annotated[list[Axis], Field(min_length=1, max_length=limits.STATE_CELLS)]
    regions: Packed = Field(description="Their keys, rising.")
    times: Annotated[Whole, Field(ge=1, le=1000)] = Field(
        default=1, description="Entries for each region, from the whole horizon down."
    )
    times_before: Annotated[Whole, Field(ge=0, le=1000)] = Field(
        default=0, description="How many of them are for the time before a lower bound."
    )
    per_octave: Annotated[Whole, Field(ge=1, le=16)] = 1
    tick: Annotated[Number, Field(ge=1e-300)] | None = Field(
        default=None, description="The time between entries, if they are evenly spaced."
    )
    log_reach: Packed
    tilts: Annotated[list[Packed], Field(max_length=limits.TILTS)] = Field([])
    by_quantiles: bool = Field(
        default=False, description="Whether a step's one noise is tilted by 17 of its quantiles."
    )
    dt: Positive | None = Field(default=None, description="For which the tilts were fitted.")
    least: Annotated[Number, Field(ge=1e-12, le=1)] = Field(
        description="The least factor on any outcome's chance, which keeps every path possible."
    )
    log_chance: LogChance = Field(description="At the start.")

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        keys = unpacked(self.regions)
        if (np.diff(keys) <= 0).any() or not 0 <= keys[0] <= keys[-1] < 2**53:
            raise ValueError("the keys of `regions` must rise, from 0 to 2**53")
        if any(len(unpacked(c)) != len(keys) * self.times for c in [self.log_reach, *self.tilts]):
            raise ValueError("`log_reach` and each tilt need `times` numbers for each region")
        return self


class Committor(Part):
    """The logarithm of the reach probability, as an expression of the state."""

    of: str
    log_chance: LogChance = Field(description="At the start.")
    least: Annotated[Number, Field(ge=1e-12, le=1)] = Field(
        default=0.01, description="The least factor on any rate, which keeps every path possible."
    )


class Thinning(Part):
    """Russian roulette for chains that recede from the target."""

    distances: Annotated[
        list[Number], Field(min_length=1, max_length=MOST_DISTANCES), AfterValidator(rising)
    ] = Field(description="From the target. A chain is at risk when it first gets beyond each.")
    survival: Annotated[Number, Field(ge=0.01, le=1)]


class Guide(Part):
    """What a pilot learned."""

    reach: Annotated[list[Reach], Field(max_length=limits.LEVELS + 1)] | None = None
    moves: Annotated[list[Moves], Field(max_length=limits.LEVELS)] | None = None
    boosts: dict[str, Annotated[Positive, Field(lt=1)]] | None = Field(
        default=None,
        description="By a choice's place in the document, the least chance that it is given.",
    )
    table: Table | None = None
    committor: Committor | None = None
    mixture: Mixture | None = None
    shocks: Shocks | None = None
    steering: Steering | None = None
    start: Mixture | None = Field(default=None, description="For the draws of the start.")
    thinning: Thinning | None = None

    @field_validator("reach", "moves")
    @classmethod
    def _rise(cls, rows: list[Any]) -> list[Any]:
        rising([row.level for row in rows])
        chances = [row.log_chance for row in rows if isinstance(row, Reach)]
        if chances != sorted(chances):
            raise ValueError("`log_chance` must not fall as the level rises")
        return rows
