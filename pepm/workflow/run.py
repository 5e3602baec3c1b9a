"""Running a job, or each job of a sweep, and making its record."""

import json
import time
from dataclasses import astuple, replace

import numpy as np

from pepm.analysis.density import heights
from pepm.analysis.profile import band_edge_profile, layer_strains
from pepm.arrays import Reals
from pepm.errors import InputError
from pepm.hamiltonian.cells.folded import CellModel
from pepm.hamiltonian.field import Ramps, Sawtooth
from pepm.hamiltonian.model import Model
from pepm.io.checkpoint import Checkpoint
from pepm.io.points import PointStore, SavedPoints
from pepm.io.record import Record
from pepm.parallel.communicator import Communicator
from pepm.parallel.dealer import Progress
from pepm.parallel.launch import abort_on_failure
from pepm.parallel.machine import capped_threads, release_memory
from pepm.parallel.pools import Pools, in_pools, no_progress
from pepm.solvers.sampler import Sampler
from pepm.workflow.coverage import Coverage, survey
from pepm.workflow.job import Job
from pepm.workflow.kpoint_pass import solve_points, states_at_the_jump
from pepm.workflow.models import complex_bands, kp_bands
from pepm.workflow.plan import Plan, Schedule
from pepm.workflow.properties import Properties, analyse
from pepm.workflow.study import Study
from pepm.workflow.unfold_pass import unfold_job
from pepm.workflow.versions import versions
from pepm.workflow.well_pass import solve_well


def run_study(
    study: Study,
    schedule: Schedule,
    comm: Communicator,
    progress: Progress,
    started: float,
    checkpoint: Checkpoint | None = None,
) -> list[Record]:
    """Collective. `started` is the `time.perf_counter` at which the input had been parsed.

    `progress` counts the points of a sweep, or else k-points.
    """
    jobs = range(len(study.jobs))
    stores = [SavedPoints(checkpoint, index) if checkpoint else PointStore() for index in jobs]
    inner, outer = (no_progress, progress) if study.axis else (progress, no_progress)
    with (
        abort_on_failure(comm, errors_are_shared=False),
        capped_threads(schedule.threads) as threads,
        in_pools(comm, schedule.groups) as groups,
    ):

        def work(index: int) -> Record:
            job, plan, coverage = study.jobs[index], schedule.plans[index], coverages[index]
            return _run_job(job, plan, coverage, groups.own, inner, started, stores[index])

        coverages = _surveys(study, schedule, groups)
        refusals = [
            f"{job.origin}, {each.refusal}"
            for job, each in zip(study.jobs, coverages, strict=True)
            if each.refusal
        ]
        records = [] if refusals else groups.map(work, jobs, outer)
        most = max(comm.collect(threads))
    if refusals:
        raise InputError(refusals[0])
    release_memory()
    pieces = (
        store.own_pieces(len(job.basis_sizes), comm) if job.input.output.wavefunctions else None
        for job, store in zip(study.jobs, stores, strict=True)
    )
    return [replace(record, threads=most, wave_pieces=next(pieces)) for record in records]


def _surveys(study: Study, schedule: Schedule, groups: Pools) -> list[Coverage]:
    def work(index: int) -> Coverage:
        job, plan = study.jobs[index], schedule.plans[index]
        if job.well or not job.demands.on_mesh:
            return Coverage((0, 0), np.zeros((0, 2)))
        with in_pools(groups.own, plan.pools) as pools:
            return survey(job, plan.method, pools)

    jobs = range(len(study.jobs))
    is_needed = any(job.demands.on_mesh for job in study.jobs)
    return groups.map(work, jobs) if is_needed else list(map(work, jobs))


