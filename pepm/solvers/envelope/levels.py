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
FIRST_STEP_EV = 0.03
STRAY_LEVELS = 4  # so many that are not wanted may lie between the shift and the wanted ones

log = logging.getLogger(__name__)


def factors_in_gap(
    chain: Chain, filled: int, shift: float, floor: float
) -> dict[int, ChainFactorisation]:
    """For each side, factors at a shift in the gap that lies nearer to that side than to the other.

    The gap has `filled` levels below it, and the search begins at `shift`. A gap that is narrower
    than `floor` is not resolved.
    """
    beyond = {-1: -np.inf, 1: np.inf}  # the nearest shifts that are known to lie in the bands
    inside: dict[int, ChainFactorisation] = {}
    step = FIRST_STEP_EV
    while True:
        factor = ChainFactorisation(chain, shift)
        if band := int(np.sign(factor.levels_below - filled)):
            beyond[band] = shift
        for side in () if band else (-1, 1):
            if side not in inside or side * (shift - inside[side].shift) > 0:
                inside[side] = factor
        if beyond[1] - beyond[-1] < floor:
            return inside or dict.fromkeys(beyond, factor)
        if inside:
            side = max(beyond, key=lambda each: abs(beyond[each] - inside[each].shift))
            shift = inside[side].shift
            if abs(beyond[side] - shift) <= inside[1].shift - inside[-1].shift:
                return inside
        else:
            side = -band
        shift = float(np.clip((shift + beyond[side]) / 2, shift - step, shift + step))
        step *= 1.6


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
    vectors = images @ chosen
    return rayleigh_ritz(factor.matrix, vectors / comm.norms(vectors))


def rayleigh_ritz(chain: Chain, vectors: Numbers) -> tuple[Reals, Numbers, Reals]:
    """The best levels in the span of some vectors, with their own vectors and residual norms."""
    comm = chain.comm
    images = chain.apply(vectors)
    projected, gram = comm.overlap(vectors, images), comm.overlap(vectors, vectors)
    levels, turn = comm.on_root(lambda: scipy.linalg.eigh(projected, gram))
    vectors = vectors @ turn
    return levels, vectors, comm.norms(images @ turn - vectors * levels)
