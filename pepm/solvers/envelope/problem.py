"""The coarse states of a stack in envelope functions, where one valley holds each band edge."""

from dataclasses import replace

import numpy as np

from pepm.hamiltonian.stack_model import StackHamiltonian
from pepm.solvers.bulk_bands import Edge, edges_between
from pepm.solvers.coarse_states import CoarseStates, depth_indices
from pepm.solvers.envelope.chain import Chain, ChainFactorisation
from pepm.solvers.envelope.levels import (
    BLOCKS,
    SPARE,
    STRAY_LEVELS,
    factors_in_gap,
    rayleigh_ritz,
    side_levels,
)
from pepm.solvers.envelope.line import VALLEY_PARTS
from pepm.solvers.envelope.shared import Valleys
from pepm.solvers.envelope.space import EnvelopeSpace
from pepm.solvers.states import Request

FEWEST_MONOLAYERS = 12  # a shorter period has hardly any folds within a valley
# Confinement lifts the states of other valleys, so levels this far into their bands are tried.
OTHER_VALLEYS_EV = 0.1
NEAREST_VALLEY_EV = 0.03  # the bands between the valleys must lie this far from the band edge
SEPARATE_EV = 0.06  # across a coarse gap this wide, each side is refined alone


class EnvelopeProblem:
    """The envelope models of one Hamiltonian. All ranks of the pool must make each call."""

    def __init__(self, hamiltonian: StackHamiltonian, valleys: Valleys) -> None:
        self._valleys = valleys
        self.frame = valleys.line.set_up.frame(hamiltonian)

    @staticmethod
    def suits(hamiltonian: StackHamiltonian) -> bool:
        """Whether the stack is long enough, and its bands are smooth in k as under a taper."""
        sphere = hamiltonian.basis.sphere
        is_held = not np.allclose(hamiltonian.k, hamiltonian.basis.held_k, rtol=0, atol=1e-12)
        is_smooth = sphere.follows_k and sphere.taper_from is not None
        return is_smooth and not is_held and sphere.monolayers >= FEWEST_MONOLAYERS

    def edges(self, request: Request) -> list[Edge]:
        """The groups of states that are solved for together, with a guess at the energy of each."""
        top, bottom = self._valleys.band_edges.T
        return edges_between(top.max(), bottom.min(), self.frame.basis.sphere.monolayers, request)

    def states(self, edge: Edge, depth: dict[int, int], floor: float) -> CoarseStates | None:
        """The coarse states to a `depth` on each side, or None if one valley does not hold them.

        Levels that are closer than `floor` need not be told apart.
        """
        inner = VALLEY_PARTS
        # These rise away from the gap, and run from the middle of the zone to its face.
        heights = {side: side * self._valleys.band_edges[:, (side + 1) // 2] for side in edge.sides}
        centres = {int(each[-inner:].min() < each[:inner].min()) for each in heights.values()}
        if len(centres) > 1:
            return None
        centre = centres.pop()
        beyond = slice(-inner) if centre else slice(inner, None)
        limits = {side: each[beyond].min() for side, each in heights.items()}
        if any(
            each[inner:-inner].min() < each.min() + NEAREST_VALLEY_EV for each in heights.values()
        ):
            return None
        states = self._in_valley(centre, edge, depth, floor)
        if not states or all(_height(states, side) < limits[side] for side in edge.sides):
            return states
        if len(edge.sides) == 1:
            # Confinement may have lifted this valley's levels above those of the other.
            [side] = edge.sides
            nearest = min(side * states.levels)
            between = heights[side][inner:-inner].min()
            if nearest > limits[side]:
                other = self._in_valley(1 - centre, edge, depth, floor)
                if other and _height(other, side) < min(nearest, between):
                    return other
        is_near = all(_height(states, x) < limits[x] + OTHER_VALLEYS_EV for x in edge.sides)
        return states if is_near else None

    def _in_valley(
        self, centre: int, edge: Edge, depth: dict[int, int], floor: float
    ) -> CoarseStates | None:
        space, chain = self._valleys.at(self.frame, centre)
        if (BLOCKS + 1) * (sum(depth.values()) + SPARE + STRAY_LEVELS) > space.valence_size * 3:
            return None
        factors = self._factors(chain, space.valence_size, edge, floor)
        return _found(space, chain, edge, depth, factors, floor)

    def _factors(
        self, chain: Chain, filled: int, edge: Edge, floor: float
    ) -> dict[int, ChainFactorisation]:
        """For each side, the factors at a shift in the gap from which to search."""
        if edge.mid_gap is not None:
            factor = ChainFactorisation(chain, edge.guess)
            if factor.levels_below == filled:
                return dict.fromkeys(edge.sides, factor)
        return factors_in_gap(chain, filled, edge.guess, floor)


def _height(states: CoarseStates, side: int) -> float:
    """The last wanted level of a side, with the sign that makes it rise away from the gap."""
    return float(side * states.levels[states.last(side)])


def more_levels(states: CoarseStates, depth: dict[int, int], floor: float) -> CoarseStates:
    """The same coarse problem, solved to a greater depth."""
    space, chain = states.space, states.matrix
    assert isinstance(space, EnvelopeSpace)
    assert isinstance(chain, Chain)
    factors = {}
    for side in depth:
        last = states.last(side)
        factors[side] = ChainFactorisation(
            chain, states.levels[last] - side * states.clearance[last] / 10
        )
    return _found(space, chain, states.edge, depth, factors, floor)


def _found(
    space: EnvelopeSpace,
    chain: Chain,
    edge: Edge,
    depth: dict[int, int],
    factors: dict[int, ChainFactorisation],
    floor: float,
) -> CoarseStates:
    parts = []
    for side in edge.sides:
        own = depth_indices(space.valence_size, chain.size, {side: depth[side]})
        parts.append(side_levels(factors[side], own, side, depth[side] - edge.count(side), floor))
    levels, vectors, _ = rayleigh_ritz(chain, np.hstack([part.vectors for part in parts]))
    indices = depth_indices(space.valence_size, chain.size, depth)
    return CoarseStates(space, chain, edge, indices, levels, vectors)


def each_side(states: CoarseStates) -> list[CoarseStates]:
    """The states of each side of the gap alone, if that is wide enough. Otherwise, all together."""
    edge = states.edge
    gap = states.space.valence_size - states.indices.start
    if len(edge.sides) == 1 or states.levels[gap] - states.levels[gap - 1] < SEPARATE_EV:
        return [states]
    middle = float(states.levels[gap - 1 : gap + 1].mean())
    return [
        replace(
            states,
            edge=replace(edge, mid_gap=middle, **{other: 0}),
            indices=states.indices[own],
            levels=states.levels[own],
            vectors=states.vectors[:, own],
            rests=[],
        )
        for own, other in ((slice(gap), "conduction"), (slice(gap, None), "valence"))
    ]
