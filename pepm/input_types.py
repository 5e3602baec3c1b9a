"""The kinds of value that input keys take, in the forms in which people type them."""

import re
from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, PlainSerializer, WrapValidator, model_validator

from pepm.documents import Table
from pepm.structure.formula import parse_length
from pepm.structure.layering import MAX_MONOLAYERS


def _tidy_word(value: Any) -> Any:
    return "-".join(value.lower().replace("_", " ").split()) if isinstance(value, str) else value


def whole(value: Any) -> Any:
    """A float such as 4.0 as an int. Anything else stays as it is."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _monolayers(value: Any) -> Any:
    if type(value) in (int, float) and value >= 1e-6:
        return value
    raise ValueError("give a whole number such as 14, or one such as 13.8, without quotes")


def name_or_length(value: Any) -> Any:
    """Check that a substrate is a name, or a likely lattice constant in Å."""
    if isinstance(value, str) or (isinstance(value, int | float) and 2 <= value <= 10):
        return value
    raise ValueError('give a material, a lattice constant in Å, or "free-standing"')


def _point_or_name(value: Any) -> Any:
    numbers = isinstance(value, list) and all(type(x) in (int, float) for x in value)
    if isinstance(value, str) or (
        numbers and len(value) == 3 and all(abs(x) <= 100 for x in value)
    ):
        return value
    raise ValueError('give three numbers, or the name of a point such as "X"')


def _level(value: Any) -> Any:
    name = value.strip().lower() if isinstance(value, str) else value
    if isinstance(name, str) and re.fullmatch("[vc][1-9][0-9]{0,6}", name):
        return name
    raise ValueError('name a level as "v1", "v2", ... down from the gap, or "c1", "c2", ... up')


def length(value: Any) -> Any:
    """A length such as "2.5 nm" in Å. A number stays as it is."""
    if isinstance(value, str) and (value := parse_length(value)) is None:
        raise ValueError('give a number of Å, or a length with its unit, such as "2.5 nm"')
    return value


def _name_or_numbers(value: Any, as_numbers: Callable[[Any], Any]) -> Any:
    return value if isinstance(value, str) else as_numbers(value)


def _listed(value: Any) -> Any:
    """One point is a list of one."""
    is_one = isinstance(value, list) and value and all(type(x) in (int, float) for x in value)
    return [value] if is_one or isinstance(value, str) else value


def both_sides(value: Any) -> Any:
    """One name stands for both sides. A shell leaves a list of two as the text [GaAs,AlAs]."""
    if not isinstance(value, str):
        return value
    names = re.split(r",\s*(?=[^\d\s])", value.strip().removeprefix("[").removesuffix("]"))
    return names if len(names) == 2 else [value, value]


def _switch(value: Any) -> Any:
    """`true` is a table with its defaults, and `false` is none."""
    return ({} if value else None) if isinstance(value, bool) else value


Switch = BeforeValidator(_switch)
Where = Annotated[Any, BeforeValidator(_point_or_name)]
Level = Annotated[str, BeforeValidator(_level)]
Word = BeforeValidator(_tidy_word)
Whole = Annotated[int, BeforeValidator(whole)]
Count = Annotated[Whole, Field(ge=1, le=MAX_MONOLAYERS)]
# A whole number is stored as one, as the fingerprints of checkpoints expect.
Monolayers = Annotated[
    float, BeforeValidator(_monolayers), Field(le=MAX_MONOLAYERS), PlainSerializer(whole)
]
Strain = Annotated[float, Field(ge=-0.1, le=0.1)]
Barriers = Annotated[list[str], Field(min_length=2, max_length=2)]
Energy = Annotated[float, Field(ge=-100, le=100)]
Channels = Literal[5, 9, 13, 21]
Span = Annotated[float, Field(ge=1e-3, le=100)]
CarrierDensity = Annotated[float, Field(ge=0, le=1e22)]
Coordinates = Annotated[
    list[Annotated[float, Field(ge=-100, le=100)]], Field(min_length=3, max_length=3)
]
Points = Annotated[
    list[Annotated[Coordinates, WrapValidator(_name_or_numbers), PlainSerializer(lambda x: x)]]
    | None,
    BeforeValidator(_listed),
]
Method = Annotated[Literal["auto", "dense", "shift-invert", "two-level"], Word]
Vector = Annotated[
    list[Annotated[float, Field(allow_inf_nan=True)]], Field(min_length=3, max_length=3)
]
Blur = Annotated[float, Field(ge=0, le=10)]


class EnergyRange(Table):
    """Evenly spaced energies on the set's own scale, with both ends."""

    from_ev: Energy | None = None
    to_ev: Energy | None = None
    energies: Whole = Field(default=101, ge=1, le=10_000)

    @model_validator(mode="after")
    def _rising(self) -> Self:
        if self.from_ev is not None and self.to_ev is not None and self.from_ev > self.to_ev:
            raise ValueError("from_ev lies above to_ev; exchange them")
        return self


class EmptyInput(Table):
    """A table that has no keys. It is enough that it is there."""
