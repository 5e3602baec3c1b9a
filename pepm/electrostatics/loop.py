"""The self-consistent loop.

1. The bulk bands give a first potential, and a few exact solves tell which valleys are occupied.
2. Each of those gets reduced bases, in which the predictor-corrector runs with Anderson's mixing.
3. The pockets are widened, the bases checked against exact solves, and the meshes refined.
4. Steps 2 and 3 are repeated until step 3 changes nothing.
"""

import logging
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np
import scipy.linalg
import scipy.optimize

from pepm.arrays import Reals
from pepm.electrostatics.centres import carrier_in
from pepm.electrostatics.equilibrium import Equilibrium, equilibrium_of
from pepm.electrostatics.problem import ChargeProblem
from pepm.electrostatics.refinement import MeshRefiner
from pepm.electrostatics.survey import ValleySurvey
from pepm.errors import ConvergenceError
from pepm.parallel.pools import Pools
from pepm.parallel.signals import stop_if_asked
from pepm.solvers.reduced.kept import ArrayStore, KeptSolver, short_name

ROUGH, FINE = 2.0, 0.04  # times the tolerance: the step at which the first and the last rounds end
PLAIN_EV = 0.03  # after a larger step than this, the earlier ones are no guide to the next
REMEMBERED_STEPS = 6
MOST_ROUNDS = 12
FIRST_ROUNDS, FIRST_STEPS = 2, 40  # in the bulk bands alone
RETEST = 6.0  # times the tolerance: once the bending has moved so far, the meshes are tested anew
LOOSEN = "Raise poisson.tolerance_ev"

log = logging.getLogger("pepm.progress")


class _Leave(Exception):
    """It ends SciPy's iteration."""


def mixed(
    step: Callable[[Reals], Reals], start: Reals, tolerance: float, may_go_on: Callable[[], bool]
) -> tuple[Reals, float]:
    """Iterate until the largest entry of `step` is within the tolerance, with Anderson's mixing.

    It returns the last point that was tried, and that entry there.
    """
    point, change = start, np.full(len(start), np.inf)
    previous = np.inf

    def watched(trial: Reals) -> Reals:
        nonlocal point, change
        point = trial.copy()
        change = step(point)
        if np.abs(change).max() <= tolerance or not may_go_on():
            raise _Leave
        return change

    with suppress(_Leave), warnings.catch_warnings():
        warnings.simplefilter("ignore", scipy.linalg.LinAlgWarning)  # of steps that are alike
        while PLAIN_EV < (size := np.abs(watched(start)).max()) < 0.7 * previous:
            start, previous = point + change, size
        first = [change]
        scipy.optimize.anderson(
            lambda trial: first.pop() if first else watched(trial),
            point,
            alpha=1.0,
            w0=1e-3,
            M=REMEMBERED_STEPS,
            f_tol=1e-300,
            maxiter=10**6,
            line_search=None,
        )
    return point, float(np.abs(change).max())


