"""The keys that are given for each material: `[band_parameters.NAME]` and `model.permittivity`."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from pepm.documents import Table, plain_key

EVERYWHERE = "all"  # the name under which one permittivity for all materials is kept
Gap = Annotated[float, Field(gt=0, le=10)]


class BandParametersInput(Table):
    """A user's own values for one material: unstrained, and at the run's temperature."""

    gap_ev: Gap | None = None
    valence_top_ev: float | None = Field(default=None, ge=-100, le=100)
    delta_so_ev: float | None = Field(default=None, gt=0, le=3)
    x_gap_ev: Gap | None = None
    l_gap_ev: Gap | None = None


def _by_material(tables: Any) -> Any:
    """TOML and `--set` both split a bare name such as In0.53Ga0.47As at its points. Join it again.

    Of two values under one name, the later counts, since it comes from `--set`.
    """
    if not isinstance(tables, Mapping):
        return tables
    joined: dict[str, dict[str, Any]] = {}
    for name, values in _tables_within(tables, ""):
        if not name:
            raise ValueError("name the material too, as in [band_parameters.InAs]")
        name = next((known for known in joined if plain_key(known) == plain_key(name)), name)
        joined.setdefault(name, {}).update({plain_key(key): x for key, x in values.items()})
    return joined


def _tables_within(table: Mapping[str, Any], name: str) -> Iterator[tuple[str, dict[str, Any]]]:
    values = {key: value for key, value in table.items() if not isinstance(value, Mapping)}
    if values or (name and not table):
        yield name, values
    for key, inner in table.items():
        if isinstance(inner, Mapping):
            part = str(key).strip("\"'")
            yield from _tables_within(inner, f"{name}.{part}" if name else part)


def _numbers_by_material(given: Any) -> Any:
    """Likewise for a table of numbers. Anything else stays as it is."""
    if not isinstance(given, Mapping):
        return {EVERYWHERE: given} if type(given) in (int, float) else given
    return {
        f"{start}.{end}" if start else str(end).strip("\"'"): value
        for start, values in _tables_within(given, "")
        for end, value in values.items()
    }


Permittivities = Annotated[
    dict[str, Annotated[float, Field(ge=1, le=100)]] | None, BeforeValidator(_numbers_by_material)
]
BandParametersByMaterial = Annotated[
    dict[str, BandParametersInput] | None, BeforeValidator(_by_material)
]
