"""Everything that a run leaves behind."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from pepm.arrays import Complexes, Integers, Reals


@dataclass(frozen=True)
class Wavefunctions:
    """The states at one k: ψ(r) = Σ_G c_G exp(i (k + G)·r) / √Ω, with Σ|c|² = 1."""

    g: Reals  # [wave, 3], Cartesian, in 2π/a
    coefficients: Complexes  # [state, wave, spin]; without spin-orbit there is one spin


@dataclass(frozen=True)
class WavePiece:
    """The part of the wavefunctions at one k that one rank holds."""

    k: int
    first_wave: int
    waves: Wavefunctions


@dataclass(frozen=True)
class Record:
    """All that one run solved and found. docs/file-formats.md gives the meaning of each field.

    Each rank has only some of the wavefunctions. In a job with a checkpoint, `density`,
    `layer_weights` and the observables' large arrays are each an `OnDisk`.
    """

    # What was solved.
    input: dict[str, Any]
    parameters: dict[str, Any]
    basis: dict[str, Any]
    spin_orbit: bool
    formula: str
    cell: Reals
    lattice_constant: float
    materials: tuple[str, ...]
    monolayers: Reals
    boundaries: Reals
    plane_heights: Reals
    positions: Reals
    elements: tuple[str, ...]
    band_parameters: dict[str, Any] | None
    whole_period: dict[str, Any] | None
    segregation: dict[str, float] | None  # each element's Muraki coefficient
    expected_error: dict[str, Any] | None
    listed: dict[str, Any] | None
    bonds: tuple[str, ...]
    strain: Reals
    mismatch: float
    band_edges: Reals
    z: Reals
    field_potential: Reals | None
    kpoints: Reals
    labels: tuple[str, ...]
    distance: Reals | None
    weights: Reals | None
    # What was found. States run over the valence and then the conduction states.
    continuum: Reals | None  # of a single well, whose levels are NaN where it has none
    basis_size: Integers
    failures: tuple[str, ...]  # for each k; empty where all is well
    valence: Reals
    conduction: Reals
    residuals: Reals
    layer_weights: Reals
    valley_weights: Reals
    density: Reals
    wave_pieces: Iterable[WavePiece] | None
    analysis: dict[str, Any]
    analysis_failures: tuple[str, ...]
    observables: Mapping[str, Any]  # the results of those that were asked for, by name
    # How.
    method: str
    backend: str
    ranks: int
    pools: int
    threads: int
    interpolation_error: float | None  # in eV, if the k-points were interpolated
    mesh_refinement: dict[str, Any] | None
    solve_seconds: float
    resumed_kpoints: int
    warnings: tuple[str, ...]
    versions: dict[str, Any]

    @property
    def is_supercell(self) -> bool:
        """Whether the run solved a supercell, rather than the primitive cell of a stack."""
        if self.listed and self.listed["primitive"]:
            return False
        return not {"cubes", "lateral", "file", "atoms"}.isdisjoint(self.input["structure"])

    @property
    def converged(self) -> bool:
        """Whether no k-point and no observable has a convergence failure."""
        return not any(self.failures + self.analysis_failures)


@dataclass(frozen=True)
class Axis:
    """The key that a sweep varies, and its values."""

    key: str
    values: list[Any]


@dataclass(frozen=True)
class Records:
    """What one result file holds: one run, or a run for each value of an axis."""

    runs: list[Record]
    axis: Axis | None = None

    @property
    def converged(self) -> bool:
        """Whether every run converged."""
        return all(run.converged for run in self.runs)
