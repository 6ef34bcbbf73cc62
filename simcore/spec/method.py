"""The `method` of a job document."""

from collections.abc import Iterable
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    Field,
    PlainValidator,
    TypeAdapter,
    ValidationInfo,
    field_validator,
)

from simcore import limits
from simcore.errors import shortened
from simcore.protocols import MEASURES, METHODS, Measure
from simcore.spec.derived import extended, one_of
from simcore.spec.fields import ANY_CASE, Expression, Number, Part, Positive, Whole, rising
from simcore.spec.guide import Guide

Sampling = Literal["mc", "rqmc", "array_sobol", "array_lattice"]
Scheme = Annotated[str, one_of(lambda: (name for name in MEASURES if MEASURES[name].is_scheme))]

_GUIDES = extended(Guide, MEASURES)
_Factor = Annotated[Positive, Field(le=limits.FACTOR)]
_ONE = TypeAdapter[float](_Factor)
_MANY = TypeAdapter[list[float]](Annotated[list[_Factor], Field(max_length=limits.LEVELS)])


def _factors(value: Any) -> float | list[float]:
    """Checks one factor or a list. A union would report each mistake once for each of its sides."""
    return _MANY.validate_python(value) if isinstance(value, list) else _ONE.validate_python(value)


Factors = Annotated[Any, PlainValidator(_factors, json_schema_input_type=float | list[float])]


def for_each_level(factors: float | list[float], levels: list[float]) -> list[float]:
    """Returns a factor for each level, from a list or from one number for all."""
    return factors if isinstance(factors, list) else [factors] * len(levels)


def either(words: Iterable[str]) -> str:
    """Returns the words as alternatives, as in "a, b or c"."""
    *others, last = words
    return f"{', '.join(others)} or {last}" if others else last


def spelled(factors: float | list[float]) -> str:
    """Returns the factors as text for a message."""
    many = factors if isinstance(factors, list) else [factors]
    distinct = many[:1] if len(set(many)) == 1 else many
    return shortened(", ".join(f"{factor:g}" for factor in distinct), 200)


class Truncation(Part):
    """Ends chains early that have fallen back."""

    kind: Annotated[Literal["probabilistic", "periodic", "tag", "depth"], ANY_CASE] | None = None
    resplit: bool | None = None
    depth: Annotated[Whole, Field(ge=0, le=limits.LEVELS)] = Field(
        default=2, description="The levels that a chain may fall before it is at risk."
    )
    factors: Factors = None

    @field_validator("resplit")
    @classmethod
    def _may_resplit(cls, resplit: bool | None, info: ValidationInfo) -> bool | None:
        if resplit and (kind := info.data.get("kind")) in ("periodic", "depth"):
            raise ValueError(f"{kind} truncation has no resplits; use probabilistic or tag")
        return resplit

    @field_validator("factors")
    @classmethod
    def _has_factors(cls, factors: Any, info: ValidationInfo) -> Any:
        if info.data.get("kind") == "depth":
            raise ValueError("depth truncation ends every chain at risk, so it has no factors")
        return factors


class ModePart(Part):
    """The share of the effort, and the levels, for the hits by one failure mode."""

    share: Annotated[Number, Field(ge=1e-9, le=1)] = Field(description="Of the particles.")
    gap: Annotated[Number, Field(ge=1e-100)] = Field(
        default=1.0, description="By which a usual chain's margin stays below 0."
    )
    levels: Annotated[list[Number], Field(max_length=limits.LEVELS), AfterValidator(rising)] = (
        Field([])
    )


def _owners(field: str) -> list[str]:
    """Returns the methods that declare a field. One that none declares belongs to all."""
    return [name for name, estimator in METHODS.items() if field in estimator.fields]


def _candidates(fields: dict[str, Any]) -> list[str]:
    given = {field for field, value in fields.items() if value is not None and _owners(field)}
    names = METHODS if fields.get("name", "auto") == "auto" else [fields["name"]]
    is_plain = fields.get("sampling", "mc") == "mc"
    usable = (name for name in names if is_plain or METHODS[name].takes_points)
    return [name for name in usable if given <= METHODS[name].fields]


