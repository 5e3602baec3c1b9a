"""Running a job, or each job of a sweep."""

import itertools
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from pepm.electrostatics.equilibrium import Equilibrium
from pepm.errors import InputError
from pepm.input.job import Job
from pepm.input.study import Study
from pepm.observables.base import Need, Outcome
from pepm.observables.solved import SolvedPoints
from pepm.observables.spectra.bands import Bands, Reach
from pepm.parallel.communicator import Communicator
from pepm.parallel.launch import abort_on_failure
from pepm.parallel.machine import capped_threads, release_memory
from pepm.parallel.pools import Pools, in_pools, no_progress
from pepm.parallel.scheduler import Progress
from pepm.records.record import Record
from pepm.run.accumulator import FinishedPass, mesh_energies
from pepm.run.band_count import BandCount, survey
from pepm.run.kpoints import KPointSolver
from pepm.run.leads import NoLevels
from pepm.run.mesh_refinement import MeshRefinement
from pepm.run.plan import Plan, Schedule
from pepm.run.recording import make_record
from pepm.run.wells import WellSolver
from pepm.storage.parts import Parts
from pepm.storage.points import PointStore, SavedPoints


def run_study(
    study: Study,
    schedule: Schedule,
    comm: Communicator,
    progress: Progress,
    started: float,
    checkpoint: Parts | None = None,
) -> list[Record]:
    """Carry out every job of a study, and return a record of each. All ranks must call it.

    `progress` counts the points of a sweep, or else k-points. `started` is the `time.perf_counter`
    at which the input had been read.
    """
    jobs = range(len(study.jobs))
    stores = [SavedPoints(checkpoint, index) if checkpoint else PointStore() for index in jobs]
    of_kpoints, of_jobs = (no_progress, progress) if study.axis else (progress, no_progress)
    with (
        abort_on_failure(comm, errors_are_shared=False),
        capped_threads(schedule.threads) as threads,
        in_pools(comm, schedule.groups) as groups,
    ):
        study = _with_bent_bands(study, schedule, groups, stores)
        band_counts = _surveys(study, schedule, groups)
        refusals = [
            f"{job.provenance.origin}, {each.refusal}"
            for job, each in zip(study.jobs, band_counts, strict=True)
            if each.refusal
        ]

        def work(n: int) -> Record:
            plan = schedule.plans[n]
            return _run_job(
                study.jobs[n], plan, band_counts[n], groups.own, of_kpoints, started, stores[n]
            )

        records = [] if refusals else groups.map(work, jobs, of_jobs)
        most_threads = max(comm.collect(threads))
    if refusals:
        raise InputError(refusals[0])
    release_memory()
    pieces = (
        store.own_pieces() if job.keeps_wavefunctions else None
        for job, store in zip(study.jobs, stores, strict=True)
    )
    return [replace(record, threads=most_threads, wave_pieces=next(pieces)) for record in records]


def _with_bent_bands(
    study: Study, schedule: Schedule, groups: Pools, stores: Sequence[PointStore]
) -> Study:
    """The study with the self-consistent potential in each job that asks for one."""

    def work(index: int) -> Equilibrium | None:
        plan = schedule.plans[index]
        with in_pools(groups.own, plan.pools) as pools:
            found = [x.settle(plan.method, pools, stores[index]) for x in jobs[index].observables]
        return next(filter(None, found), None)

    jobs = list(study.jobs)
    doped = [index for index, job in enumerate(jobs) if Need.BENT_BANDS in job.needs]
    for index, found in zip(doped, groups.map(work, doped) if doped else [], strict=True):
        if found:
            jobs[index] = jobs[index].changed(**jobs[index].bent_by(found))
    return replace(study, jobs=tuple(jobs))


def _surveys(study: Study, schedule: Schedule, groups: Pools) -> list[BandCount]:
    """A first count of each job's bands. It comes before all jobs, since it may refuse one."""

    def work(index: int) -> BandCount:
        job = study.jobs[index]
        plan = schedule.plans[index]
        if job.well or not job.on_mesh:
            return BandCount()
        with in_pools(groups.own, plan.pools) as pools:
            return survey(job, plan.method, pools)

    jobs = range(len(study.jobs))
    is_needed = any(job.on_mesh for job in study.jobs)
    return groups.map(work, jobs) if is_needed else list(map(work, jobs))


def _run_job(
    job: Job,
    plan: Plan,
    band_count: BandCount,
    comm: Communicator,
    progress: Progress,
    started: float,
    store: PointStore,
) -> Record:
    refinement = MeshRefinement(job)
    with in_pools(comm, plan.pools) as pools:
        kind = NoLevels if job.has_leads else WellSolver if job.well else KPointSolver
        solver = kind(job, plan.method, pools, progress, store)
        first_store = store
        for number in itertools.count(1):
            finished = solver.solve(job, band_count, store)
            outcomes, failures = _assembled(job, plan, finished, pools, progress)
            if not (finer := refinement.finer(job, outcomes)):
                break
            job, band_count, store = finer, finished.band_count, first_store.named(f"mesh{number}")
    seconds = time.perf_counter() - started
    failures += refinement.failures
    record = make_record(job, plan, finished, outcomes, failures, comm, seconds)
    return replace(record, mesh_refinement=refinement.facts)


def _assembled(
    job: Job,
    plan: Plan,
    finished: FinishedPass,
    pools: Pools,
    progress: Progress,
) -> tuple[list[Outcome[Any]], list[str]]:
    """Each observable's outcome, and why the k-points as a whole are not to be trusted."""
    bands, failures = _bands_on_the_mesh(job, finished)
    solved = SolvedPoints(
        model=finished.model,
        method=plan.method,
        pools=pools,
        progress=progress,
        store=finished.store,
        energies=finished.energies,
        points=finished.points,
        totals=finished.accumulator.totals(pools),
        bands=bands,
        limit=finished.band_count.limit(job, bands) if bands else Reach(),
        continuum=finished.continuum,
    )
    if finished.interpolation:
        failures += finished.interpolation.failures
    return [observable.assemble(solved) for observable in job.observables], failures


def _bands_on_the_mesh(job: Job, finished: FinishedPass) -> tuple[Bands | None, list[str]]:
    """The bands of the spectra, if there are any, and why they are not to be trusted."""
    if not job.on_mesh:
        return None, []
    band_count = finished.band_count
    bands = Bands(mesh_energies(finished.points), band_count.counts[0])
    if not (np.isfinite(bands.energies).all() and np.isfinite(band_count.outside).all()):
        return None, ["there are no spectra, since some k-points could not be solved"]
    return bands, band_count.failures(job, bands)
