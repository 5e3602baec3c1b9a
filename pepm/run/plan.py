"""Choosing methods and pools, within the memory that there is."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pepm.arrays import Reals
from pepm.errors import InputError
from pepm.input.job import Job
from pepm.input.study import Study
from pepm.layered.barrier_growth import USUAL
from pepm.layered.layout import WellLayout
from pepm.materials.parameter_set import basis_unit
from pepm.observables.base import Need
from pepm.parallel.communicator import Communicator
from pepm.parallel.machine import Seat, core_share, seats
from pepm.parallel.petsc import complex_libraries
from pepm.parallel.pools import pool_of_each_rank
from pepm.run.disk import disk_use
from pepm.run.resources import kpoints_of, observed_bytes, point_cost, working_bytes
from pepm.solvers.cost import COMPLEX_BYTES, StackShape, estimate
from pepm.solvers.krylov_slepc import check_options
from pepm.solvers.methods import METHODS
from pepm.states.sampled import SAMPLES

_BY_LAPACK = ("dense", "matching", "recursive-green")
THREADED_ROWS = 1000
PROGRAM_BYTES = 1.15e8  # Python with its libraries


@dataclass(frozen=True)
class Plan:
    """How one job is to be solved on one group of ranks, and what that takes."""

    method: str
    pools: int
    seconds: float  # for each k-point, shared among the pools
    rank_bytes: float  # the most that any rank needs
    needed_bytes: float  # where memory is tightest
    free_bytes: float
    backend: str = "lapack"  # what drives the eigensolver: that, "slepc" or "scipy"


@dataclass(frozen=True)
class Schedule:
    """The plans of all jobs. Jobs are shared among groups of ranks, and each job's k-points among
    its pools.
    """

    groups: int
    plans: tuple[Plan, ...]
    threads: int  # of BLAS, on this rank
    file_bytes: float
    checkpoint_bytes: float


def make_schedule(
    study: Study, comm: Communicator, pools: int | None, on_disk: bool = False
) -> Schedule:
    """Choose the fastest methods that fit into memory, in as many pools as fit. All ranks must call
    it.

    With `on_disk`, finished k-points go to a checkpoint and take no memory.
    """
    if pools is not None and (not isinstance(pools, int) or not 1 <= pools <= comm.size):
        raise InputError(f"pools: give 1 to {comm.size}, the number of ranks; got {pools}.")
    everyone = seats(comm)
    groups, plans = comm.on_root(lambda: choose_plans(study, everyone, pools, on_disk))
    if any(plan.method not in _BY_LAPACK for plan in plans):
        with comm.shared_errors():
            if libraries := complex_libraries():
                check_options(libraries)
        backend = "slepc" if libraries else "scipy"
        plans = [
            plan if plan.method in _BY_LAPACK else replace(plan, backend=backend) for plan in plans
        ]
    uses = list(map(disk_use, study.jobs))
    sizes = sum(each.result for each in uses), sum(each.checkpoint for each in uses)
    gains = any(map(_gains_from_threads, study.jobs, plans))
    return Schedule(groups, tuple(plans), core_share(everyone, comm.rank) if gains else 1, *sizes)


def _gains_from_threads(job: Job, plan: Plan) -> bool:
    """Only large matrices do. On small ones, threads that wait for a busy core cost 100-fold."""
    is_stored = plan.method in ("dense", "shift-invert") and not job.physics.is_tight_binding
    return is_stored and sum(job.most_bands) > THREADED_ROWS


def study_seconds(study: Study, groups: int, plans: Sequence[Plan]) -> float:
    """The time that all jobs are expected to take, without the gain from warm starts."""
    each = [
        plan.seconds * plan.pools * -(-kpoints_of(job) // plan.pools)
        for job, plan in zip(study.jobs, plans, strict=True)
    ]
    return max(sum(each) / groups, *each)


def _halvings(most: int) -> list[int]:
    """`most`, and the smaller counts that get as much done in two, three, ... rounds."""
    return sorted({-(-most // rounds) for rounds in range(1, most + 1)}, reverse=True)


def choose_plans(
    study: Study, everyone: list[Seat], pools: int | None, on_disk: bool
) -> tuple[int, list[Plan]]:
    """The number of groups and each job's plan, for ranks in these seats. A job that cannot fit is
    refused.
    """
    resident = PROGRAM_BYTES
    for use in () if on_disk else map(disk_use, study.jobs):
        resident += 2 * use.states + use.wavefunctions / len(everyone)
    most = min(pools or len(everyone), len(study.jobs))
    for groups in [most] if pools else _halvings(most):
        parts = [_seats_of(group, groups, everyone) for group in range(groups)]
        plans = [
            _choose(
                job,
                parts[index % groups],
                pools and pools // groups,
                resident + observed_bytes(job, on_disk),
            )
            for index, job in enumerate(study.jobs)
        ]
        if all(plan.needed_bytes <= plan.free_bytes for plan in plans):
            return groups, plans
    job, plan = max(zip(study.jobs, plans, strict=True), key=lambda pair: pair[1].needed_bytes)
    cure = "Use more nodes or fewer pools, or ask for fewer monolayers, atoms, states or k-points."
    if job.method not in ("auto", "two-level"):
        cure = 'Set solver.method = "two-level", which stores no plane-wave matrix.'
    if job.prepared and job.prepared.built.tiling is None:
        cure = 'These atoms form no zincblende lattice, which "two-level" needs. Give fewer.'
    if job.has_leads:
        cure = "Start fewer ranks on each node, or give fewer monolayers."
    if Need.ALL_VALENCE in job.needs:
        cure = "These observables need whole bands. For a long period, give kpoints.extent."
    basis = basis_unit(job.physics.rule.model_dump())
    raise InputError(
        f"{job.provenance.origin}, solver.method: {plan.method} needs about "
        f"{plan.needed_bytes / 1e9:,.1f} GB of memory for {job.basis_sizes.max():,} {basis}, "
        f"and {plan.free_bytes / 1e9:,.1f} GB is free. {cure}"
    )


def _seats_of(group: int, groups: int, everyone: list[Seat]) -> list[Seat]:
    """A group's ranks, with their share of each node's memory."""
    members = [
        everyone[rank] for rank in np.flatnonzero(pool_of_each_rank(len(everyone), groups) == group)
    ]
    ours, all_there = (Counter(seat.node for seat in part) for part in (members, everyone))
    return [
        replace(seat, free_bytes=seat.free_bytes * ours[seat.node] / all_there[seat.node])
        for seat in members
    ]


def _choose(job: Job, members: list[Seat], pools: int | None, resident: float) -> Plan:
    """The best plan that fits; if none does, the smallest."""
    if job.has_leads:
        return _between_leads(job, members, resident)
    if job.well:
        return _for_a_well(job, job.well, members, pools, resident)
    asked = job.method
    asked = "dense" if asked == "auto" and Need.ALL_VALENCE in job.needs else asked
    most = min(pools or len(members), kpoints_of(job))
    plans = []
    methods = list(METHODS if asked == "auto" else [asked])
    if job.prepared and job.prepared.built.tiling is None:
        methods = [method for method in methods if method != "two-level"]
    for count in [most] if pools else _halvings(most):
        for method in methods:
            cost = point_cost(job, method, len(members) // count)
            need = resident + working_bytes(job, cost, len(members), count)
            plans.append(
                Plan(method, count, cost.seconds / count, need.max(), *_tightest(need, members))
            )
    if fitting := [plan for plan in plans if plan.needed_bytes <= plan.free_bytes]:
        fastest = min(fitting, key=lambda plan: plan.seconds).method
        # Pools exchange no messages while they solve, so more of them is better.
        return next(plan for plan in fitting if plan.method == fastest)
    return min(plans, key=lambda plan: plan.needed_bytes)


def _between_leads(job: Job, members: list[Seat], resident: float) -> Plan:
    """Each rank works by itself, and holds all hoppings of one k∥."""
    method = "recursive-green"
    [cost] = filter(None, (x.own_cost(method, job.request, 1) for x in job.observables))
    need: Reals = np.full(len(members), resident + cost.each_bytes)
    count = len(members)
    return Plan(method, count, cost.seconds / count, need.max(), *_tightest(need, members))


def _for_a_well(
    job: Job, well: WellLayout, members: list[Seat], pools: int | None, resident: float
) -> Plan:
    """As if its barriers grew as they usually do."""
    stack = well.widened(USUAL[-1]).stack
    request = job.likely_request
    count = min(pools or len(members), kpoints_of(job))
    states = request.valence + request.conduction + 4
    sampled = 12 * COMPLEX_BYTES * SAMPLES * stack.layering.planes * 30 * job.physics.spins * states
    need: Reals = np.full(len(members), resident + sampled)
    method = "matching"
    seconds = 0.5 * job.physics.spins**2 * len(stack.layering.materials)
    if not well.is_matched:
        method = job.method.replace("auto", "two-level")
        costs = []
        for each in (well.widened(monolayers).stack for monolayers in USUAL):
            waves = int(job.basis_sizes_with(each).max())
            shape = StackShape.of(each, job.physics, job.kpoints.points, waves)
            costs.append(estimate(method, shape, request, len(members) // count))
        need += working_bytes(job, costs[-1], len(members), count)
        seconds = sum(cost.seconds for cost in costs)
    return Plan(method, count, seconds / count, need.max(), *_tightest(need, members))


def _tightest(need: Reals, members: list[Seat]) -> tuple[float, float]:
    """The bytes needed and free on the node, or in the process, that has least to spare."""
    on_node: dict[str, float] = defaultdict(float)
    for seat, size in zip(members, need, strict=True):
        on_node[seat.node] += size
    pairs = [(on_node[seat.node], seat.free_bytes) for seat in members]
    pairs += [(size, seat.own_limit_bytes) for seat, size in zip(members, need, strict=True)]
    return max(pairs, key=lambda pair: pair[0] - pair[1])
