"""The job document."""

import secrets
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from simcore import limits
from simcore.spec.fields import ANY_CASE, Expression, Label, Number, Part, Tag, Whole
from simcore.spec.model import Model

MethodName = Literal["auto", "crude", "fixed_effort", "adaptive"]
Assignment = Literal["fixed", "random"]

# The fields that only some methods take. `auto` picks a method that takes all that were given.
METHOD_FIELDS: dict[MethodName, frozenset[str]] = {
    "crude": frozenset(),
    "fixed_effort": frozenset({"importance", "levels", "assignment"}),
    "adaptive": frozenset({"importance", "keep"}),
}
_SPECIFIC = frozenset().union(*METHOD_FIELDS.values())


class Query(Part):
    """The probability that `target` holds before `avoid` does, at a time up to `horizon`."""

    kind: Annotated[Literal["probability"], ANY_CASE] = "probability"
    target: Expression
    avoid: Expression = False
    horizon: Expression = None


def _candidates(fields: dict[str, Any]) -> list[MethodName]:
    given = {field for field in _SPECIFIC if fields.get(field) is not None}
    names = METHOD_FIELDS if fields.get("name", "auto") == "auto" else [fields["name"]]
    return [name for name in names if given <= METHOD_FIELDS[name]]


class Method(Part):
    """Whatever is absent is chosen by a pilot run."""

    name: Annotated[MethodName, ANY_CASE] = "auto"
    particles: Annotated[Whole, Field(ge=1, le=limits.PARTICLES)] | None = None
    importance: Expression = None
    levels: Annotated[list[Number], Field(max_length=limits.LEVELS)] | None = None
    assignment: Annotated[Assignment | None, ANY_CASE] = None
    keep: Annotated[Number, Field(gt=0, lt=1)] | None = None
    sampling: Annotated[Literal["mc"], ANY_CASE] = "mc"

    def candidates(self) -> list[MethodName]:
        return _candidates(dict(self))

    @field_validator(*_SPECIFIC)
    @classmethod
    def _fits_the_method(cls, value: Any, info: ValidationInfo) -> Any:
        field = str(info.field_name)
        if _candidates({**info.data, field: value}):
            return value
        owners = " and ".join(name for name, fields in METHOD_FIELDS.items() if field in fields)
        chosen = info.data.get("name", "auto")
        clash = "the other fields given" if chosen == "auto" else f"the method {chosen}"
        raise ValueError(f"'{field}' does not fit {clash}; it belongs to {owners}")

    @field_validator("levels")
    @classmethod
    def _rise(cls, levels: list[float] | None) -> list[float] | None:
        for lower, upper in pairwise(levels or []):
            if upper <= lower:
                raise ValueError(f"levels must rise, but {upper:g} follows {lower:g}")
        return levels


def _share(value: float) -> float:
    if value >= 1:
        advice = f"; for {value:g}%, write {value / 100:g}" if value < 100 else ""
        raise ValueError(f"this is a share below 1, not a percentage{advice}")
    return value


class Stop(Part):
    """The first condition met ends the job."""

    relative_error: Annotated[Number, Field(gt=0)] | None = None
    replications: Annotated[Whole, Field(ge=1, le=10**9)] | None = None
    seconds: Annotated[Number, Field(gt=0, le=10**9)] | None = None

    _is_share = field_validator("relative_error")(lambda value: value and _share(value))

    @property
    def precision(self) -> float | None:
        nothing_given = self.replications is None and self.seconds is None
        return self.relative_error or (0.05 if nothing_given else None)

    @property
    def time_limit(self) -> float | None:
        return self.seconds or (600.0 if self.replications is None else None)


class Spec(Part):
    """A job: a model, a question about it, and how far to take the answer."""

    name: Label | None = None
    tags: list[Tag] = Field([], max_length=100)
    model: Model
    query: Query
    method: Method = Method()
    stop: Stop = Stop()
    confidence: Annotated[Number, Field(gt=0)] = 0.95
    seed: Annotated[Whole, Field(ge=0, lt=2**53)] | None = None

    _is_share = field_validator("confidence")(_share)

    def seeded(self) -> "Spec":
        if self.seed is not None:
            return self
        return self.model_copy(update={"seed": secrets.randbelow(2**53)})

    def as_document(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_unset=True)
