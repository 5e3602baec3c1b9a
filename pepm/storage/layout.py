"""Where each field of a `Record` lies in a result file. docs/file-formats.md follows this."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from pepm.arrays import Numbers
from pepm.observables.annotations import units_of
from pepm.records.per_k import OnDisk
from pepm.records.record import Axis, Record

FORMAT = "pepm-result"
FORMAT_VERSION = 1
AXIS = "sweep/axis"
WAVE_VECTORS = "wavefunctions/g"
COEFFICIENTS = "wavefunctions/coefficients"


@dataclass(frozen=True)
class Entry:
    """Where one field of a record is stored, in which form, and with which units."""

    path: str
    kind: Literal["array", "per-k", "number", "text", "texts", "json"]
    units: str = ""
    optional: bool = False


LAYOUT = {
    "input": Entry("run/input", "json"),
    "parameters": Entry("run/parameters", "json"),
    "basis": Entry("run/basis", "json"),
    "band_parameters": Entry("run/band_parameters", "json", optional=True),
    "spin_orbit": Entry("run/spin_orbit", "number"),
    "versions": Entry("run/versions", "json"),
    "method": Entry("run/method", "text"),
    "backend": Entry("run/backend", "text"),
    "ranks": Entry("run/ranks", "number"),
    "pools": Entry("run/pools", "number"),
    "threads": Entry("run/threads", "number"),
    "solve_seconds": Entry("run/solve_seconds", "number", "s"),
    "interpolation_error": Entry("kpoints/interpolation_error", "number", "eV", optional=True),
    "mesh_refinement": Entry("kpoints/mesh_refinement", "json", optional=True),
    "resumed_kpoints": Entry("run/resumed_kpoints", "number"),
    "warnings": Entry("run/warnings", "texts"),
    "formula": Entry("structure/formula", "text"),
    "cell": Entry("structure/cell", "array", "angstrom"),
    "lattice_constant": Entry("structure/lattice_constant", "number", "angstrom"),
    "materials": Entry("structure/materials", "texts"),
    "monolayers": Entry("structure/monolayers", "array", "1"),
    "boundaries": Entry("structure/boundaries", "array", "angstrom"),
    "plane_heights": Entry("structure/plane_heights", "array", "angstrom"),
    "positions": Entry("structure/positions", "array", "angstrom"),
    "elements": Entry("structure/elements", "texts"),
    "whole_period": Entry("structure/whole_period", "json", optional=True),
    "segregation": Entry("structure/segregation", "json", optional=True),
    "expected_error": Entry("run/expected_error", "json", optional=True),
    "listed": Entry("structure/listed", "json", optional=True),
    "bonds": Entry("structure/bonds", "texts"),
    "strain": Entry("structure/strain", "array", "1"),
    "mismatch": Entry("structure/mismatch", "number", "1"),
    "field_potential": Entry("structure/field_potential", "array", "eV", optional=True),
    "band_edges": Entry("structure/band_edges", "array", "eV"),
    "z": Entry("structure/z", "array", "angstrom"),
    "kpoints": Entry("kpoints/points", "array", "2pi/a"),
    "labels": Entry("kpoints/labels", "texts"),
    "distance": Entry("kpoints/distance", "array", "2pi/a", optional=True),
    "weights": Entry("kpoints/weights", "array", "1", optional=True),
    "continuum": Entry("kpoints/continuum", "array", "eV", optional=True),
    "basis_size": Entry("kpoints/basis_size", "array"),
    "failures": Entry("kpoints/doubts", "texts"),
    "valence": Entry("states/valence", "per-k", "eV"),
    "conduction": Entry("states/conduction", "per-k", "eV"),
    "residuals": Entry("states/residuals", "per-k", "eV"),
    "layer_weights": Entry("states/layer_weights", "per-k", "1"),
    "valley_weights": Entry("states/valley_weights", "per-k", "1"),
    "density": Entry("states/density", "per-k", "1/angstrom"),
    "analysis": Entry("analysis/results", "json"),
    "analysis_failures": Entry("analysis/doubts", "texts"),
}


@dataclass(frozen=True)
class Dataset:
    """One field of an observable's result, as it is stored."""

    path: str
    values: Numbers | OnDisk
    units: str


def observable_datasets(record: Record) -> list[Dataset]:
    """Each observable's result is a group, with a dataset for each field that it has."""
    return [
        Dataset(
            f"{group}/{name}",
            values if isinstance(values, OnDisk) else np.asarray(values),
            units_of(type(result), name),
        )
        for group, result in record.observables.items()
        for name, values in vars(result).items()
        if values is not None
    ]


def groups(axis: Axis | None) -> list[str]:
    """The group that holds each run."""
    return ["/"] if axis is None else [f"/points/{n}/" for n in range(len(axis.values))]