class PoissonLoop:
    """It solves one problem. All ranks must make it and call `solve` together."""

    def __init__(
        self, problem: ChargeProblem, method: str, pools: Pools, store: ArrayStore
    ) -> None:
        self._problem = problem
        self._method = method
        self._pools = pools
        self._comm = pools.everyone
        self._store = store
        self._survey = ValleySurvey(problem, self._solver_for, pools)
        self._solver: KeptSolver | None = None
        self._bending: Reals = np.zeros(problem.grid.count)
        self._tried: list[str] = []  # a name for the bending of each iteration
        self._steps = 0

    def _solver_for(self, bending: Reals) -> KeptSolver:
        label = short_name("bending", bending.tolist())
        if not (self._solver and self._solver.label == label):
            model = self._problem.model(bending, self._pools.own)
            self._solver = KeptSolver(model, self._method, self._store, label)
        return self._solver

    def solve(self) -> Equilibrium:
        """The self-consistent state. If it was not reached, its failures say why."""
        try:
            self._start()
            failures = self._rounds()
        except ConvergenceError as error:
            failures = [str(error).rstrip(".")]
            self._survey.pockets.clear()
        charge = self._survey.charge(self._bending)
        pockets = list(self._survey.pockets.values())
        return self._comm.on_root(
            lambda: equilibrium_of(charge, pockets, len(self._tried), failures)
        )

    def _change(self, bending: Reals) -> Reals:
        """What the predictor adds to this bending."""
        stop_if_asked(self._comm)
        charge = self._survey.charge(self._comm.broadcast(bending))
        return self._comm.on_root(lambda: charge.predicted - charge.bending)

    def _start(self) -> None:
        """Solve in the bulk bands, from the lowest level of each valley that matters."""
        for attempt in range(FIRST_ROUNDS, -1, -1):
            steps = iter([True] * FIRST_STEPS)
            bending, _ = mixed(
                self._change,
                self._bending,
                FINE * self._problem.tolerance,
                partial(next, steps, False),
            )
            self._bending = self._comm.broadcast(bending)
            if not (attempt and self._survey.measured_more(self._survey.charge(self._bending))):
                return

    def _iteration(self, bending: Reals) -> Reals:
        """One step with the atomistic states, from the checkpoint if it is there."""
        bending = self._comm.broadcast(bending)
        own_name = short_name("bending", bending.tolist())
        if own_name not in self._tried:
            self._tried.append(own_name)
        self._steps += 1
        name = f"step-{self._steps}-{own_name}"
        if kept := self._comm.on_root(lambda: self._store.recall_arrays(name)):
            change = kept["change"]
        else:
            change = self._change(bending)
            self._comm.on_root(lambda: self._store.keep_arrays(name, {"change": change}))
        size = 1e3 * np.abs(change).max()
        text = "Poisson iteration %d changes the potential by %.3g meV"
        log.info(text, len(self._tried), size, extra={"is_milestone": True})
        return change

    def _cover(self) -> bool:
        """Bring the pockets up to what the present bending needs. Say whether any changed."""
        survey = self._survey
        changed = survey.measured_more(survey.charge(self._bending))
        while survey.covered_more(survey.charge(self._bending)):
            changed = True
            if not self._tried:  # the first bending is too rough to judge a pocket by
                break
        refiner = MeshRefiner(survey, self._bending, self._comm)
        refiner.resolve_minibands()
        return changed or refiner.has_refined

    def _confirm(self) -> bool:
        """Check every pocket's bases. Say whether all of them stood."""
        survey = self._survey
        charge = survey.charge(self._bending)
        verdicts = []
        for home, pocket in survey.pockets.items():
            filled_to = {
                x: survey.filled_to(carrier_in(home, x), charge) for x in pocket.plan.filled_to
            }
            solver = self._solver_for(self._bending)
            verdicts.append(pocket.confirmed(self._bending, solver, filled_to))
        return all(verdicts)

    def _rounds(self) -> list[str]:
        """Iterate and check, until the checks change nothing. Return why that failed, if it did."""
        problem = self._problem
        self._cover()
        share = ROUGH
        tested_in: Reals | None = None
        is_settled = True
        for _ in range(MOST_ROUNDS):
            bending, left = mixed(
                self._iteration,
                self._bending,
                share * problem.tolerance,
                lambda: len(self._tried) < problem.most_iterations,
            )
            self._bending = self._comm.broadcast(bending)
            if left > share * problem.tolerance:
                return [
                    f"the potential still changed by {1e3 * left:.2g} meV after "
                    f"{len(self._tried)} iterations. Raise poisson.max_iterations"
                ]
            if self._cover():
                tested_in = None
                continue
            share = FINE
            is_done = left <= FINE * problem.tolerance
            if tested_in is None or np.ptp(self._bending - tested_in) > RETEST * problem.tolerance:
                refiner = MeshRefiner(self._survey, self._bending, self._comm)
                refiner.refine()
                tested_in, is_settled = self._bending, refiner.is_settled
                is_done &= not refiner.has_refined
            pockets = self._survey.pockets.values()
            has_moved = any(
                np.ptp(self._bending - x.bending) > 2 * RETEST * problem.tolerance for x in pockets
            )
            if (is_done or has_moved) and self._confirm() and is_done:
                return [] if is_settled else [f"the carriers' mesh did not settle. {LOOSEN}"]
        return [f"the carriers' states could not be confirmed by exact solves. {LOOSEN}"]
