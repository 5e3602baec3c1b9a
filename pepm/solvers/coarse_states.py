"""The levels of a coarse problem that stand for the wanted ones.

There are two kinds of coarse problem. One is in envelope functions (envelope/), and the other in
the Bloch states of an energy window (window.py).
"""

from dataclasses import dataclass

import numpy as np

from pepm.arrays import Complexes, Reals
from pepm.solvers.bulk_bands import Edge
from pepm.solvers.coarse import CoarseSpace
from pepm.solvers.envelope.chain import Chain, ChainFactorisation
from pepm.solvers.envelope.rest import ValleyRest
from pepm.solvers.envelope.space import EnvelopeSpace
from pepm.solvers.factor import Factorisation
from pepm.solvers.fold_rest import RestInverse
from pepm.solvers.row_matrix import RowMatrix

GUARDS = 2  # states carried beyond the wanted ones for each spin, at least
MAX_GUARDS = 400


@dataclass(frozen=True)
class CoarseStates:
    """The wanted eigenpairs of a coarse matrix, with guard states beyond them."""

    space: CoarseSpace | EnvelopeSpace
    matrix: RowMatrix | Chain
    edge: Edge
    indices: range  # in the spectrum of `matrix`
    levels: Reals
    vectors: Complexes

    @property
    def wanted(self) -> slice:
        """The states that were asked for, as opposed to the guards."""
        gap = self.space.valence_size - self.indices.start
        return slice(gap - self.edge.valence, gap + self.edge.conduction)

    def last(self, side: int) -> int:
        """The outermost wanted state on one side."""
        return self.wanted.stop - 1 if side > 0 else self.wanted.start

    @property
    def clearance(self) -> Reals:
        """How far each level is from the nearest one that is not among these, roughly."""
        clearances = []
        for side in self.edge.sides:
            outermost = self.levels[::side][-1]
            guards_span = side * (outermost - self.levels[self.last(side)])
            clearances.append(side * (outermost - self.levels) + guards_span / 4)
        return np.min(clearances, axis=0)

    def factor(self, shift: float) -> Factorisation | ChainFactorisation:
        """The factors of the matrix − `shift`. All ranks of the pool must call it."""
        if isinstance(self.matrix, Chain):
            return ChainFactorisation(self.matrix, shift)
        return Factorisation(self.matrix, shift)

    def rest_inverse(self, shift: float) -> RestInverse | ValleyRest:
        """An approximate inverse of H − `shift` on all that the coarse space leaves out."""
        if isinstance(self.space, EnvelopeSpace):
            return ValleyRest(self.space, shift)
        return RestInverse(self.space, shift)

    def in_plane_waves(self, which: slice | list[int]) -> Complexes:
        """Some of these states, in the exact basis."""
        flat = self.space.expand(self.vectors[:, which])
        return self.space.frame.to_exact(flat).astype(np.complex128, copy=False)


def depth_indices(filled: int, size: int, depth: dict[int, int]) -> range:
    """The indices of the levels that lie up to `depth[side]` from the gap of a coarse matrix."""
    return range(max(filled - depth.get(-1, 0), 0), min(filled + depth.get(1, 0), size))


def cluster_depth(states: CoarseStates, side: int, width: float) -> int:
    """How many levels of one side lie within `width` beyond the last wanted one, or before it."""
    last = states.levels[states.last(side)]
    near = int((side * (states.levels - last) < width).sum())
    count = states.indices.start + near if side > 0 else states.indices.stop - near
    if near == len(states.levels):
        count = states.factor(last + side * width).levels_below
    return side * (count - states.space.valence_size)
