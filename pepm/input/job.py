"""A checked description of all that one run is to do. Nothing after it reads the input."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from pepm.input.band_parameters import Corrected
from pepm.input.expected_error import ExpectedError
from pepm.input.kpoints import basis_sizes
from pepm.input.listed import Listed
from pepm.observables.base import AnyObservable, Need
from pepm.solvers.states import Request
from pepm.structure.kpoints import from_list
from pepm.structure.mesh import Mesh
from pepm.system import System


@dataclass(frozen=True)
class Provenance:
    """Where a job came from. It is stored with the result, and steers nothing in the solving."""

    origin: str  # names the input in messages
    files: tuple[Path, ...]  # those that it may have been read from
    tables: dict[str, Any]  # the input with its defaults filled in
    own_keys: dict[str, Any]  # the input without them, by which a checkpoint knows its job
    names_its_set: bool
    names_its_substrate: bool


@dataclass(frozen=True, kw_only=True)
class Job(System):
    """A system, with what is to be found of it and what is known of its accuracy."""

    observables: tuple[AnyObservable, ...]
    needs: Need  # of all those observables
    keeps_wavefunctions: bool
    warnings: tuple[str, ...]
    mismatch: float  # of the thicknesses that were asked for, even if their period is not whole
    corrected: Corrected  # what became of the band parameters
    listed: Listed | None  # if the structure was given as a list of atoms
    expected_error: ExpectedError | None
    provenance: Provenance
    interpolation_tolerance: float | None  # in eV, if the k-points are interpolated
    mesh_tolerance: float | None  # if the mesh is to be refined

    def on_other_mesh(self, mesh: Mesh) -> "Job":
        """The same job with the k-points of this mesh."""
        sizes = basis_sizes(mesh.points, self.stack, self.prepared, self.physics)
        points = from_list(mesh.points, self.structure)
        return self.changed(mesh=mesh, kpoints=points, basis_sizes=sizes)

    def changed(self, **fields: Any) -> "Job":
        """The same job with other values of these fields, which its observables see too."""
        job = replace(self, **fields)
        return replace(job, observables=tuple(replace(x, system=job) for x in self.observables))

    @property
    def on_mesh(self) -> bool:
        """Whether any observable is a sum over the mesh."""
        return Need.MESH in self.needs

    @property
    def likely_request(self) -> Request:
        """The states that each k-point is likely to take, before the bands are known."""
        valence = self.request.valence
        conduction = self.request.conduction
        if Need.ALL_BANDS in self.needs:
            valence, conduction = self.most_bands
        elif Need.ALL_VALENCE in self.needs:
            valence = self.filled
            conduction = max(conduction, self.filled if Need.SPECTRUM in self.needs else 0)
        elif self.on_mesh:
            valence, conduction = max(valence, 12), max(conduction, 6)
        return Request(valence, conduction, self.request.tolerance)
