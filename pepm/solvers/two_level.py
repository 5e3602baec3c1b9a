"""The `two-level` method: a coarse problem gives rough states, which are refined to the exact ones.

The coarse problem is in envelope functions where that suits, and otherwise in a window of Bloch
states. A refinement that fails is tried again with more guards, and in the end in a wider window.
"""

import logging
from collections.abc import Callable
from functools import cached_property, partial

from pepm.arrays import Complexes
from pepm.hamiltonian.stack_model import StackHamiltonian
from pepm.solvers.bulk_bands import BulkBands, Edge
from pepm.solvers.coarse_states import GUARDS, MAX_GUARDS, CoarseStates, cluster_depth
from pepm.solvers.envelope.problem import EnvelopeProblem, each_side
from pepm.solvers.refinement import Refined, Refinement
from pepm.solvers.shifts import Preconditioners
from pepm.solvers.states import Eigenpairs, Request
from pepm.solvers.warm_start import WARM_STEPS, WarmStart
from pepm.solvers.window import window_states

EFFORTS = (1, 2, 5, 12)  # each attempt's factor on the window's margin and on the guards
ENVELOPE_EFFORTS = (1, 2)

log = logging.getLogger(__name__)

Solved = list[tuple[Refinement, Refined]]
FindStates = Callable[[dict[int, int]], CoarseStates | None]  # given the depth on each side


def solve_two_level(
    hamiltonian: StackHamiltonian, request: Request, warm_start: WarmStart | None = None
) -> list[Eigenpairs]:
    """The states at each band edge of a stack. All ranks of the pool must call it.

    A `warm_start` keeps what the next k-point can use, if that turns out to be near.
    """
    starts = warm_start.starts_at(hamiltonian) if warm_start else []
    if warm_start and (borrowed := warm_start.borrow(hamiltonian, starts)):
        return [edge.trim(each.wanted, request) for edge, each in borrowed]
    solver = _Solver(hamiltonian, request, starts)
    parts = []
    for edge in solver.edges():
        solved = solver.in_envelopes(edge) or solver.in_a_window(edge)
        for refinement, found in solved:
            parts.append(refinement.coarse.edge.trim(found.wanted, request))
            if warm_start:
                warm_start.keep(refinement, found)
        del solved, refinement, found
    return parts


class _Solver:
    def __init__(
        self, hamiltonian: StackHamiltonian, request: Request, starts: list[Complexes]
    ) -> None:
        self._hamiltonian = hamiltonian
        self._request = request
        self._starts = list(starts)  # for each refinement in turn
        suits = EnvelopeProblem.suits(hamiltonian)
        self._envelopes = EnvelopeProblem(hamiltonian) if suits else None

    @cached_property
    def _bands(self) -> BulkBands:
        return BulkBands(self._hamiltonian)

    def edges(self) -> list[Edge]:
        return (self._envelopes or self._bands).edges(self._request)

    def in_envelopes(self, edge: Edge) -> Solved:
        """The states of an edge, or none if the envelope model does not lead to them."""
        if not self._envelopes:
            return []
        find = partial(self._envelopes.states, edge, floor=self._request.tolerance / 2)
        for effort in ENVELOPE_EFFORTS:
            if not (states := self._with_guards(find, edge, effort)):
                break
            solved = []
            for group in each_side(states) if effort == 1 else [states]:
                if any(self._request.count(side) for side in group.edge.sides):
                    solved.append(self._refined(group, effort))
            if not any(found.wanted.failures for _, found in solved):
                return solved
        return []

    def in_a_window(self, edge: Edge) -> Solved:
        """The states of an edge. Those of the last attempt are returned even if it failed."""

        def attempt(effort: int) -> tuple[Refinement, Refined]:
            find = partial(window_states, self._bands, edge, effort)
            states = self._with_guards(find, edge, effort)
            assert states
            return self._refined(states, effort)

        for effort in EFFORTS[:-1]:
            refinement, found = attempt(effort)
            if not found.wanted.failures:
                return [(refinement, found)]
            del refinement, found
        return [attempt(EFFORTS[-1])]

    def _with_guards(self, find: FindStates, edge: Edge, effort: int) -> CoarseStates | None:
        """The coarse states. A retry keeps all levels that the coarse problem might misorder."""
        guards = GUARDS * self._hamiltonian.spins
        depth = {side: edge.count(side) + guards * effort for side in edge.sides}
        states = find(depth)
        if not states or effort == 1:
            return states
        tolerance = self._request.tolerance
        width = effort * (Preconditioners(states, tolerance).error / 2 + tolerance)
        deeper = dict(depth)
        for side in edge.sides:
            if (cluster := cluster_depth(states, side, width)) >= depth[side]:
                deeper[side] = min(cluster, depth[side] + MAX_GUARDS) + guards
        return states if deeper == depth else find(deeper)

    def _refined(self, states: CoarseStates, effort: int) -> tuple[Refinement, Refined]:
        refinement = Refinement(states, self._request.tolerance)
        start = self._starts.pop(0) if self._starts and effort == 1 else None
        if start is not None and start.shape[1] == len(states.levels):
            found = refinement.solve(self._hamiltonian, start, WARM_STEPS)
            if not found.wanted.failures:
                return refinement, found
        found = refinement.solve(self._hamiltonian)
        if found.wanted.failures:
            log.debug("attempt failed: %s", found.wanted.failures)
        return refinement, found
