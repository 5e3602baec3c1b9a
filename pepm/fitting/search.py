"""One descent: Levenberg-Marquardt, or SciPy's trust-region method within bounds."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import least_squares, leastsq

from pepm.arrays import Reals
from pepm.errors import ConvergenceError
from pepm.fitting.evaluation import Evaluator
from pepm.fitting.geodesic import follow_valley
from pepm.fitting.monte_carlo import random_search
from pepm.fitting.prior import blocks_of
from pepm.fitting.problem import Problem
from pepm.storage.parts import Parts

STAGE_FACTOR = 10  # the penalty is eased by at least this from one stage to the next
STAGE_TOLERANCE = 0.1
REJECTED = 1e30  # each residual of a trial step that could not be solved
Report = Callable[[int, int, float], None]  # the start's number, the iteration, and χ²


@dataclass
class Descent:
    """How far one start has come. A checkpoint stores it after each accepted step."""

    values: Reals
    history: list[float] = field(default_factory=list)  # χ² at each point that was accepted
    cost: float = np.inf  # χ² and the penalty
    is_over: bool = False


class _OutOfIterations(Exception):
    """Raised inside SciPy's minimiser, to stop it at `fit.max_iterations`."""


class FitSearch:
    """The descent from one start, on the leader of a group of ranks.

    Start 0 is the set as given, and the others are random changes of it.
    """

    def __init__(
        self, evaluator: Evaluator, number: int, checkpoint: Parts | None, report: Report
    ) -> None:
        self.evaluator = evaluator
        self.problem = evaluator.problem
        self.settings = evaluator.problem.input.fit
        self.number = number
        self.checkpoint = checkpoint
        self.report = report
        self.descent = Descent(self.problem.unknowns.start)

    def run(self) -> Descent:
        """Descend to a minimum, going on from the checkpoint if it has this start."""
        saved = self.checkpoint.load(f"start-{self.number}") if self.checkpoint else None
        if saved:
            state = saved["history"].tolist(), float(saved["cost"]), bool(saved["is_over"])
            self.descent = Descent(saved["values"], *state)
        else:
            self._accept(self._first_values())
        if not self.descent.is_over:
            with suppress(_OutOfIterations):
                self._in_stages()
            self.descent.is_over = True
            self._save()
        return self.descent

    def _first_values(self) -> Reals:
        unknowns = self.problem.unknowns
        random = np.random.default_rng([self.settings.seed, self.number])
        noise = (
            random.standard_normal(len(unknowns.start)) * self.settings.spread * (self.number > 0)
        )
        values = unknowns.within_range(
            unknowns.start + np.linalg.solve(self.problem.penalty, noise)
        )
        if self.settings.monte_carlo_steps:
            values = random_search(self.problem, values, self._residuals, random)
        return values

    def _accept(self, values: Reals) -> None:
        descent = self.descent
        if descent.history and np.allclose(values, descent.values, rtol=0, atol=1e-9):
            return
        residuals = self.evaluator.residuals(values)
        descent.values = values
        descent.cost = self.problem.cost(values, residuals)
        descent.history.append(float(residuals @ residuals))
        self._save()
        self.report(self.number, len(descent.history) - 1, descent.history[-1])

    def _save(self) -> None:
        if self.checkpoint:
            self.checkpoint.save(f"start-{self.number}", vars(self.descent))

    def _residuals(self, values: Reals) -> Reals:
        low, high = self.problem.unknowns.limits
        if np.all((low <= values) & (values <= high)):
            with suppress(ConvergenceError):
                return self.evaluator.residuals(values)
        return np.full(len(self.problem.goals), REJECTED)

    def _in_stages(self) -> None:
        """While the errors are far above their sigmas, the penalty is raised to match.

        Otherwise it would count for nothing, and the curves would bend to any shape that helps.
        """
        stiffness = np.inf
        while stiffness > 1:
            typical = np.sqrt(self.descent.history[-1] / len(self.problem.goals))
            stiffness = max(1, min(stiffness / STAGE_FACTOR, typical))
            self._descend(stiffness, self.settings.tolerance if stiffness == 1 else STAGE_TOLERANCE)

    def _descend(self, stiffness: float, tolerance: float) -> None:
        """In variables x whose length is the prior's, so that a short step is a smooth one."""
        problem = self.problem
        origin = self.descent.values
        steps = _steps(problem)
        bounds = problem.unknowns.bounds
        # Both libraries take the length of the first x as their first trust radius.
        first = np.full(len(origin), len(origin) ** -0.5)
        penalty = stiffness * problem.penalty
        penalty_rows = penalty @ steps

        def values_of(x: Reals) -> Reals:
            return np.clip(origin + steps @ (x - first), *bounds)

        def residuals(x: Reals) -> Reals:
            values = values_of(x)
            return np.append(
                self._residuals(values), penalty @ (values - problem.unknowns.expected)
            )

        def jacobian(x: Reals) -> Reals:
            self._accept(values := values_of(x))
            if len(self.descent.history) > self.settings.max_iterations:
                raise _OutOfIterations
            return np.vstack([self.evaluator.jacobian(values) @ steps, penalty_rows])

        most = 20 * self.settings.max_iterations
        if self.settings.minimiser == "geodesic":
            last = follow_valley(residuals, first, jacobian, tolerance)
        elif np.isinf(bounds).all():
            options = {"ftol": tolerance, "xtol": 1e-12, "maxfev": most, "factor": 1}
            last = leastsq(
                residuals, first, (), _remembered(jacobian), True, diag=first**0, **options
            )[0]
        else:
            box = first + (bounds - origin) / np.diag(steps)
            last = least_squares(
                residuals, first, jacobian, box, ftol=tolerance, xtol=1e-12, max_nfev=most
            ).x
        self._accept(values_of(last))


def _steps(problem: Problem) -> Reals:
    """P⁻¹; but its diagonal form in a block that has bounds, which must stay a box."""
    steps = np.linalg.inv(problem.penalty)
    for block in blocks_of(problem.unknowns):
        if np.isfinite(problem.unknowns.bounds[:, own := block.columns]).any():
            sizes = np.linalg.norm(steps[own], axis=1)
            steps[own] = 0
            steps[own, own] = np.diag(sizes)
    return steps


def _remembered(jacobian: Callable[[Reals], Reals]) -> Callable[[Reals], Reals]:
    """`leastsq` asks for its first Jacobian twice."""
    last: dict[bytes, Reals] = {}

    def recall(x: Reals) -> Reals:
        if x.tobytes() not in last:
            last.clear()
            last[x.tobytes()] = jacobian(x)
        return last[x.tobytes()]

    return recall
