"""The `model` of a job document."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, JsonValue, PlainValidator

from simcore.spec.fields import ANY_CASE, Expression, Label, Part, as_expression


class WrittenModel(Part):
    constants: dict[str, Expression] = Field(default_factory=dict)
    formulas: dict[str, Expression] = Field(default_factory=dict)


class DynamicModel(WrittenModel):
    state: dict[str, Expression] = Field(min_length=1, description="Starting values.")


class Transition(Part):
    name: Label | None = None
    each: str | None = Field(None, description="One copy for each value, as in `i in range(n)`.")
    when: Expression = True
    rate: Expression
    then: dict[str, Expression]
    role: Annotated[Literal["failure", "repair"] | None, ANY_CASE] = None


class Ctmc(DynamicModel):
    """A continuous-time Markov chain."""

    kind: Literal["ctmc"]
    transitions: list[Transition]


class Recurrence(DynamicModel):
    """A discrete-time chain: draw the noise, then apply the step."""

    kind: Literal["recurrence"]
    noise: dict[str, Expression] = Field(default_factory=dict)
    step: dict[str, Expression]
    duration: Expression = Field(1, description="The model time that a step takes.")


def _coefficients(value: Any) -> Any:
    if isinstance(value, dict):
        return {motion: as_expression(item) for motion, item in value.items()}
    return as_expression(value)


class Sde(DynamicModel):
    """A diffusion, by Euler-Maruyama steps, that may switch modes or jump."""

    kind: Literal["sde"]
    drift: dict[str, Expression] = Field(default_factory=dict)
    diffusion: dict[str, Annotated[Any, PlainValidator(_coefficients)]] = Field(
        default_factory=dict,
        description="For each variable, the coefficient of a Brownian motion of its own, "
        "or a map from the names of shared motions to their coefficients.",
    )
    dt: Expression
    transitions: list[Transition] = Field(default_factory=list)
    bridge: bool = Field(True, description="Whether crossings between grid points count.")


class Static(WrittenModel):
    """One random vector, and no time."""

    kind: Literal["static"]
    inputs: dict[str, Expression] = Field(min_length=1)
    correlation: Expression = Field(None, description="The matrix of a Gaussian copula.")


class Plugin(Part):
    """A Python simulator that is installed with tailsplit."""

    kind: Literal["plugin"]
    name: Label
    parameters: dict[str, JsonValue] = Field(default_factory=dict)


class Imported(Part):
    source: str = Field(description="The text of the model's file.")
    constants: dict[str, Expression] = Field(default_factory=dict)


class Prism(Imported):
    """A ctmc or a dtmc in the PRISM language."""

    kind: Literal["prism"]


class Jani(Imported):
    """A ctmc or a dtmc in the JANI format."""

    kind: Literal["jani"]


def _kind_in_any_case(model: Any) -> Any:
    if isinstance(model, dict) and "kind" in model:
        return {**model, "kind": str(model["kind"]).strip().lower()}
    return model


Model = Annotated[
    Ctmc | Recurrence | Sde | Static | Prism | Jani | Plugin,
    Field(discriminator="kind"),
    BeforeValidator(_kind_in_any_case),
]
