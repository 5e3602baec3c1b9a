"""A material's optical phonon, and the strength of its alloy disorder."""

import itertools
from functools import cache
from typing import Any

from pepm.documents import read_toml
from pepm.materials.band_table import tabulated
from pepm.materials.catalogue import FOLDER
from pepm.materials.material import Material, binaries_of, parse_material


@cache
def _table() -> dict[str, Any]:
    return read_toml(FOLDER / "scattering.toml")


def has_scattering_constants(material: Material) -> bool:
    """Whether the table has every compound of this material."""
    return set(binaries_of(material)) <= set(_table()["phonon_ev"])


def phonon_energy(material: Material) -> float:
    """That of its longitudinal optical phonon, in eV."""
    return sum(x * _table()["phonon_ev"][name] for name, x in binaries_of(material).items())


def alloy_variance(material: Material, own_potential: float | None = None) -> float:
    """The variance of an electron's potential from one cell to the next, in eV².

    In a ternary it is x (1 − x) ΔV². `own_potential` takes the place of every ΔV.
    """
    total = 0.0
    for (first, x), (second, y) in itertools.combinations(sorted(binaries_of(material).items()), 2):
        total += (
            x * y * (_difference(first, second) if own_potential is None else own_potential) ** 2
        )
    return total


@cache
def _difference(first: str, second: str) -> float:
    rows = [tabulated(parse_material(name), 0) for name in (first, second)]
    edges = [row["valence_top_ev"] + row["gap_ev"] for row in rows]
    return float(_table()["alloy_ev"].get(f"{first}/{second}", edges[0] - edges[1]))
