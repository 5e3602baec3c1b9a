"""What the fields of an observable's dataclasses can declare about themselves.

energy_ev: Annotated[Reals, Units("eV")]
"""

from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, get_args, get_type_hints

from pepm.arrays import Integers, Reals


@dataclass(frozen=True)
class Units:
    """The units of a result's field, which are stored beside its dataset."""

    name: str


class Summed:
    """Marks a field of a part that is added up over the mesh, and is not kept for each k-point."""


class Large:
    """Marks a field of a part that grows with the cell, and the field of a result that stacks it.

    In a job with a checkpoint it stays on disk, and only `SolvedPoints.stacked` and `own_batches`
    can reach it.
    """


class AlongZ:
    """Marks a field of a part whose last axis is z, sampled as in `Sampled`.

    Each k-point of a single well ends with barriers of its own thickness. Such fields are padded
    with zeros to the thickest.
    """


Energies = Annotated[Reals, Units("eV")]
Ratios = Annotated[Reals, Units("1")]
Counts = Annotated[Integers, Units("1")]


@cache
def _annotations(kind: type) -> dict[str, tuple[Any, ...]]:
    hints = get_type_hints(kind, include_extras=True)
    return {name: get_args(hint)[1:] for name, hint in hints.items()}


def fields_marked(kind: type, mark: type) -> list[str]:
    """The names of those fields of a dataclass that carry this mark."""
    return [name for name, marks in _annotations(kind).items() if mark in marks]


def units_of(kind: type, name: str) -> str:
    """The units that a result declares for one of its fields."""
    for mark in _annotations(kind)[name]:
        if isinstance(mark, Units):
            return mark.name
    raise TypeError(f"{kind.__name__}.{name} must declare its Units.")
