"""The levels of a coarse problem that stand for the wanted ones.

There are two kinds of coarse problem. One is in envelope functions (envelope/), and the other in
the Bloch states of an energy window (window.py).
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from pepm.arrays import Complexes, Integers, Reals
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
# Shifts this close share their inverse on the rest: for a window, and for an envelope model.
SAME_REST_EV = {CoarseSpace: 0.15, EnvelopeSpace: 0.6}
NEAR_EV = 0.02  # a level further from the wanted ones is not mistaken for one


@dataclass(frozen=True)
class CoarseStates:
    """The wanted eigenpairs of a coarse matrix, with guard states beyond them."""

    space: CoarseSpace | EnvelopeSpace
    matrix: RowMatrix | Chain
    edge: Edge
    indices: range  # in the spectrum of `matrix`
    levels: Reals
    vectors: Complexes
    # The inverses on the rest of this space that have been made so far.
    rests: list[RestInverse | ValleyRest] = field(default_factory=list)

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

    def rest_near(self, shift: float) -> RestInverse | ValleyRest:
        """An approximate inverse of H − `shift` on all that the coarse space leaves out."""
        for rest in self.rests:
            if abs(rest.shift - shift) < SAME_REST_EV[type(self.space)]:
                return rest
        if isinstance(self.space, EnvelopeSpace):
            self.rests.append(ValleyRest(self.space, shift))
        else:
            self.rests.append(RestInverse(self.space, shift))
        return self.rests[-1]

    @cached_property
    def _perturbed(self) -> tuple[Integers, Reals, Reals]:
        """Some states, their exact levels by perturbation theory, and what they gain from the rest.

        Where the gap is closed, states of both kinds are mixed, so all of them are taken.
        """
        frame = self.space.frame
        comm = self.space.comm
        which = np.arange(len(self.levels))
        if len(self.edge.sides) == 1:
            [side] = self.edge.sides
            guards = which[self.last(side) :: side]
            near = guards[np.abs(self.levels[guards] - self.levels[guards[0]]) < NEAR_EV]
            which = np.unique(near[[0, -1]])
        levels, gains = [], []
        for some in np.array_split(which, 1 + len(which) // 8):
            states = self.in_plane_waves(list(some))
            states /= comm.norms(states)
            images = frame.exact.apply(states)
            means = comm.overlap(states, images).diagonal().real
            flat = frame.to_flat(images - means * states)
            changes = self.rest_near(self.levels[some[0]]).apply(flat, None)
            gains.append(np.abs(comm.overlap(flat, changes).diagonal()))
            levels.append(means - gains[-1])
        return comm.broadcast((which, np.hstack(levels), np.hstack(gains)))

    @cached_property
    def error(self) -> float:
        """The largest error of the levels near the last wanted ones, in eV.

        It is at least what a level gains from the rest. All ranks of the pool must ask for it.
        """
        which, levels, gains = self._perturbed
        near = np.abs(levels - np.clip(levels, *self.levels[self.wanted][[0, -1]])) < NEAR_EV
        near |= np.isin(which, [self.last(side) for side in self.edge.sides])
        return float(np.maximum(np.abs(levels - self.levels[which]), gains)[near].max())

    @cached_property
    def anchor(self) -> tuple[float, int]:
        """An energy that is clear of the exact levels, and how many of these lie below it."""
        if self.edge.mid_gap is not None:
            return self.edge.mid_gap, int((self.levels < self.edge.mid_gap).sum())
        levels = np.sort(self._perturbed[1])
        widest = int(np.diff(levels).argmax())
        return float(levels[widest : widest + 2].mean()), widest + 1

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
