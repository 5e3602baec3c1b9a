"""Solving a design at some places, which the ranks share out."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from pepm.arrays import Reals
from pepm.designing.problem import DesignProblem
from pepm.errors import PepmError
from pepm.input.study import Study
from pepm.parallel.communicator import Communicator
from pepm.parallel.pools import in_pools, no_progress
from pepm.records.record import Record, Records
from pepm.reports.summary import summarise
from pepm.run.jobs import run_study
from pepm.run.plan import make_schedule

Answer = TypeVar("Answer")


@dataclass(frozen=True, eq=False)
class DesignTrial:
    """One run of a design."""

    place: Reals
    found: Reals  # for each target; NaN where this run has no such value
    errors: Reals  # in tolerances
    record: Record

    @property
    def cost(self) -> float:
        """The sum of the squared errors, which is infinite if any is unknown."""
        return float(np.nan_to_num(self.errors @ self.errors, nan=np.inf, posinf=np.inf))

    @property
    def meets_all(self) -> bool:
        """Whether every target is within its tolerance."""
        return bool((np.abs(self.errors) <= 1).all())


Solve = Callable[[Sequence[Reals]], list[DesignTrial]]


def led_by_the_first_rank(
    problem: DesignProblem, search: Callable[[Solve], Answer], comm: Communicator
) -> Answer:
    """Run a search on rank 0, while all ranks solve the places that it asks for.

    All ranks must call it, and all get its answer or its error.
    """

    def solve(places: Sequence[Reals]) -> list[DesignTrial]:
        outcomes = _trials(problem, comm.broadcast(list(places)), comm)
        for outcome in outcomes:
            if isinstance(outcome, PepmError):
                raise outcome
        return [each for each in outcomes if isinstance(each, DesignTrial)]

    def lead() -> Answer:
        try:
            return search(solve)
        finally:
            comm.broadcast(None)

    while comm.rank > 0 and (places := comm.broadcast(None)) is not None:
        _trials(problem, places, comm)
    return comm.on_root(lead)


def _trials(
    problem: DesignProblem, places: Sequence[Reals], comm: Communicator
) -> list[DesignTrial | PepmError]:
    with in_pools(comm, min(len(places), comm.size)) as pools:

        def work(place: Reals) -> DesignTrial | PepmError:
            try:
                return _trial(problem, place, pools.own)
            except PepmError as error:
                return error

        return pools.map(work, places)


def _trial(problem: DesignProblem, place: Reals, comm: Communicator) -> DesignTrial:
    study = Study((comm.on_root(lambda: problem.job(place)),), None)
    schedule = make_schedule(study, comm, None)
    [record] = run_study(study, schedule, comm, no_progress, time.perf_counter())
    summary = summarise(Records([record]))
    found = np.array([target.read(summary) for target in problem.targets], float)
    errors = np.array([x.error(y) for x, y in zip(problem.targets, found, strict=True)])
    return DesignTrial(place, found, errors, record)