def _run_job(
    job: Job,
    plan: Plan,
    coverage: Coverage,
    comm: Communicator,
    progress: Progress,
    started: float,
    store: PointStore,
) -> Record:
    stack, physics, solved = job.stack, job.physics, None
    field: Sawtooth | Ramps | None = job.field
    with in_pools(comm, plan.pools) as pools:
        if job.well:
            solved = solve_well(job, job.well, plan.method, pools, progress, store)
            points, assembly, store = solved.points, solved.assembly, PointStore()
            stack, field = solved.layout.stack, solved.layout.potential
        model = Model(stack, physics, field, pools.own) if solved else job.model(pools.own)
        if not solved:
            points, assembly = solve_points(
                job, plan.method, model, coverage, pools, progress, store
            )
        observables = assembly.observables(model, plan.method)
        if job.input.complex_bands:
            found, doubts = complex_bands(job, job.input.complex_bands, pools)
            observables, assembly.doubts = (
                replace(observables, complex_bands=found),
                assembly.doubts + doubts,
            )
        if job.input.kp:
            observables = replace(
                observables, kp=kp_bands(job, pools, solved.continuum if solved else None)
            )
        notes: list[str] = []
        if job.unfolded:
            as_cell = model if isinstance(model, CellModel) else job.cell_model(pools.own)
            unfolded, notes, doubts = unfold_job(job, as_cell, plan.method, pools, store)
            observables, assembly.doubts = (
                replace(observables, unfolded=unfolded),
                assembly.doubts + doubts,
            )
        energies = np.array([point.energies for point in points])
        properties = _properties(job, Sampler(model, plan.method), pools, energies, store)
    seconds, z = time.perf_counter() - started, heights(stack, model.sphere) * job.height_scale
    atoms = model.structure if job.input.structure.is_supercell else stack
    warnings = tuple(solved.warnings) if solved else states_at_the_jump(job, points)
    elements, positions = atoms.listing
    return Record(
        input=job.input.model_dump(exclude_none=True),
        parameters=physics.parameters.model_dump(exclude_none=True, exclude={"fit"}),
        basis=physics.rule.model_dump(exclude_none=True),
        spin_orbit=physics.spin_orbit,
        formula=job.formula,
        cell=atoms.cell * atoms.lattice_constant,
        lattice_constant=atoms.lattice_constant,
        materials=tuple(layer.name for layer in stack.layers),
        monolayers=np.array([layer.planes / 2 for layer in stack.layers]),
        boundaries=stack.boundaries * job.height_scale,
        plane_heights=stack.heights * job.height_scale,
        positions=positions,
        elements=tuple(elements),
        bonds=tuple(stack.layering.interface_bonds),
        strain=layer_strains(stack, physics),
        mismatch=stack.mismatch,
        band_edges=comm.on_root(lambda: band_edge_profile(stack, physics)),
        z=z,
        field_potential=field(z) if field else None,
        kpoints=job.kpoints.points,
        labels=job.kpoints.labels,
        distance=job.kpoints.distance,
        weights=job.mesh.weights if job.mesh else None,
        continuum=solved.continuum if solved else None,
        basis_size=job.basis_sizes_with(stack),
        doubts=tuple(point.doubts for point in points),
        valence=energies[:, : job.request.valence],
        conduction=energies[:, job.request.valence :],
        residuals=np.array([point.residuals for point in points]),
        layer_weights=store.column("layer_weights", points, (energies.shape[1], len(stack.layers))),
        valley_weights=np.array([point.valley_weights for point in points]),
        density=store.column("density", points, (energies.shape[1], len(z))),
        wave_pieces=None,
        analysis=properties.values,
        analysis_doubts=properties.doubts + tuple(assembly.doubts),
        observables=observables,
        method=plan.method,
        backend=plan.backend,
        ranks=comm.size,
        pools=plan.pools,
        threads=1,
        solve_seconds=seconds,
        resumed_kpoints=sum(point.is_resumed for point in points),
        warnings=job.warnings + properties.warnings + warnings + tuple(notes),
        versions=versions(plan.backend, comm),
    )


def _properties(
    job: Job, sampler: Sampler, pools: Pools, energies: Reals, store: PointStore
) -> Properties:
    if not (job.input.kp or any(job.input.analysis.model_dump().values())):
        return Properties({}, (), ())
    if text := pools.everyone.on_root(lambda: store.recall_text("analysis")):
        values, warnings, doubts = json.loads(text)
        return Properties(values, tuple(warnings), tuple(doubts))
    found = analyse(job, sampler, pools, energies)
    pools.everyone.on_root(lambda: store.keep_text("analysis", json.dumps(astuple(found))))
    return found
