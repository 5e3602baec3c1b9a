"""Carrying out a design, and adding what it found to the record of its best run."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from pepm.designing.problem import DesignProblem
from pepm.designing.search import Found, Search
from pepm.designing.trials import DesignTrial, Solve, led_by_the_first_rank
from pepm.parallel.communicator import Communicator
from pepm.records.plain import without_nan
from pepm.records.record import Record, Records

AT_A_BOUND = 1e-3  # of a variable's range


def run_design(
    problem: DesignProblem, comm: Communicator, report: Callable[[DesignTrial], None]
) -> Records:
    """The run that meets the targets best. All ranks must call it; rank 0 calls `report`."""
    started = time.perf_counter()

    def search(solve: Solve) -> Record:
        found = Search(problem, solve, report).run()
        record = found.best.record
        return replace(
            record,
            analysis=record.analysis | {"design": without_nan(_facts(problem, found))},
            analysis_failures=(*record.analysis_failures, *_failures(problem, found)),
            ranks=comm.size,
            solve_seconds=time.perf_counter() - started,
        )

    return Records([led_by_the_first_rank(problem, search, comm)])


def shown_values(problem: DesignProblem, trial: DesignTrial) -> dict[str, float]:
    """What a trial gives for each target, in that target's own unit."""
    return {x.name: float(x.shown(y)) for x, y in zip(problem.targets, trial.found, strict=True)}


def _facts(problem: DesignProblem, found: Found) -> dict[str, Any]:
    best = found.best
    sensitivities = {
        target.name: {
            name: float(target.shown_slope(value, slope))
            for name, slope in zip(problem.variables, slopes / problem.spans, strict=True)
        }
        for target, value, slopes in zip(problem.targets, best.found, found.slopes, strict=True)
    }
    return {
        "variables": problem.values(best.place),
        "wanted": {each.name: each.value for each in problem.targets},
        "reached": shown_values(problem, best),
        "sensitivities": sensitivities,
        "trials": len(found.trials),
    }


def _failures(problem: DesignProblem, found: Found) -> list[str]:
    """For each target that is missed: what can be reached, and what to change."""
    best = found.best
    held = [
        f"{'lower' if place < 0.5 else 'upper'} bound of {name}"
        for name, place in zip(problem.variables, best.place, strict=True)
        if min(place, 1 - place) < AT_A_BOUND
    ]
    cure = "Add a variable, widen the bounds, or give another start"
    if held:
        cure = f"Move the {' and the '.join(held)}"
    if found.is_cut_short:
        cure = "Raise design.max_trials"
    failures = []
    for target, error in zip(problem.targets, best.errors, strict=True):
        if abs(error) > 1:
            seen = np.array([shown_values(problem, each)[target.name] for each in found.trials])
            reached = shown_values(problem, best)[target.name]
            span = "no value"
            if np.isfinite(seen).any():
                span = f"from {np.nanmin(seen):.4g} to {np.nanmax(seen):.4g}"
            failures.append(
                f"design: {target.name} = {target.value:g} was not reached. The best design has "
                f"{reached:.4g}, and the {len(seen)} trials gave {span}. {cure}"
            )
    return failures
