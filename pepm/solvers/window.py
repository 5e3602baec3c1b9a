"""The coarse problem in the materials' Bloch states that lie in an energy window.

It serves any set and any valley, but its matrix is dense.
"""

import logging
from dataclasses import replace

import numpy as np

from pepm.arrays import Complexes, Numbers
from pepm.solvers.bulk_bands import BulkBands, Edge
from pepm.solvers.coarse import CoarseSpace, choose
from pepm.solvers.coarse_matrix import project
from pepm.solvers.coarse_states import CoarseStates, depth_indices
from pepm.solvers.row_matrix import RowMatrix
from pepm.solvers.spectrum import find_levels

WIDENING = 1.3
WIDEST_EV = 0.7  # beyond this, a wider window saves few iterations

log = logging.getLogger(__name__)


def margin(monolayers: int, confinement: float = 0) -> float:
    """How far the window reaches beyond a level, in eV. This sets the speed, not the answer.

    It shrinks as the cell grows, which keeps the coarse matrix small; but a level that lies far
    from the bulk band edge is tightly confined, and so needs many wave vectors in any cell.
    """
    return max(24 / monolayers, min(0.3, 3 * confinement))


def window_states(bands: BulkBands, edge: Edge, effort: int, depth: dict[int, int]) -> CoarseStates:
    """The coarse states to a `depth` on each side, in a window that reaches well beyond them."""
    monolayers = bands.monolayers
    bulk_edge = {side: bands.level(side) for side in edge.sides}

    def needed(side: int, level: float, share: float = 1) -> float:
        """The window's reach beyond the bulk band edge that a level calls for."""
        confinement = side * (level - bulk_edge[side])
        return max(confinement, 0) + share * effort * margin(monolayers, confinement)

    reach = {side: needed(side, bands.level(side, depth[side])) for side in edge.sides}
    while True:
        ends = {side: bulk_edge[side] + side * reach[side] for side in edge.sides}
        space = CoarseSpace(bands, ends, _widened(bands, ends, bulk_edge) if effort == 1 else ends)
        log.debug("window %s, %d coarse states", ends, space.size)
        states = _find(space, project(space), edge, depth)
        last = {side: states.levels[states.last(side)] for side in edge.sides}
        short = [side for side in edge.sides if reach[side] < needed(side, last[side], 0.5)]
        if not short:
            return _made_real(states, space)
        for side in short:  # a narrow window overstates the confinement, so grow it in steps
            reach[side] = min(needed(side, last[side]), max(2 * reach[side], 0.5))
        del states


def other_depth(states: CoarseStates, depth: dict[int, int]) -> CoarseStates:
    """The states of the same coarse problem, to another depth."""
    space, matrix = states.space, states.matrix
    assert isinstance(space, CoarseSpace)
    assert isinstance(matrix, RowMatrix)
    return _made_real(_find(space, matrix, states.edge, depth), space)


def coarse_order(monolayers: int, spins: int) -> float:
    """The order up to which a larger coarse matrix saves more in iterations than it costs."""
    return min(1.8 * monolayers, 100 * monolayers ** (1 / 3)) * spins**0.7


def _widened(
    bands: BulkBands, inner: dict[int, float], bulk_edge: dict[int, float]
) -> dict[int, float]:
    """The widest outer window that the coarse matrix can afford."""
    ends = inner
    last = np.inf
    while True:
        wider = {side: bulk_edge[side] + WIDENING * (ends[side] - bulk_edge[side]) for side in ends}
        if max(abs(wider[side] - bulk_edge[side]) for side in ends) > WIDEST_EV:
            return ends
        chosen, is_plain = choose(bands, inner, wider)
        # Splitting adds about half to the number of conduction states.
        order = sum(
            bands.comm.collect(
                chosen.sum(axis=(0, 2)) @ np.where(is_plain, 1, 1.5 if 1 in ends else 1.05)
            )
        )
        # A leap in size is a flat valley, whose many states would widen the window by little.
        if order > min(coarse_order(bands.monolayers, bands.spins), 1.25 * last + 100):
            return ends
        ends = wider
        last = order


def _find(space: CoarseSpace, matrix: RowMatrix, edge: Edge, depth: dict[int, int]) -> CoarseStates:
    indices = depth_indices(space.valence_size, space.size, depth)
    found = find_levels(matrix, indices, edge.guess, 1e-8)
    return CoarseStates(space, matrix, edge, indices, found.energies, found.vectors)


def _made_real(states: CoarseStates, space: CoarseSpace) -> CoarseStates:
    """Where k_z = 0, the same levels with vectors that the mirror leaves as they are."""
    mirror = space.frame.flat.mirror
    count = len(states.levels)
    if mirror is None:
        return states
    images = space.restrict(space.expand(states.vectors)[mirror].conj())
    comm = space.comm
    parts = np.hstack([states.vectors + images, 1j * (states.vectors - images)])
    gram, projected = (comm.overlap(parts, x).real for x in (parts, states.matrix.apply(parts)))

    def rotation() -> Numbers:
        weights, axes = np.linalg.eigh(gram)
        frame = axes[:, count:] / np.sqrt(weights[count:])
        return frame @ np.linalg.eigh(frame.T @ projected @ frame)[1]

    turn: Complexes = comm.on_root(rotation)
    return replace(states, vectors=parts @ turn)
