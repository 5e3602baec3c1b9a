"""The `two-level` method: a coarse problem gives rough states, which are refined to the exact ones.

The coarse problem is in envelope functions where that suits, and otherwise in a window of Bloch
states. A refinement that fails is tried again with more guards, and in the end in a wider window.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

from pepm.arrays import Complexes
from pepm.hamiltonian.stack_model import StackHamiltonian
from pepm.solvers.bulk_bands import BulkBands, Edge
from pepm.solvers.coarse_states import GUARDS, MAX_GUARDS, CoarseStates, cluster_depth
from pepm.solvers.envelope.problem import EnvelopeProblem, each_side, more_levels
from pepm.solvers.refinement import Refined, Refinement
from pepm.solvers.states import Eigenpairs, Request
from pepm.solvers.warm_start import WARM_STEPS, WarmStart
from pepm.solvers.window import other_depth, window_states

EFFORTS = (1, 2, 5, 12)  # each attempt's factor on the window's margin and on the guards
ENVELOPE_EFFORTS = (1, 2)
FEW_GUARDS = 14  # for each spin. A first attempt leaves a larger cluster to its preconditioner

log = logging.getLogger(__name__)

Solved = list[tuple[Refinement, Refined]]
FindStates = Callable[[dict[int, int]], CoarseStates]  # given the depth on each side


def solve_two_level(
    hamiltonian: StackHamiltonian, request: Request, warm_start: WarmStart | None = None
) -> list[Eigenpairs]:
    """The states at each band edge of a stack. All ranks of the pool must call it.

    A `warm_start` keeps what the next k-point can use, if that turns out to be near.
    """
    starts = warm_start.starts_at(hamiltonian) if warm_start else []
    if warm_start and (borrowed := warm_start.borrow(hamiltonian, starts)):
        return [edge.trim(each.wanted, request) for edge, each in borrowed]
    solver = _Solver(hamiltonian, request, starts, warm_start or WarmStart())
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
        self,
        hamiltonian: StackHamiltonian,
        request: Request,
        starts: list[Complexes],
        kept: WarmStart,
    ) -> None:
        self._hamiltonian = hamiltonian
        self._request = request
        self._starts = list(starts)  # for each refinement in turn
        self._envelopes = None
        if EnvelopeProblem.suits(hamiltonian):
            self._envelopes = EnvelopeProblem(hamiltonian, kept.valleys_at(hamiltonian))

    @cached_property
    def _bands(self) -> BulkBands:
        return BulkBands(self._hamiltonian)

    def edges(self) -> list[Edge]:
        return (self._envelopes or self._bands).edges(self._request)

    def in_envelopes(self, edge: Edge) -> Solved:
        """The states of an edge, or none if the envelope model does not lead to them."""
        if not self._envelopes:
            return []
        floor = self._request.tolerance / 2
        states = self._envelopes.states(edge, self._depth(edge, 1), floor)
        solved = []
        for group in each_side(states) if states else []:
            if not any(self._request.count(side) for side in group.edge.sides):
                continue
            find = partial(more_levels, group, floor=floor)
            for effort in ENVELOPE_EFFORTS:
                deeper = self._with_whole_clusters(group, effort, find)
                refinement, found = self._refined(deeper, effort)
                if not found.wanted.failures:
                    solved.append((refinement, found))
                    break
                del deeper, refinement, found
            else:
                return []
        return solved

    def in_a_window(self, edge: Edge) -> Solved:
        """The states of an edge. Those of the last attempt are returned even if it failed."""

        def attempt(effort: int) -> tuple[Refinement, Refined]:
            states = window_states(self._bands, edge, effort, self._depth(edge, effort))
            states = self._with_whole_clusters(states, effort, partial(other_depth, states))
            return self._refined(states, effort)

        for effort in EFFORTS[:-1]:
            refinement, found = attempt(effort)
            if not found.wanted.failures:
                return [(refinement, found)]
            del refinement, found
        return [attempt(EFFORTS[-1])]

    def _depth(self, edge: Edge, effort: int) -> dict[int, int]:
        guards = GUARDS * self._hamiltonian.spins * effort
        return {side: edge.count(side) + guards for side in edge.sides}

    def _with_whole_clusters(
        self, states: CoarseStates, effort: int, find: FindStates
    ) -> CoarseStates:
        """Keep as guards all levels that the coarse problem cannot tell from the wanted ones."""
        spins = self._hamiltonian.spins
        most = FEW_GUARDS * spins if effort == 1 else MAX_GUARDS
        # Levels of one kind have much the same error. In a closed gap, two kinds are mixed.
        spread = states.error * (0.5 if len(states.edge.sides) == 1 else 2)
        width = effort**2 * (spread + self._request.tolerance)
        depth = self._depth(states.edge, effort)
        deeper = dict(depth)
        for side in states.edge.sides:
            cluster = cluster_depth(states, side, width)
            if depth[side] < cluster <= depth[side] + most:
                deeper[side] = cluster + spins
        if sum(deeper.values()) <= len(states.levels):
            return states
        return replace(find(deeper), rests=states.rests)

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
