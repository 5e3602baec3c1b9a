"""What the two-level solver carries along a dense path: its set-up, and the last few states.

Neither can change an answer. The states are refined on the exact H and counted as at any other
k-point, and where that fails the point is solved afresh.
"""

import logging
from functools import cached_property

import numpy as np

from pepm.arrays import Complexes, Integers, Reals, put_rows
from pepm.hamiltonian.stack_model import StackHamiltonian
from pepm.solvers.bulk_bands import Edge
from pepm.solvers.envelope.shared import Valleys
from pepm.solvers.refinement import Refined, Refinement

NEAR = 0.005  # 2π/a; after a longer step, coarse states are the better start
PAST_POINTS = 3
WARM_STEPS = 30
SET_UP_STEPS = 25  # a set-up costs about as much as this many steps
log = logging.getLogger(__name__)


class WarmStart:
    """The set-up and the last few states of one model and one request, along a path in k.

    All ranks of the pool must make each call.
    """

    def __init__(self) -> None:
        self._last: StackHamiltonian | None = None
        self._valleys: Valleys | None = None
        self._points: list[Reals] = []  # the latest first
        self._states: list[list[Complexes]] = []  # [point][edge], on the waves of `_last`
        self._refinements: list[Refinement] = []
        self._steps: list[int] = []  # that each point took with this set-up

    @cached_property
    def of_other_period(self) -> "WarmStart":
        """A second one, for the other cell of a stack whose period is not whole."""
        return WarmStart()

    @cached_property
    def of_one_partner(self) -> "WarmStart":
        """A second one, for the k-points at which one state of each Kramers pair is solved for."""
        return WarmStart()

    def valleys_at(self, hamiltonian: StackHamiltonian) -> Valleys:
        """The envelope models at this k∥. A mesh runs through all k_z of one k∥ in turn."""
        if not (self._valleys and self._valleys.serve(hamiltonian)):
            self._valleys = Valleys(hamiltonian.model, hamiltonian.k)
        return self._valleys

    def starts_at(self, hamiltonian: StackHamiltonian) -> list[Complexes]:
        """Move on to this k-point; for each edge, the states extrapolated to it, if it is near."""
        last = self._last
        k = hamiltonian.basis.k
        is_near = last and self._states[0] and 0 < np.linalg.norm(k - self._points[0]) <= NEAR
        starts = []
        if last and is_near and (last.mirror is None) == (hamiltonian.mirror is None):
            rows = [last.rows_of(waves) for waves in last.basis.shared_with(hamiltonian.basis)]
            size = len(hamiltonian.diagonal) * hamiltonian.spins
            self._states = [
                [_moved(x, rows, size) for x in point] for point in self._states[:PAST_POINTS]
            ]
            starts = self._extrapolated(hamiltonian)
        else:
            self._points, self._states, self._refinements = [], [], []
        self._last = hamiltonian
        self._points = [k, *self._points[:PAST_POINTS]]
        self._states.insert(0, [])
        return starts

    def _extrapolated(self, hamiltonian: StackHamiltonian) -> list[Complexes]:
        """By a polynomial through the latest states' projections on those before them."""
        latest = self._states[0]
        step = hamiltonian.basis.k - self._points[0]
        places = [0.0]  # along the last step, for as long as the path came straight along it
        for k, states in zip(self._points[1:], self._states[1:], strict=False):
            place = float((k - self._points[0]) @ step / (step @ step))
            is_in_line = np.allclose(k, self._points[0] + place * step, rtol=0, atol=1e-9)
            if not (is_in_line and place < places[-1] - 0.3 and len(states) == len(latest)):
                break
            places.append(place)
        weights = np.linalg.solve(np.vander(places).T, np.ones(len(places)))
        starts = [weights[0] * states for states in latest]
        for weight, earlier in zip(weights[1:], self._states[1:], strict=False):
            for start, new, old in zip(starts, latest, earlier, strict=True):
                start += old @ (weight * hamiltonian.comm.overlap(old, new))
        return starts

    def borrow(
        self, hamiltonian: StackHamiltonian, starts: list[Complexes]
    ) -> list[tuple[Edge, Refined]]:
        """Solve with the set-up of an earlier point, unless that has grown too stale to pay."""
        solved = []
        steps = self._steps
        if starts and (
            len(steps) < 3 or steps[-1] <= (SET_UP_STEPS * len(starts) + sum(steps)) / len(steps)
        ):
            for refinement, start in zip(self._refinements, starts, strict=True):
                found = refinement.solve(hamiltonian, start, WARM_STEPS)
                if found.wanted.failures:
                    break
                solved.append((refinement.coarse.edge, found))
            else:
                self._states[0] = [found.with_guards for _, found in solved]
                steps.append(sum(found.steps for _, found in solved))
                log.debug("borrowed, in %d steps", steps[-1])
                return solved
        self._refinements = []
        self._steps = [0]
        return []

    def keep(self, refinement: Refinement, found: Refined) -> None:
        """Note an edge that was solved afresh."""
        self._refinements.append(refinement)
        self._states[0].append(found.with_guards)
        self._steps[0] += found.steps

    def forget(self) -> None:
        """Drop what was kept, so that the next k-point is solved afresh."""
        self._last = None
        vars(self).pop("of_one_partner", None)


def _moved(vectors: Complexes, rows: list[Integers], size: int) -> Complexes:
    result = np.zeros((size, vectors.shape[1]), np.complex128)
    put_rows(result, rows[1], vectors.take(rows[0], axis=0))
    return result
