"""The keys of `[design]`. docs/design.md describes each."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from pepm.documents import Table
from pepm.input_types import Whole


class VariableInput(Table):
    """The bounds of one variable. A list of two numbers stands for them."""

    min: float
    max: float
    start: float | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.min >= self.max:
            raise ValueError("the lower bound must lie below the upper; exchange them")
        if self.start is not None and not self.min <= self.start <= self.max:
            raise ValueError("start lies outside the bounds; move it between them")
        return self


class DesignTargetInput(Table):
    """The value of one target. A number alone stands for it."""

    value: float
    tolerance: float | None = Field(default=None, gt=0)


def _bounds(value: Any) -> Any:
    if isinstance(value, list) and len(value) == 2:
        return {"min": value[0], "max": value[1]}
    if not isinstance(value, dict):
        raise ValueError("give its two bounds, as in [10, 40]")
    return value


def _value(value: Any) -> Any:
    return value if isinstance(value, dict) else {"value": value}


class DesignInput(Table):
    """The keys of `[design]`."""

    variables: dict[str, Annotated[VariableInput, BeforeValidator(_bounds)]] = Field(
        min_length=1, max_length=12
    )
    targets: dict[str, Annotated[DesignTargetInput, BeforeValidator(_value)]] = Field(min_length=1)
    max_trials: Whole = Field(default=100, ge=1, le=10_000)


class DesignedInput(Table):
    """An input that has only its `[design]`, which is checked before the rest."""

    design: DesignInput
