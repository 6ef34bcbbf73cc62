"""The `model` of a job document."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from simcore.spec.fields import ANY_CASE, Expression, Label, Part


class WrittenModel(Part):
    constants: dict[str, Expression] = Field(default_factory=dict)
    formulas: dict[str, Expression] = Field(default_factory=dict)
    state: dict[str, Expression] = Field(min_length=1, description="Starting values.")


class Transition(Part):
    name: Label | None = None
    each: str | None = Field(None, description="One copy for each value, as in `i in range(n)`.")
    when: Expression = True
    rate: Expression
    then: dict[str, Expression]
    role: Annotated[Literal["failure", "repair"] | None, ANY_CASE] = None


class Ctmc(WrittenModel):
    """A continuous-time Markov chain."""

    kind: Literal["ctmc"]
    transitions: list[Transition]


class Recurrence(WrittenModel):
    """A discrete-time chain: draw the noise, then apply the step."""

    kind: Literal["recurrence"]
    noise: dict[str, Expression] = Field(default_factory=dict)
    step: dict[str, Expression]
    duration: Expression = Field(1, description="The model time that a step takes.")


def _kind_in_any_case(model: Any) -> Any:
    if isinstance(model, dict) and "kind" in model:
        return {**model, "kind": str(model["kind"]).strip().lower()}
    return model


Model = Annotated[
    Ctmc | Recurrence, Field(discriminator="kind"), BeforeValidator(_kind_in_any_case)
]
