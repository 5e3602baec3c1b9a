"""The search for the variables that meet a design's targets, by SciPy's bounded least squares."""

import itertools
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares, lsq_linear

from pepm.arrays import Reals
from pepm.designing.problem import DesignProblem
from pepm.designing.trials import DesignTrial, Solve
from pepm.errors import InputError

STEP = 0.02  # of a variable's range, for a derivative
LONGEST_STEP = 0.5
RIPPLE_STEPS = 5
MOST_CORNERS = 8  # of the bounds. With more variables, each goes to its bounds by itself
# SciPy's first step is as long as the start is far from 0, so the places are counted from 1.
ORIGIN = 1.0


@dataclass(frozen=True)
class Found:
    """The end of a search."""

    best: DesignTrial
    slopes: Reals  # of each target's `found` by each variable's place, as [target, variable]
    trials: list[DesignTrial]
    is_cut_short: bool  # by `max_trials`


class _Finished(Exception):
    """All targets are met, or the trials have run out."""


class Search:
    """It descends from the start. If that falls short, it seeks a better place to descend from."""

    def __init__(
        self, problem: DesignProblem, solve: Solve, report: Callable[[DesignTrial], None]
    ) -> None:
        self._problem = problem
        self._solve = solve
        self._report = report
        self._trials: dict[tuple[float, ...], DesignTrial] = {}
        self._monolayer_steps: Reals | None = None
        self._tolerances = np.array([[each.tolerance] for each in problem.targets])

    def run(self) -> Found:
        """Search, and then find the sensitivities at the best place."""
        with suppress(_Finished):
            [first] = self._at([self._problem.start])
            self._descend(first)
            for further_trials in (self._cross_ripples, self._try_corners):
                before = self._best
                further_trials()
                if self._best is not before:
                    self._descend(self._best)
        best = self._best
        if not np.isfinite(best.cost):
            missing = [
                x.name
                for x, y in zip(self._problem.targets, best.found, strict=True)
                if np.isnan(y)
            ]
            raise InputError(
                f"{self._problem.document.origin}, design.targets: no run within the bounds has "
                f"{missing[0]}. Ask for its table, or give bounds in which its states exist."
            )
        is_cut_short = not best.meets_all and len(self._trials) >= self._problem.max_trials
        return Found(best, self._sensitivities(best), list(self._trials.values()), is_cut_short)

    @property
    def _best(self) -> DesignTrial:
        return min(self._trials.values(), key=lambda each: (not each.meets_all, each.cost))

    def _at(self, places: Sequence[Reals]) -> list[DesignTrial]:
        """The trials at these places. Those that are new are solved together."""
        keys = [tuple(self._problem.values(place).values()) for place in places]
        new = {key: x for key, x in zip(keys, places, strict=True) if key not in self._trials}
        for key, trial in zip(new, self._solve(list(new.values())) if new else [], strict=True):
            self._trials[key] = trial
            self._report(trial)
        return [self._trials[key] for key in keys]

    def _tried(self, place: Reals) -> DesignTrial:
        """The trial at one place, unless the search ends with it."""
        [trial] = self._at([place])
        if trial.meets_all or len(self._trials) >= self._problem.max_trials:
            raise _Finished
        return trial

    def _descend(self, start: DesignTrial) -> None:
        last = start
        slopes = np.zeros((len(start.errors), len(start.place)))

        def errors(x: Reals) -> Reals:
            return self._tried(x - ORIGIN).errors

        def jacobian(x: Reals) -> Reals:
            nonlocal last, slopes
            [trial] = self._at([x - ORIGIN])
            step = trial.place - last.place
            if 0 < np.abs(step).max() < 2 * STEP:  # Broyden's update needs no further trials
                surprise = trial.found - last.found - slopes @ step
                slopes = slopes + np.outer(surprise, step) / (step @ step)
            else:
                slopes = np.nan_to_num(self._slopes(trial))
            last = trial
            return slopes / self._tolerances

        if np.isfinite(start.cost):
            bounds = ORIGIN, ORIGIN + 1
            options = {"method": "dogbox", "ftol": 1e-3, "xtol": 1e-4}
            least_squares(errors, start.place + ORIGIN, jacobian, bounds, **options)

    def _slopes(self, trial: DesignTrial) -> Reals:
        """By a step of each variable towards the middle of its range."""
        steps = np.where(trial.place > 0.5, -STEP, STEP)
        beside = self._at(list(trial.place + np.diag(steps)))
        if self._monolayer_steps is None:
            growths = np.array([_growth(trial, each) for each in beside])
            self._monolayer_steps = STEP / np.maximum(growths, 1e-9)
        return np.array([each.found - trial.found for each in beside]).T / steps

    def _sensitivities(self, trial: DesignTrial) -> Reals:
        """Central differences. The step of a thickness is one monolayer.

        The levels have a small ripple as an interface moves through a monolayer. Over a shorter
        step, that could double the slope.
        """
        if self._monolayer_steps is None:
            self._slopes(trial)
        assert self._monolayer_steps is not None
        steps = np.where(self._monolayer_steps < LONGEST_STEP, self._monolayer_steps, 2 * STEP)
        lower = (trial.place - steps / 2).clip(0, 1 - steps)
        is_moved = np.eye(len(steps), dtype=bool)
        places = [np.where(row, x, trial.place) for x in (lower, lower + steps) for row in is_moved]
        below, above = np.split(np.array([each.found for each in self._at(places)]), 2)
        return (above - below).T / steps

    def _cross_ripples(self) -> None:
        """Newton's steps with the mean slopes. Unlike a descent, they do not stop in a ripple."""
        trial = self._best
        if not np.isfinite(trial.cost):
            return
        slopes = np.nan_to_num(self._sensitivities(trial)) / self._tolerances
        for _ in range(RIPPLE_STEPS):
            step = lsq_linear(slopes, -trial.errors, (-trial.place, 1 - trial.place), "bvls").x
            trial = self._tried((trial.place + step).clip(0, 1))
            if not np.isfinite(trial.cost):
                return

    def _try_corners(self) -> None:
        count = len(self._problem.variables)
        if 2**count <= MOST_CORNERS:
            self._at(list(np.array(list(itertools.product((0.0, 1.0), repeat=count)))))
        else:
            place = self._best.place
            self._at([np.where(row, x, place) for row in np.eye(count, dtype=bool) for x in (0, 1)])


def _growth(trial: DesignTrial, other: DesignTrial) -> float:
    """The most by which any layer differs between two trials, in monolayers."""
    ours, theirs = trial.record.monolayers, other.record.monolayers
    inner = slice(1, -1) if trial.record.continuum is not None else slice(None)  # no barriers
    return float(np.abs(ours - theirs)[inner].max()) if len(ours) == len(theirs) else 0.0
