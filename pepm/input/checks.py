"""Turning an input into a checked job."""

from collections.abc import Sequence
from dataclasses import fields, replace
from pathlib import Path

import numpy as np

from pepm.documents import validate
from pepm.errors import InputError, located
from pepm.hamiltonian.correction import CorrectedAtoms
from pepm.hamiltonian.physics import Physics
from pepm.hamiltonian.potentials import Sawtooth
from pepm.input.band_parameters import Corrected, correct
from pepm.input.band_schema import EVERYWHERE
from pepm.input.expected_error import expected_error
from pepm.input.job import Job, Provenance
from pepm.input.kpoints import basis_sizes, check_sampling, listed_or_on_a_path, mesh_of
from pepm.input.listed import Listed, read_listed, size_warnings
from pepm.input.refusals import refuse_what_is_unfit
from pepm.input.schema import ModelInput, RunInput, run_schema
from pepm.input.set_choice import Choice, build_structure, choose_physics
from pepm.input.set_warnings import set_warnings
from pepm.input.source import Document, InputSource, Settings, read_document
from pepm.input.structures import rounded_period, roundings
from pepm.input.wells import check_well, layout_of
from pepm.materials.material import parse_material
from pepm.materials.parameter_set import ParameterSet
from pepm.materials.permittivity import Permittivity
from pepm.observables.base import Need
from pepm.solvers.states import Request
from pepm.states.profile import band_edges
from pepm.structure.fractions import feels_its_remainder
from pepm.structure.kpoints import from_list
from pepm.structure.stack import Stack
from pepm.structure.supercell import Supercell
from pepm.system import System, structure_of


def read_job(source: InputSource, settings: Settings) -> Job:
    """The checked job of an input that has no sweep, with these keys changed."""
    job = build_job(read_document(source, settings))
    require_used([job])
    return job


def build_job(document: Document) -> Job:
    """Check an input and make its job. Every error in it is found here, before anything
    is solved.
    """
    given = validate(run_schema(), document.tables, document.origin)
    try:
        return _checked_job(given, document)
    except InputError as error:
        raise InputError(f"{document.origin}, {error}") from None


def require_used(jobs: Sequence[Job]) -> None:
    """Refuse band parameters for a material that no job has: its name is likely to be a slip."""
    for name in jobs[0].corrected.unused:
        if all(name in job.corrected.unused for job in jobs):
            layering = jobs[0].stack.layering
            known = dict.fromkeys([*(x.name for x in layering.materials), *layering.atom_shares()])
            raise InputError(
                f"{jobs[0].provenance.origin}, band_parameters.{name:.40}: this run has no such "
                f"material. Name one of {', '.join(list(known)[:20])}."
            )


def _checked_job(given: RunInput, document: Document) -> Job:
    given, listed = read_listed(given, document.folder)
    choice = choose_physics(given, document, listed)
    refuse_what_is_unfit(given, choice.prepared, choice.physics)
    system = _plain_system(given, choice, listed)
    check_sampling(given)
    for kind, table in given.asked_tables.items():
        kind(table, system).check()

    # The band parameters take a moment, so they come after the quick checks.
    corrected = correct(given, choice.cold, choice.physics, system.stack, system.structure)
    system = _with_potentials(given, replace(system, physics=corrected.physics))
    return Job(
        **{each.name: getattr(system, each.name) for each in fields(system)},
        observables=tuple(kind(table, system) for kind, table in given.asked_tables.items()),
        needs=given.needs,
        keeps_wavefunctions=given.output.wavefunctions,
        warnings=_warnings(given, choice.cold, system, corrected, listed),
        mismatch=_mismatch(given, system),
        corrected=corrected,
        listed=listed,
        expected_error=expected_error(choice.cold, system.stack, system.structure),
        provenance=_provenance(given, document),
        interpolation_tolerance=given.kpoints.interpolation_tolerance,
        mesh_tolerance=given.kpoints.mesh_tolerance,
    )


def _plain_system(given: RunInput, choice: Choice, listed: Listed | None) -> System:
    """The system as its set has it, with no field, no well and no band parameters yet."""
    structure = structure_of(choice.stack, choice.prepared)
    with located("kpoints"):
        if mesh := mesh_of(given, structure):
            kpoints = from_list(mesh.points, structure)
        else:
            kpoints = listed_or_on_a_path(given.kpoints, structure, listed)
    # Between leads the spectrum is continuous, so there are no levels to report.
    counts = (0, 0) if given.structure.leads else (given.solver.valence, given.solver.conduction)
    system = System(
        stack=choice.stack,
        prepared=choice.prepared,
        physics=choice.physics,
        temperature_k=given.model.temperature_k,
        kpoints=kpoints,
        mesh=mesh,
        basis_sizes=basis_sizes(kpoints.points, choice.stack, choice.prepared, choice.physics),
        request=Request(*counts, given.solver.tolerance_ev),
        method=given.solver.method,
        permittivity=_permittivity(given.model, choice.stack),
    )
    if not given.structure.ends:
        _check_counts(system)
    for name, requirements in given.requirements.items():
        if Need.FIELD in requirements.needs:
            _check_field(name, given)
        if Need.MESH in requirements.needs and mesh is None:
            raise InputError(f"{name}: this needs a mesh. Add one, as in kpoints.mesh = [8, 8, 8].")
    return system


