"""Carrying out a fit: its starts over groups of ranks, and each group's tasks over its own."""

from typing import Any

from pepm.errors import ConvergenceError, Interrupted, PepmError
from pepm.fitting.assessment import assess, best_of, target_reports
from pepm.fitting.evaluation import Evaluator
from pepm.fitting.problem import Problem
from pepm.fitting.search import Descent, FitSearch, Report
from pepm.materials.parameter_set import ParameterSet
from pepm.parallel.communicator import Communicator
from pepm.parallel.machine import capped_threads, core_share, seats
from pepm.parallel.petsc import complex_libraries
from pepm.parallel.pools import in_pools
from pepm.storage.parts import Parts

# Below this many seconds for an eigenproblem, BLAS threads cost more than they save.
THREADED_SECONDS = 0.05


def fit_identity(problem: Problem) -> dict[str, Any]:
    """What a checkpoint must agree with."""
    tables = problem.input.model_dump(exclude_defaults=True)
    return {
        "[fit]": tables["fit"],
        "[[target]]": tables.get("target"),
        "[[bound]]": tables.get("bound"),
        "the starting set": problem.original.model_dump(exclude_defaults=True),
        "the band files": [problem.goals.tolist(), [task.sample.k for task in problem.tasks]],
    }


def run_fit(
    problem: Problem, comm: Communicator, checkpoint: Parts | None, report: Report
) -> ParameterSet:
    """Carry out a fit. All ranks must call it, and each gets the set or raises the same
    `PepmError`.
    """
    tasks = problem.tasks + (problem.held_out.tasks if problem.held_out else [])
    if any(task.method != "dense" for task in tasks):
        with comm.shared_errors():
            complex_libraries()
    is_large = any(x.seconds > THREADED_SECONDS and x.method != "two-level" for x in problem.tasks)
    with capped_threads(core_share(seats(comm), comm.rank) if is_large else 1):
        descents = [Descent(problem.unknowns.start, [0.0], 0.0)]
        if problem.targets:
            descents = _descents(problem, comm, checkpoint, report)
        best = best_of(descents, problem)
        held_out = []
        if problem.held_out:
            apart = Evaluator(problem.held_out, comm)
            held_out = apart.lead(lambda: target_reports(apart, best.values))
        evaluator = Evaluator(problem, comm)
        return evaluator.lead(lambda: assess(evaluator, descents, held_out))


def _descents(
    problem: Problem, comm: Communicator, checkpoint: Parts | None, report: Report
) -> list[Descent]:
    starts = problem.input.fit.starts
    with in_pools(comm, min(starts, comm.size)) as groups:
        evaluator = Evaluator(problem, groups.own)

        def work(number: int) -> Descent | PepmError:
            try:
                return evaluator.lead(FitSearch(evaluator, number, checkpoint, report).run)
            except Interrupted:
                raise
            except PepmError as error:  # the other groups must hear of it too
                return error

        outcomes = groups.map(work, range(starts))
    errors = [each for each in outcomes if isinstance(each, PepmError)]
    # A random start that cannot be solved is no loss, so long as another can.
    fatal = [each for each in errors if not isinstance(each, ConvergenceError)]
    if fatal or len(errors) == starts:
        raise (fatal or errors)[0]
    return [each for each in outcomes if isinstance(each, Descent)]