class Method(Part):
    """The estimator and its settings. Whatever is absent is chosen by a pilot run."""

    name: Annotated[str, one_of(lambda: ["auto", *METHODS]), ANY_CASE] = "auto"
    particles: Annotated[Whole, Field(ge=1, le=limits.PARTICLES)] | None = None
    importance: Expression = None
    levels: Annotated[list[Number], Field(max_length=limits.LEVELS)] | None = None
    factors: Factors = None
    assignment: Annotated[Literal["fixed", "random"] | None, ANY_CASE] = None
    strata: Expression = None
    truncation: Truncation | None = None
    parts: Annotated[list[ModePart], Field(min_length=1)] | None = None
    keep: Annotated[Positive, Field(lt=1)] | None = None
    paths: Annotated[Whole, Field(ge=0, le=limits.PATHS)] | None = None
    window: Annotated[Number, Field(ge=1, le=1e6)] | None = None
    warmup: Annotated[Positive, Field(le=1e300)] | None = None
    guide: Annotated[Guide, _GUIDES] | None = None
    scheme: Annotated[Scheme | None, ANY_CASE] = None
    rho: Annotated[Positive, Field(lt=1)] | None = None
    sampling: Annotated[Sampling, ANY_CASE] = "mc"
    sort: Expression = None

    @property
    def is_open(self) -> bool:
        """Says whether it neither names a method nor gives a field that only some take."""
        return self.name == "auto" and not any(x is not None and _owners(f) for f, x in self)

    def candidates(self) -> list[str]:
        """Returns the methods that fit the name and all the fields given."""
        return _candidates(dict(self))

    def with_defaults(self, **fields: Any) -> "Method":
        return self.changed(**{f: value for f, value in fields.items() if getattr(self, f) is None})

    def changed(self, **fields: Any) -> "Method":
        return self.model_copy(update=fields)

    def with_guide(self, **fields: Any) -> "Method":
        """Returns it with these fields of `guide`, whose schema is then that of their measure."""
        fields = {key: getattr(self.guide, key) for key in self.learned.model_fields_set} | fields
        return self.changed(guide=_GUIDES.type_for(fields).model_construct(**fields))

    def measures(self) -> list[Measure]:
        """Returns the changes of measure that the scheme and the guide name."""
        return [measure for measure in MEASURES.values() if measure.is_named_by(self)]

    @property
    def given_levels(self) -> list[float] | None:
        """Returns `levels`, or else those that the guide's `reach` or `moves` were learned for."""
        rows = self.learned.moves if self.learned.reach is None else self.learned.reach[1:]
        return self.levels if self.levels is not None or rows is None else [r.level for r in rows]

    @property
    def chosen_scheme(self) -> str | None:
        return self.scheme or ("bfb" if self.rho else None)

    @property
    def learned(self) -> Guide:
        return self.guide or Guide()

    @property
    def is_importance_sampling(self) -> bool:
        """Says whether it is importance sampling, by its name or by its fields."""
        return self.candidates() == ["importance_sampling"]

    @property
    def biases_failures(self) -> bool:
        return self.chosen_scheme not in (None, "learned")

    @field_validator("*")
    @classmethod
    def _fits_the_method(cls, value: Any, info: ValidationInfo) -> Any:
        field = str(info.field_name)
        if not (owners := _owners(field)) or _candidates({**info.data, field: value}):
            return value
        chosen = info.data.get("name", "auto")
        clash = "the other fields given" if chosen == "auto" else f"the method {chosen}"
        raise ValueError(f"'{field}' does not fit {clash}; it belongs to {' and '.join(owners)}")

    @field_validator("sampling")
    @classmethod
    def _can_be_sampled(cls, sampling: Sampling, info: ValidationInfo) -> Sampling:
        if (names := _candidates(info.data)) and not _candidates(
            {**info.data, "sampling": sampling}
        ):
            usable = either(name for name in METHODS if METHODS[name].takes_points)
            raise ValueError(f"{names[0]} takes only the sampling mc; use {sampling} with {usable}")
        return sampling

    @field_validator("parts")
    @classmethod
    def _stand_alone(cls, parts: Any, info: ValidationInfo) -> Any:
        for field in ("levels", "truncation"):
            if parts and info.data.get(field) is not None:
                raise ValueError(f"each part has levels of its own, so leave '{field}' out")
        return parts

    @field_validator("levels")
    @classmethod
    def _rise(cls, levels: list[float] | None) -> list[float] | None:
        return levels and rising(levels)
