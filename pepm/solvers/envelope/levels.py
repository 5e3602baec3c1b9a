"""The levels of a chain that have given indices, by block shift-invert with a moving shift."""

import logging

import numpy as np
import scipy

from pepm.arrays import Complexes, Numbers, Reals
from pepm.parallel.signals import stop_if_asked
from pepm.solvers.envelope.chain import Chain, ChainFactorisation
from pepm.solvers.states import Eigenpairs
from pepm.solvers.subspace import orthonormalise

SPARE = 2  # vectors in the block besides the wanted ones
BLOCKS = 4  # of the Krylov space that is built for each shift
MOST_ROUNDS = 30
STRAY_LEVELS = 4  # so many that are not wanted may lie between the shift and the wanted ones

log = logging.getLogger(__name__)


def factor_among(chain: Chain, indices: range, shift: float) -> ChainFactorisation:
    """Bisect from a guess, until the shift lies among the levels with these indices."""
    low = -np.inf
    high = np.inf
    step = 0.03
    while True:
        factor = ChainFactorisation(chain, shift)
        if indices.start <= factor.levels_below <= indices.stop or high - low < 1e-7:
            return factor
        low, high = (shift, high) if factor.levels_below < indices.start else (low, shift)
        shift = float(np.clip((low + high) / 2, shift - step, shift + step))
        step *= 2


def side_levels(
    factor: ChainFactorisation, indices: range, side: int, guards: int, floor: float
) -> Eigenpairs:
    """The levels with these indices, which run from the gap to one side. The shift is near them.

    They only steer the exact solver. So their residuals need only be small beside the range that
    the outermost `guards` of them span, or beside `floor`. All ranks of the pool must call it.
    """
    chain = factor.matrix
    rows = chain.orbitals * (chain.own.stop - chain.own.start)
    block = np.empty((rows, 0), np.result_type(chain.phase, float))
    for turn in range(MOST_ROUNDS):
        first = min(indices.start, factor.levels_below)
        below, above = factor.levels_below - first, max(indices.stop - factor.levels_below, 0)
        below += SPARE * (side < 0)
        above += SPARE * (side > 0)
        if below + above > block.shape[1]:
            random = np.random.default_rng([turn, chain.comm.rank])
            block = np.hstack(
                [block, random.standard_normal((rows, below + above - block.shape[1]))]
            )
        levels, block, residuals = _nearest(factor, block, below, above)
        own = indices.start - (factor.levels_below - below) + np.arange(len(indices))
        outwards = own[::side]
        heights = side * levels[outwards]
        last = heights[max(len(own) - guards - 1, 0)]
        enough = 0.02 * (heights[-1] - last + floor) + 0.1 * np.abs(heights - last)
        unfinished = chain.comm.broadcast(residuals[outwards] > enough)
        if not unfinished.any():
            break
        # Move to just before the first level that has not settled.
        place = int(unfinished.argmax())
        height = heights[place] - max(2 * residuals[outwards[place]], floor / 10)
        height = max(height, (heights[place] + heights[place - 1]) / 2) if place else height
        distance = side * (levels[outwards[place]] - factor.shift)
        if chain.comm.broadcast(
            not 0 < distance < 3 * (heights[place] - height) + (heights[-1] - heights[place])
        ):
            factor = _moved(factor, side * height, indices)
    log.debug("coarse levels in %d rounds", turn + 1)
    return Eigenpairs(levels[own], block[:, own])


def _moved(factor: ChainFactorisation, shift: float, indices: range) -> ChainFactorisation:
    """The factors at this shift, or at one on the way there that has passed few stray levels."""
    for share in (1, 0.99, 0.9, 0.5):
        trial = ChainFactorisation(factor.matrix, factor.shift + share * (shift - factor.shift))
        if indices.start - STRAY_LEVELS <= trial.levels_below <= indices.stop + STRAY_LEVELS:
            return trial
    return factor


def _nearest(
    factor: ChainFactorisation, block: Numbers, below: int, above: int
) -> tuple[Reals, Numbers, Reals]:
    """The levels next to the shift on both sides, with their vectors and residual norms."""
    comm = factor.comm
    space = images = block[:, :0]
    for _ in range(BLOCKS):
        stop_if_asked(comm)
        new = orthonormalise(block, space, comm)
        if not new.shape[1]:
            break
        block = factor.solve(new)
        space, images = np.hstack([space, new]), np.hstack([images, block])
    projected = comm.overlap(space, images)
    axes = comm.on_root(lambda: np.linalg.eigh(projected)[1])  # ascending in 1/(E − σ)
    chosen: Complexes = np.hstack([axes[:, :below], axes[:, axes.shape[1] - above :]])
    return rayleigh_ritz(factor.matrix, images @ (chosen / comm.norms(images @ chosen)))


def rayleigh_ritz(chain: Chain, vectors: Numbers) -> tuple[Reals, Numbers, Reals]:
    """The best levels in the span of some vectors, with their own vectors and residual norms."""
    comm = chain.comm
    images = chain.apply(vectors)
    projected, gram = comm.overlap(vectors, images), comm.overlap(vectors, vectors)
    levels, turn = comm.on_root(lambda: scipy.linalg.eigh(projected, gram))
    vectors = vectors @ turn
    return levels, vectors, comm.norms(images @ turn - vectors * levels)
