"""The time and the memory that a job is expected to take."""

from dataclasses import astuple, replace

import numpy as np

from pepm.arrays import Integers, Reals
from pepm.input.job import Job
from pepm.observables.base import Footprint, Need
from pepm.parallel.pools import pool_of_each_rank
from pepm.records.per_k import BATCH_BYTES
from pepm.run.interpolation import FEWEST_POINTS
from pepm.solvers.cells.cost import CellShape, estimate_cell
from pepm.solvers.cost import Cost, StackShape, estimate
from pepm.solvers.reduced.cost import reduced_costs
from pepm.solvers.reduced.regions import regions_round
from pepm.states.density import heights

SLOW_SECONDS = 15  # a quicker job is not told of ways to speed it up
REFINED_POINTS = 0.6  # the finer meshes usually have this many times the points, over the tolerance


def mesh_points_of(job: Job) -> int:
    """The job's own k-points, with a rough count of those on any finer meshes."""
    points = len(job.basis_sizes)
    return (
        int(points * max(REFINED_POINTS / job.mesh_tolerance, 5)) if job.mesh_tolerance else points
    )


def kpoints_of(job: Job) -> int:
    """The job's k-points, with a rough count of those that its observables add."""
    return mesh_points_of(job) + sum(each.own_kpoints for each in job.observables)


def point_cost(job: Job, method: str, ranks: int) -> Cost:
    """The mean time of a k-point on so many ranks, and the most memory that any takes."""
    cost = _exact_cost(job, method, ranks)
    return _interpolated_cost(job, cost, ranks) if job.interpolation_tolerance else cost


def _interpolated_cost(job: Job, exact: Cost, ranks: int) -> Cost:
    """The same with reduced bases. `exact` is the cost of an exact solve."""
    sizes = _region_sizes(job)
    bases = _bases_among(sizes, job)
    if not bases:
        return exact
    request = job.likely_request
    rows = job.physics.spins * int(job.basis_sizes.max())
    each_basis, each_point = reduced_costs(rows, request.valence + request.conduction, exact, ranks)
    periods = 2 if job.further else 1
    left_over = 0 if job.mesh_tolerance else sizes[sizes < FEWEST_POINTS].sum()
    solved = left_over + kpoints_of(job) - mesh_points_of(job)
    seconds = bases * each_basis.seconds + solved * exact.seconds + mesh_points_of(job) * each_point
    kept = bases * periods * each_basis.shared_bytes
    return replace(exact, seconds=seconds / kpoints_of(job), shared_bytes=exact.shared_bytes + kept)


def _bases_among(sizes: Integers, job: Job) -> int:
    """How many regions with so many k-points get a reduced basis."""
    return int((sizes >= FEWEST_POINTS).sum()) or int(bool(job.mesh_tolerance))


def _region_sizes(job: Job) -> Integers:
    return np.array([len(each.points) for each in regions_round(job.kpoints.points)])


def bases_of(job: Job) -> int:
    """The number of the job's reduced bases, with those of any other period."""
    if not job.interpolation_tolerance:
        return 0
    return _bases_among(_region_sizes(job), job) * (2 if job.further else 1)


def interpolation_hint(job: Job, method: str, seconds: float) -> str:
    """A pointer to `kpoints.interpolate`, if it would save most of a job of so many seconds."""
    is_unfit = (
        job.well or job.needs & Need.ALL_VALENCE or (job.prepared and not job.built_cell.tiling)
    )
    if (
        job.interpolation_tolerance
        or is_unfit
        or job.physics.has_sharp_cutoff
        or seconds < SLOW_SECONDS
    ):
        return ""
    exact = _exact_cost(job, method, 1)
    gain = exact.seconds / _interpolated_cost(job, exact, 1).seconds
    if gain < 2:
        return ""
    return (
        f"These k-points lie close together. With kpoints.interpolate = true, they would take "
        f"about 1/{gain:.0f} of the time, with levels to 0.5 meV."
    )


def _exact_cost(job: Job, method: str, ranks: int) -> Cost:
    size = int(job.basis_sizes.max())
    request = job.likely_request
    if job.prepared:
        cell = CellShape.of(job.built_cell, job.sphere, job.physics, size)
        cost = estimate_cell(method, cell, request, ranks, not job.kpoints.points.any())
    else:
        stack = StackShape.of(job.stack, job.physics, job.kpoints.points, size, bool(job.field))
        cost = estimate(method, stack, request, ranks)
    for observable in job.observables:
        if own := observable.own_cost(method, request, ranks):
            share = observable.own_kpoints / kpoints_of(job)
            memory = np.maximum(astuple(cost), astuple(own))[1:]
            cost = Cost((1 - share) * cost.seconds + share * own.seconds, *memory)
    if job.further:  # a period that is not whole is solved twice
        cost = replace(cost, seconds=2 * cost.seconds, shared_bytes=1.6 * cost.shared_bytes)
    return cost


def footprints(job: Job) -> list[Footprint]:
    """What each observable adds to the job's memory and disk."""
    valence = job.likely_request.valence
    conduction = min(job.likely_request.conduction, 3 * valence)
    return [each.footprint(valence, conduction) for each in job.observables]


def observed_bytes(job: Job, on_disk: bool) -> float:
    """What each rank keeps of all k-points for the observables, and needs to assemble them.

    Their large arrays count only without a checkpoint, and then twice, since they are stacked.
    """
    points = len(job.basis_sizes)
    parts = sum(each.part_bytes for each in footprints(job)) * points
    batches = 4 * min(parts, BATCH_BYTES) if on_disk else 2 * parts
    return batches + sum(each.kept_bytes for each in footprints(job))


def working_bytes(job: Job, cost: Cost, ranks: int, pools: int) -> Reals:
    """The memory that each rank needs while it solves."""
    pool = pool_of_each_rank(ranks, pools)
    is_first = np.diff(pool, prepend=-1) > 0
    # Each rank has the densities along z, and a few kB for the levels of each k-point.
    profiles = 24 * job.reported_states * len(heights(job.stack, job.sphere))
    levels = len(job.basis_sizes) * (5500 + 200 * job.reported_states)
    each = cost.each_bytes + profiles + levels
    return each + cost.shared_bytes / np.bincount(pool)[pool] + cost.root_bytes * is_first
