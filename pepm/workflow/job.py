"""Turning an input into a checked description of what to solve."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pepm.analysis.profile import band_edges
from pepm.arrays import Integers, Reals
from pepm.documents import validate
from pepm.errors import InputError, located
from pepm.hamiltonian.basis import Sphere
from pepm.hamiltonian.cells.folded import CellModel
from pepm.hamiltonian.cells.plane_waves import PlaneWaveModel
from pepm.hamiltonian.cells.tight_binding import TightBindingModel
from pepm.hamiltonian.cells.waves import Waves
from pepm.hamiltonian.choice import AnyModel
from pepm.hamiltonian.field import Sawtooth
from pepm.hamiltonian.model import Model, Physics
from pepm.io.schema import KPointsInput, ModelInput, RunInput
from pepm.materials.orbitals import ORBITALS
from pepm.parallel.communicator import SERIAL, Communicator
from pepm.solvers.states import Request
from pepm.structure.disorder import Disorder
from pepm.structure.kpoints import KPoints, along_path, from_list
from pepm.structure.mesh import Mesh
from pepm.structure.repeats import repeat
from pepm.structure.stack import VALENCE_BANDS, Stack
from pepm.structure.supercell import Structure, Supercell
from pepm.structure.symmetry import Symmetry
from pepm.wells.layout import Layout
from pepm.workflow.demands import Demands
from pepm.workflow.model_input import check_models
from pepm.workflow.physics import choose_physics, physics_warnings
from pepm.workflow.source import Document, Settings, Source, read_document
from pepm.workflow.supercells import Specimen, check_cell, read_listed
from pepm.workflow.unfold_input import unfolded_points
from pepm.workflow.well_input import check_well, layout_of

PATH_POINTS = 60


@dataclass(frozen=True)
class Job:
    origin: str
    files: tuple[Path, ...]  # those that it may have been read from
    input: RunInput
    stack: Stack
    physics: Physics
    field: Sawtooth | None
    kpoints: KPoints
    mesh: Mesh | None
    basis_sizes: Integers
    request: Request
    warnings: tuple[str, ...]
    well: Layout | None  # then `stack` has only a few planes of each barrier
    specimen: Specimen | None  # then `stack` has its layers, with every alloy virtual
    unfolded: KPoints | None

    @property
    def sphere(self) -> Sphere:
        return Sphere.of(self.physics.rule, self.stack)

    @property
    def structure(self) -> Structure:
        """What repeats, before any relaxation."""
        return _structure(self.input, self.stack, self.specimen)

    @property
    def height_scale(self) -> float:
        """From the stack's z to the cell's. It is 1, but for listed atoms."""
        return self.structure.period / self.stack.period

    @property
    def demands(self) -> Demands:
        return Demands(self.input)

    @property
    def the_mesh(self) -> Mesh:
        """Of a job whose demands are on a mesh."""
        assert self.mesh
        return self.mesh

    @property
    def formula(self) -> str:
        """A well's has its barriers before and after, as in AlSb|(InAs)7|AlSb."""
        if not self.well:
            return self.specimen.name if self.specimen else self.stack.formula
        first, *inner, last = self.stack.layers
        between = "".join(f"({layer.name}){layer.planes / 2:g}" for layer in inner)
        return f"{first.name}|{between}|{last.name}"

    def basis_sizes_with(self, stack: Stack) -> Integers:
        """For a well that ended with this stack; if it is matched, those of a bulk crystal."""
        sphere = Sphere.of(self.physics.rule, stack)
        sphere = sphere.of_one_monolayer() if self.well and self.well.is_matched else sphere
        sizes = (sphere.rods(k)[2].sum() for k in self.kpoints.points)
        return np.fromiter(sizes, int) if self.well else self.basis_sizes

    @property
    def volume(self) -> float:
        """Of the cell, or of a well without its barriers, in Å³."""
        share = self.well.thickness / self.stack.period if self.well else 1
        return self.structure.volume * share

    @property
    def filled(self) -> int:
        """The number of valence bands."""
        return _filled(self.structure, self.physics)

    @property
    def most_bands(self) -> tuple[int, int]:
        """The valence and conduction bands that every k-point has."""
        return self.filled, self.physics.spins * int(self.basis_sizes.min()) - self.filled

    @property
    def likely_request(self) -> Request:
        return self.demands.likely_request(self.request, self.filled, sum(self.most_bands))

    def model(self, comm: Communicator = SERIAL) -> AnyModel:
        """Collective."""
        if self.specimen:
            return self.cell_model(comm)
        return Model(self.stack, self.physics, self.field, comm)

    @property
    def built_cell(self) -> Supercell:
        if self.specimen:
            return self.specimen.built
        return repeat(self.stack, None, Disorder()).with_set(self.physics.parameters)

    def cell_model(self, comm: Communicator = SERIAL) -> CellModel:
        """The same as a supercell, even if it is a plain stack. Collective."""
        cell = self.built_cell
        if (specimen := self.specimen) and specimen.relaxes:
            cell = comm.on_root(lambda: specimen.cell)
        kind = TightBindingModel if self.physics.is_tight_binding else PlaneWaveModel
        return kind(cell, self.stack, self.physics, self.field, comm)


def _structure(given: RunInput, stack: Stack, specimen: Specimen | None) -> Structure:
    return specimen.built if specimen and given.structure.is_supercell else stack


def _filled(structure: Structure, physics: Physics) -> int:
    return VALENCE_BANDS * physics.spins * len(structure.positions) // 2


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
        structure = _structure(given, stack, specimen)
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
        filled, rows = _filled(structure, physics), physics.spins * int(sizes.min())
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
    warnings = physics_warnings(physics, stack, not (listed or given.structure.alloy == "random"))
    warnings += specimen.warnings if specimen else ()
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
    return from_list(np.array(given.points or [[0, 0, 0]], float), stack)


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
