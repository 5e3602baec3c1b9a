"""The check that refined states have the band indices that the coarse problem gives them.

Let Ψ be the refined states, Θ their levels, and r = HΨ − ΨΘ. By Haynsworth's theorem, H has as
many levels below an energy E as Θ has, plus the negative levels of the Schur complement

    S = Q (H − E) Q − r (Θ − E)⁻¹ r†,   Q = 1 − ΨΨ†.

That holds however rough the guard states are. S is compared with a preconditioner, whose negative
directions are known from the coarse matrix.
"""

import numpy as np

from pepm.arrays import Complexes, Reals
from pepm.parallel.signals import stop_if_asked
from pepm.solvers.cluster import ClusterPreconditioner
from pepm.solvers.coarse_states import CoarseStates
from pepm.solvers.davidson import Iterate
from pepm.solvers.embedding import BasisEmbedding
from pepm.solvers.inertia import same_inertia
from pepm.solvers.preconditioner import Preconditioner
from pepm.solvers.shifts import Preconditioners
from pepm.solvers.subspace import noise


def count_agrees(
    coarse: CoarseStates,
    inverses: Preconditioners,
    embedding: BasisEmbedding,
    exact: Iterate,
    side: int,
    aim: float,
    error: float,
    most: int,
) -> tuple[bool, int]:
    """Whether no level was missed up to the last wanted one of a side, and the steps that took.

    A level within `aim` of that one counts as the same level. `error` is that of the coarse levels.
    All ranks of the pool must call it.
    """
    comm = embedding.comm
    last = coarse.last(side)
    energy = _clear_of(exact.energies, exact.energies[last] - side * aim, side, aim)
    offsets = exact.energies - energy
    plain = inverses.plain(last)
    if not _leaves_out_none(coarse, plain):
        plain = inverses.plain(last, coarse.levels[last] - side * aim)
    inverse: Preconditioner | ClusterPreconditioner = plain
    sweeps, error = inverses.clusters.get(side, (0, error))
    if sweeps:
        # The untracked levels of a cluster have the coarse error of the outermost guard.
        inverse = inverses.of_cluster(side, (coarse.levels - offsets)[::side][-1])
        if not _leaves_out_none(coarse, inverse):
            inverse = inverses.of_cluster(side)
    if not (_leaves_out_none(coarse, inverse) and plain.rest.keeps_count):
        return False, 0
    # On Ψ itself, S and the preconditioner are both given these levels.
    distances = side * (np.abs(offsets) + inverses.clearance[last] + error)[:, None]
    tracked = _turned_like(coarse, exact.vectors[: embedding.shared])
    precondition = inverse.operator(embedding, tracked, lambda x: x / distances, energy)
    both = np.asfortranarray(np.hstack([exact.vectors, exact.errors]))
    steps = 0

    def product(x: Complexes) -> Complexes:
        nonlocal steps
        steps += 1 + 2 * sweeps
        stop_if_asked(comm)
        y = precondition(x)
        a, b = np.split(comm.overlap(both, y), 2)
        along = np.vstack([(distances - offsets[:, None]) * a - b, -a - b / offsets[:, None]])
        return embedding.apply(y) - energy * y + both @ along

    return same_inertia(product, noise(len(both), 0, comm), comm, most), steps


def _clear_of(levels: Reals, energy: float, side: int, aim: float) -> float:
    """This energy, or one a little further out, at which Θ − E is not nearly singular."""
    trials = energy + side * aim * np.linspace(0, 0.5, 6)
    return float(trials[np.minimum(np.abs(trials[:, None] - levels).min(axis=1), aim / 2).argmax()])


def _leaves_out_none(coarse: CoarseStates, inverse: Preconditioner | ClusterPreconditioner) -> bool:
    """Whether just the levels before the tracked ones lie below the shift, besides tracked ones."""
    tracked_below = int((coarse.levels < inverse.factor.shift).sum())
    return inverse.factor.levels_below - tracked_below == coarse.indices.start


def _turned_like(coarse: CoarseStates, exact: Complexes) -> Complexes:
    """The coarse states, turned so that the i-th stands for the i-th exact one."""
    space = coarse.space
    overlaps = space.comm.overlap(coarse.vectors, space.restrict(space.frame.to_flat(exact)))
    left, _, right = space.comm.on_root(lambda: np.linalg.svd(overlaps))
    return coarse.vectors @ (left @ right)
