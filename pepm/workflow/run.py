"""Running a job, or each job of a sweep."""

import json
import time
from dataclasses import astuple, replace

import numpy as np

from pepm.arrays import Reals
from pepm.errors import InputError
from pepm.hamiltonian.cells.folded import CellModel
from pepm.io.checkpoint import Checkpoint
from pepm.io.points import PointStore, SavedPoints
from pepm.io.record import Observables, Record
from pepm.parallel.communicator import Communicator
from pepm.parallel.dealer import Progress
from pepm.parallel.launch import abort_on_failure
from pepm.parallel.machine import capped_threads, release_memory
from pepm.parallel.pools import Pools, in_pools, no_progress
from pepm.solvers.sampler import Sampler
from pepm.workflow.coverage import Coverage, survey
from pepm.workflow.job import Job
from pepm.workflow.kpoint_pass import Solved, solve_points
from pepm.workflow.models import complex_bands, kp_bands
from pepm.workflow.plan import Plan, Schedule
from pepm.workflow.properties import Properties, analyse
from pepm.workflow.recording import make_record
from pepm.workflow.study import Study
from pepm.workflow.unfold_pass import unfold_job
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
    with in_pools(comm, plan.pools) as pools:
        if job.well:
            solved, store = (
                solve_well(job, job.well, plan.method, pools, progress, store),
                PointStore(),
            )
        else:
            solved = solve_points(job, plan.method, coverage, pools, progress, store)
        observables, notes = _observables(job, plan.method, solved, pools, progress, store)
        properties = _properties(
            job, Sampler(solved.model, plan.method), pools, solved.energies, store
        )
    properties = replace(properties, warnings=(*properties.warnings, *notes))
    return make_record(
        job, plan, solved, observables, properties, store, comm, time.perf_counter() - started
    )


def _observables(
    job: Job, method: str, solved: Solved, pools: Pools, progress: Progress, store: PointStore
) -> tuple[Observables, list[str]]:
    """With any warnings. Their doubts join those of the assembly."""
    model, assembly = solved.model, solved.assembly
    found, warnings = assembly.observables(model, method), list[str]()
    if job.input.complex_bands:
        bands, doubts = complex_bands(job, job.input.complex_bands, pools)
        found = replace(found, complex_bands=bands)
        assembly.doubts += doubts
    if job.input.kp:
        found = replace(found, kp=kp_bands(job, pools, solved.continuum))
    if job.unfolded:
        as_cell = model if isinstance(model, CellModel) else job.cell_model(pools.own)
        unfolded, warnings, doubts = unfold_job(job, as_cell, method, pools, progress, store)
        found = replace(found, unfolded=unfolded)
        assembly.doubts += doubts
    return found, warnings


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
