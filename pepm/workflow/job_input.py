"""Turning an input into a checked job."""

from pathlib import Path

import numpy as np

from pepm.analysis.profile import band_edges
from pepm.arrays import Integers, Reals
from pepm.documents import validate
from pepm.errors import InputError, located
from pepm.hamiltonian.basis import Sphere
from pepm.hamiltonian.cells.waves import Waves
from pepm.hamiltonian.field import Sawtooth
from pepm.hamiltonian.model import Physics
from pepm.io.schema import KPointsInput, ModelInput, RunInput
from pepm.materials.orbitals import ORBITALS
from pepm.solvers.states import Request
from pepm.structure.kpoints import KPoints, along_path, from_list, point_of
from pepm.structure.mesh import Mesh
from pepm.structure.stack import Stack
from pepm.structure.supercell import Structure
from pepm.structure.symmetry import Symmetry
from pepm.workflow.cell_input import check_cell
from pepm.workflow.demands import Demands
from pepm.workflow.job import Job, structure_of, valence_bands
from pepm.workflow.model_input import check_models
from pepm.workflow.physics import choose_physics, physics_warnings
from pepm.workflow.source import Document, Settings, Source, read_document
from pepm.workflow.structures import roundings
from pepm.workflow.supercells import Specimen, read_listed
from pepm.workflow.unfold_input import unfolded_points
from pepm.workflow.well_input import check_well, layout_of

PATH_POINTS = 60


def _basis_sizes(
    points: Reals, sphere: Sphere, specimen: Specimen | None, physics: Physics
) -> Integers:
    if specimen is None:
        return np.array([sphere.rods(k)[2].sum() for k in points])
    if physics.is_tight_binding:
        return np.full(len(points), ORBITALS * specimen.built.atoms)
    return np.array(list(map(Waves(specimen.built, sphere).count, points)))


def read_job(source: Source, settings: Settings) -> Job:
    return build_job(read_document(source, settings))


def build_job(document: Document) -> Job:
    given = validate(RunInput, document.tables, document.origin)
    try:
        given, listed = read_listed(given, document.folder)
        stack, specimen, physics = choose_physics(given, document.folder, listed)
        if specimen:
            check_cell(given, specimen.built, physics)
        structure = structure_of(given, stack, specimen)
        well = layout_of(given, stack, physics)
        with located("model.field_kv_per_cm"):
            field = None if well else _field(given.model, stack, physics)
        with located("kpoints"):
            mesh = _mesh(given, structure)
            kpoints = (
                from_list(mesh.points, structure) if mesh else _kpoints(given.kpoints, structure)
            )
        sphere = Sphere.of(physics.rule, stack)
        sizes = _basis_sizes(kpoints.points, sphere, specimen, physics)
        filled, rows = valence_bands(structure, physics), physics.spins * int(sizes.min())
        request = Request(given.solver.valence, given.solver.conduction, given.solver.tolerance_ev)
        if well:
            check_well(given, well, kpoints)
        else:
            _check_counts(request, filled, rows)
        check_models(given, stack, physics)
        _check_analyses(given, stack, physics)
        Demands(given).check(structure, filled, rows)
        with located("unfold"):
            unfolded = unfolded_points(given, structure, stack, physics)
    except InputError as error:
        raise InputError(f"{document.origin}, {error}") from None
    warnings = physics_warnings(physics, stack, given.structure)
    warnings += roundings(stack) + (specimen.warnings if specimen else ())
    if not sphere.follows_k and np.linalg.norm(kpoints.points, axis=1).max() > 1.5:
        warnings += ("g_max keeps the basis round Γ, so it is poor at k outside the first zone.",)
    names = given.model.parameters, given.structure.file
    named = [document.folder / Path(name or "").expanduser() for name in names]
    files = (document.file or named[0], *named)
    return Job(
        document.origin,
        files,
        given,
        stack,
        physics,
        field,
        kpoints,
        mesh,
        sizes,
        request,
        warnings,
        well,
        specimen,
        unfolded,
    )


def _field(given: ModelInput, stack: Stack, physics: Physics) -> Sawtooth | None:
    """The jump lies in the middle of a layer: by default the thickest of the widest gap."""
    if not given.field_kv_per_cm:
        return None
    if stack.monolayers == 1:
        raise InputError("a bulk cell has no room for a field. Give a stack with a barrier.")
    layer = given.field_jump_layer
    if layer is None:
        edges = {each: band_edges(stack, each, physics) for each in stack.layering.materials}
        gaps = [
            min(edges[face][1] - edges[face][0] for face in each.faces) for each in stack.layers
        ]
        layer = max(range(len(gaps)), key=lambda index: (gaps[index], stack.layers[index].planes))
    if layer >= len(stack.layers):
        raise InputError(f"field_jump_layer must name a layer from 0 to {len(stack.layers) - 1}.")
    return Sawtooth(
        given.field_kv_per_cm, float(stack.boundaries[layer : layer + 2].mean()), stack.period
    )


def _mesh(given: RunInput, stack: Structure) -> Mesh | None:
    kpoints, is_summed = given.kpoints, Demands(given).on_mesh
    if kpoints.mesh is None:
        return None
    reduce = is_summed if kpoints.symmetry is None else kpoints.symmetry
    has_field = bool(given.model.field_kv_per_cm or given.structure.barriers)
    group = Symmetry.none(stack)
    if isinstance(stack, Stack) and (reduce or is_summed):
        group = Symmetry.of(stack, has_field)
    return Mesh(kpoints.mesh, kpoints.extent, stack, group, reduce)


def _kpoints(given: KPointsInput, stack: Structure) -> KPoints:
    if given.path is not None:
        return along_path(given.path, given.count or PATH_POINTS, stack)
    return from_list(np.array([point_of(k, stack) for k in given.points or [[0, 0, 0]]]), stack)


def _check_counts(request: Request, filled: int, rows: int) -> None:
    for key, asked, existing in (
        ("valence", request.valence, filled),
        ("conduction", request.conduction, rows - filled),
    ):
        if asked > existing:
            raise InputError(
                f"solver.{key}: this cell and basis have {existing:,} {key} states, "
                f"not {asked:,}. Ask for at most {existing:,}."
            )


def _check_analyses(given: RunInput, stack: Stack, physics: Physics) -> None:
    if given.analysis.minibands and stack.monolayers == 1:
        raise InputError("analysis.minibands: a bulk crystal has none. Give a stack.")
    counts = (given.solver.valence, given.solver.conduction)
    if given.analysis.spin_splittings and (not physics.spin_orbit or any(n % 2 for n in counts)):
        raise InputError(
            "analysis.spin_splittings: set model.spin_orbit = true, and ask for even numbers of "
            "valence and conduction states."
        )