def _mismatch(given: RunInput, system: System) -> float:
    """Like a level, it lies between those of the two whole periods."""
    own = system.stack.mismatch
    if not (system.further_weight and isinstance(system.structure, Stack)):
        return own
    further, _ = build_structure(given, system.physics.parameters, None, further=True)
    return own + system.further_weight * (further.mismatch - own)


def _check_field(name: str, given: RunInput) -> None:
    if not given.model.field_kv_per_cm:
        raise InputError(f"{name}: this needs a field. Add one, as in model.field_kv_per_cm = -50.")
    if "poisson" in given.requirements:
        raise InputError(
            f"poisson: this is for equilibrium, and a {name} carries a current. Remove it."
        )


def _permittivity(given: ModelInput, stack: Stack) -> Permittivity:
    """The table, with the user's own values. A name that the stack lacks is likely to be a slip."""
    values = dict(given.permittivity or {})
    everywhere = values.pop(EVERYWHERE, None)
    with located("model.permittivity"):
        own = {parse_material(name).name: value for name, value in values.items()}
        materials = stack.layering.materials
        known = dict.fromkeys(name for x in materials for name in (x.name, *x.compounds))
        if strange := own.keys() - known:
            raise InputError(
                f"there is no {min(strange)}. Name one of {', '.join(list(known)[:20])}."
            )
    return Permittivity(tuple(own.items()), everywhere)


def _warnings(
    given: RunInput, cold: ParameterSet, system: System, corrected: Corrected, listed: Listed | None
) -> tuple[str, ...]:
    structure = system.structure
    is_random = isinstance(structure, Supercell) and bool(structure.bonding.nominal_shares)
    warnings = [
        *set_warnings(given, cold, system.physics, system.stack, is_random),
        *corrected.warnings,
        *size_warnings(listed, given, system.physics.parameters),
        *roundings(system.stack),
    ]
    if isinstance(structure, Supercell):
        warnings += rounded_period(system.stack)
    if system.prepared:
        warnings += system.prepared.warnings
    if any(layer.dopants for layer in system.stack.layers) and Need.DOPANTS not in given.needs:
        warnings.append(
            "the layers' dopants have no effect, since space charge between leads is left out."
            if given.structure.leads
            else "the dopants have no effect without [poisson]. Add it, or poisson=True."
        )
    if not system.sphere.follows_k and np.linalg.norm(system.kpoints.points, axis=1).max() > 1.5:
        warnings.append("g_max keeps the basis round Γ, so it is poor at k outside the first zone.")
    return tuple(warnings)


def _provenance(given: RunInput, document: Document) -> Provenance:
    names = given.model.parameters, given.structure.file
    named = [document.folder / Path(name or "").expanduser() for name in names]
    return Provenance(
        origin=document.origin,
        files=(document.file or named[0], *named),
        tables=given.model_dump(exclude_none=True),
        own_keys=given.model_dump(exclude_defaults=True),
        names_its_set=given.model.parameters is not None,
        names_its_substrate=isinstance(given.structure.substrate, str),
    )


def _with_potentials(given: RunInput, system: System) -> System:
    """The system with its single well or its field, and with its further period if it needs one."""
    physics = system.physics
    if well := layout_of(given, system.stack, physics):
        check_well(given, well, system.kpoints)
        system = replace(system, well=well)
    else:
        system = replace(system, field=_field(given.model, system.stack, physics))
    if not (isinstance(system.structure, Stack) and feels_its_remainder(system.stack.layers)):
        return system
    stack, prepared = build_structure(given, physics.parameters, None, further=True)
    CorrectedAtoms.of(stack, physics.correction)  # solves now for its own alloyed planes
    field = None if stack.is_bulk else _field(given.model, stack, physics)
    return replace(system, further=replace(system, stack=stack, prepared=prepared, field=field))


def _field(given: ModelInput, stack: Stack, physics: Physics) -> Sawtooth | None:
    """The jump lies in the middle of a layer: by default the thickest of the widest gap."""
    if not given.field_kv_per_cm:
        return None
    if stack.monolayers == 1:
        raise InputError(
            "model.field_kv_per_cm: a bulk cell has no room for a field. Give a stack with a "
            "barrier."
        )
    layer = given.field_jump_layer
    if layer is None:
        edges = {each: band_edges(stack, each, physics) for each in stack.layering.materials}
        gaps = [
            min(edges[face][1] - edges[face][0] for face in each.faces) for each in stack.layers
        ]
        layer = max(
            range(len(gaps)), key=lambda index: (gaps[index], stack.layers[index].monolayers)
        )
    if layer >= len(stack.layers):
        raise InputError(
            "model.field_kv_per_cm: field_jump_layer must name a layer from 0 to "
            f"{len(stack.layers) - 1}."
        )
    return Sawtooth(
        given.field_kv_per_cm, float(stack.boundaries[layer : layer + 2].mean()), stack.period
    )


def _check_counts(system: System) -> None:
    counts = system.request.valence, system.request.conduction
    for key, asked, existing in zip(
        ("valence", "conduction"), counts, system.most_bands, strict=True
    ):
        if asked > existing:
            raise InputError(
                f"solver.{key}: this cell and basis have {existing:,} {key} states, "
                f"not {asked:,}. Ask for at most {existing:,}."
            )
