"""The coarse states of a stack in envelope functions, where one valley holds each band edge."""

from dataclasses import replace

import numpy as np

from pepm.hamiltonian.stack_model import StackHamiltonian
from pepm.solvers.bulk_bands import Edge, edges_between
from pepm.solvers.coarse_states import CoarseStates, depth_indices
from pepm.solvers.envelope.assembly import envelope_hops
from pepm.solvers.envelope.chain import Chain
from pepm.solvers.envelope.levels import (
    BLOCKS,
    SPARE,
    STRAY_LEVELS,
    factor_among,
    rayleigh_ritz,
    side_levels,
)
from pepm.solvers.envelope.space import EnvelopeSpace
from pepm.solvers.envelope.valley import SAMPLE_WEIGHTS, BulkLine, ValleyModel
from pepm.solvers.states import Request

FEWEST_MONOLAYERS = 12  # a shorter period has hardly any folds within a valley
# Confinement lifts the states of other valleys, so levels this far into their bands are tried.
OTHER_VALLEYS_EV = 0.1
NEAREST_VALLEY_EV = 0.03  # but the band edge itself must lie this far from them
SEPARATE_EV = 0.06  # across a coarse gap this wide, each side is refined alone


class EnvelopeProblem:
    """The envelope models of one Hamiltonian. All ranks of the pool must make each call."""

    def __init__(self, hamiltonian: StackHamiltonian) -> None:
        self.hamiltonian = hamiltonian
        self.comm = hamiltonian.comm
        self._line = BulkLine(hamiltonian.model, hamiltonian.k, 0)
        self.frame = self._line.set_up.frame(hamiltonian)
        self._models: dict[int, tuple[EnvelopeSpace, Chain]] = {}

    @staticmethod
    def suits(hamiltonian: StackHamiltonian) -> bool:
        """Whether the stack is long enough, and its bands are smooth in k as under a taper."""
        sphere = hamiltonian.basis.sphere
        is_held = not np.allclose(hamiltonian.k, hamiltonian.basis.held_k, rtol=0, atol=1e-12)
        is_smooth = sphere.follows_k and sphere.taper_from is not None
        return is_smooth and not is_held and sphere.monolayers >= FEWEST_MONOLAYERS

    def edges(self, request: Request) -> list[Edge]:
        """The groups of states that are solved for together, with a guess at the energy of each."""
        top, bottom = self._line.band_edges.T
        return edges_between(top.max(), bottom.min(), self.frame.basis.sphere.monolayers, request)

    def states(self, edge: Edge, depth: dict[int, int], floor: float) -> CoarseStates | None:
        """The coarse states to a `depth` on each side, or None if one valley does not hold them.

        Levels that are closer than `floor` need not be told apart.
        """
        inner = len(SAMPLE_WEIGHTS)
        heights = {side: side * self._line.band_edges[:, (side + 1) // 2] for side in edge.sides}
        # The parts, counted from the middle of a valley at the zone's centre or at its face.
        centres = {int(each[-inner:].min() < each[:inner].min()) for each in heights.values()}
        if len(centres) > 1:
            return None
        centre = centres.pop()
        beyond = slice(-inner) if centre else slice(inner, None)
        limits = {side: each[beyond].min() + OTHER_VALLEYS_EV for side, each in heights.items()}
        if any(each[beyond].min() < each.min() + NEAREST_VALLEY_EV for each in heights.values()):
            return None
        space, chain = self._model(centre)
        filled = space.valence_size
        indices = depth_indices(filled, chain.size, depth)
        if (BLOCKS + 1) * (len(indices) + SPARE + STRAY_LEVELS) > chain.size:
            return None
        factor = factor_among(chain, indices, edge.guess)
        parts = []
        for side in edge.sides:
            own = depth_indices(filled, chain.size, {side: depth[side]})
            parts.append(side_levels(factor, own, side, depth[side] - edge.count(side), floor))
        levels, vectors, _ = rayleigh_ritz(chain, np.hstack([part.vectors for part in parts]))
        states = CoarseStates(space, chain, edge, indices, levels, vectors)
        is_held = all(side * levels[states.last(side)] < limits[side] for side in edge.sides)
        return states if is_held else None

    def _model(self, centre: int) -> tuple[EnvelopeSpace, Chain]:
        if centre not in self._models:
            hamiltonian = self.hamiltonian
            line = BulkLine(hamiltonian.model, hamiltonian.k, 1) if centre else self._line
            valley = ValleyModel.of(line)
            space = EnvelopeSpace(self.frame, valley)
            chain = Chain(envelope_hops(space), space.sites, space.phase, self.comm)
            self._models[centre] = space, chain
        return self._models[centre]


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
        )
        for own, other in ((slice(gap), "conduction"), (slice(gap, None), "valence"))
    ]
