"""Field types shared by the parts of a job document."""

import math
import re
from itertools import pairwise
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, WithJsonSchema


def _spell_out_limits(schema: dict[str, Any]) -> None:
    """Gives limits their JSON Schema names, which pydantic omits behind a validator."""
    words = {"gt": "exclusiveMinimum", "ge": "minimum", "lt": "exclusiveMaximum", "le": "maximum"}
    for field in schema["properties"].values():
        for choice in field.get("anyOf", [field]):
            choice |= {word: choice.pop(key) for key, word in words.items() if key in choice}


class Part(BaseModel):
    """A part of a job document."""

    model_config = ConfigDict(extra="forbid", frozen=True, json_schema_extra=_spell_out_limits)


def as_expression(value: Any) -> Any:
    """Checks that a value is a number, a text or a list of those, and returns it."""
    if isinstance(value, list):
        return [as_expression(item) for item in value]
    if not isinstance(value, str | int | float):
        found = "a mapping" if isinstance(value, dict) else "empty"
        raise ValueError(f"expected a number or an expression, but this is {found}")
    if not isinstance(value, str) and not abs(value) <= 1.7976931348623157e308:
        raise ValueError("expected a finite number, within the range of a double")
    return value


def _number(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("expected a number, not true or false")
    if not isinstance(value, str):
        return value
    if re.fullmatch(r"\s*-?\d+,\d+\s*", value):
        raise ValueError(f"'{value}' has a comma; write a decimal point, and no separators")
    if value.strip().endswith("%"):
        raise ValueError("write a share, not a percentage: 0.05 for 5%")
    for convert in (int, float):
        try:
            return convert(value.replace("−", "-"))
        except ValueError:
            continue
    return value


def _whole(value: Any) -> Any:
    value = _number(value)
    is_whole = isinstance(value, float) and math.isfinite(value) and value.is_integer()
    return int(value) if is_whole else value


def _label(value: Any) -> Any:
    return str(value) if type(value) in (int, float) else value


def _keyword(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Written = str | float | list["Written"]
Expression = Annotated[
    Any,
    PlainValidator(as_expression),
    WithJsonSchema({"type": ["string", "number", "boolean", "array"]}),
]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_number)]
Positive = Annotated[Number, Field(gt=0)]
Whole = Annotated[int, BeforeValidator(_whole)]
Text = Annotated[str, BeforeValidator(_label)]
Label = Annotated[str, Field(max_length=1000), BeforeValidator(_label)]
Tag = Annotated[str, Field(min_length=1, max_length=100), BeforeValidator(_label)]
ANY_CASE = BeforeValidator(_keyword)


def rising(levels: list[float]) -> list[float]:
    """Checks that the levels rise, and returns them."""
    for lower, upper in pairwise(levels):
        if upper <= lower:
            raise ValueError(f"levels must rise, but {upper:g} follows {lower:g}")
    return levels
