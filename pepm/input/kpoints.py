"""From the `[kpoints]` table to the k-points of a structure."""

import numpy as np

from pepm.arrays import Integers, Reals
from pepm.errors import InputError
from pepm.hamiltonian.basis import Sphere
from pepm.hamiltonian.cells.waves import Waves
from pepm.hamiltonian.physics import Physics
from pepm.input.listed import Listed
from pepm.input.schema import KPointsInput, RunInput
from pepm.materials.orbitals import ORBITALS
from pepm.observables.base import Need
from pepm.structure.kpoints import KPoints, along_path, from_list, named_point
from pepm.structure.mesh import Mesh
from pepm.structure.prepared import PreparedCell
from pepm.structure.stack import Stack
from pepm.structure.supercell import Structure
from pepm.structure.symmetry import Symmetry

PATH_POINTS = 60


def mesh_of(given: RunInput, structure: Structure) -> Mesh | None:
    """The mesh, if there is one. By default it is reduced if an observable is summed over it."""
    table = given.kpoints
    if table.mesh is None:
        return None
    is_summed = Need.MESH in given.needs
    is_reduced = is_summed if table.symmetry is None else table.symmetry
    group = Symmetry.none(structure)
    if isinstance(structure, Stack) and (is_reduced or is_summed):
        has_field = bool(given.model.field_kv_per_cm or given.structure.ends)
        has_field |= Need.POLAR_AXIS in given.needs
        group = Symmetry.of(structure, has_field)
    return Mesh(table.mesh, table.extent, structure, group, is_reduced)


def listed_or_on_a_path(
    table: KPointsInput, structure: Structure, listed: Listed | None
) -> KPoints:
    """The k-points where there is no mesh. By default that is Γ alone."""
    if table.path is not None:
        reach = table.near_gamma_per_nm
        reach = reach and reach * structure.lattice_constant / (20 * np.pi)
        return along_path(table.path, table.count or PATH_POINTS, structure, reach)
    turn = listed.to_solved_axes if listed else np.eye(3)
    points = [
        named_point(k, structure) if isinstance(k, str) else np.array(k) @ turn
        for k in table.points or [[0, 0, 0]]
    ]
    return from_list(np.array(points), structure)


def basis_sizes(
    points: Reals, stack: Stack, prepared: PreparedCell | None, physics: Physics
) -> Integers:
    """The number of plane waves or orbitals at each k-point."""
    sphere = Sphere.of(physics.rule, stack)
    if prepared is None:
        return np.array([sphere.rods(k)[2].sum() for k in points])
    if physics.is_tight_binding:
        return np.full(len(points), ORBITALS * prepared.built.atoms)
    return np.array(list(map(Waves(prepared.built, sphere).count, points)))


def check_sampling(given: RunInput) -> None:
    """Refuse an interpolation or a refinement of the mesh that the rest of the input rules out."""
    table = given.kpoints
    if table.interpolate and given.needs & (Need.ALL_VALENCE | Need.ALL_BANDS):
        raise InputError(
            "kpoints.interpolate: this is for the bands near the gap, and these observables need "
            "all of them. Remove it, or give kpoints.extent."
        )
    if table.interpolate and given.structure.barriers:
        raise InputError(
            "kpoints.interpolate: a single well's barriers grow anew at each k. Remove this key, "
            "or give a thick barrier as a layer, in place of structure.barriers."
        )
    if table.mesh_tolerance and Need.SPECTRUM not in given.needs:
        raise InputError("kpoints.mesh_tolerance: this is for a spectrum. Add [dos] or [optics].")
    if table.mesh_tolerance and given.output.wavefunctions:
        raise InputError(
            "output.wavefunctions: the size of a refined mesh is not known beforehand. Remove this "
            "key, or kpoints.mesh_tolerance."
        )
