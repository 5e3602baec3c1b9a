"""Block Davidson iteration for the levels next to a given energy.

States are extracted as harmonic Ritz vectors. The n-th harmonic value on either side of the anchor
is never nearer to it than the n-th true level, so no spurious level can appear in the gap.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from pepm.arrays import Booleans, Complexes, Numbers, Reals, adjoint
from pepm.parallel.communicator import Communicator
from pepm.parallel.machine import require_memory
from pepm.parallel.signals import stop_if_asked
from pepm.solvers.subspace import orthonormalise


def search_space(states: int) -> int:
    """The number of vectors that the search space holds, when so many states are refined."""
    return max(4 * states, states + 30)


@dataclass(frozen=True)
class Iterate:
    """The states at the end of the iteration, with their residual norms in eV."""

    energies: Reals
    vectors: Numbers
    errors: Numbers  # Hψ − Eψ
    residuals: Reals
    iterations: int


def refine(
    operator: Callable[[Numbers], Numbers],
    comm: Communicator,
    start: Numbers,
    anchor: float,
    below: int,
    unfinished: Callable[[Reals, Reals], Booleans],
    precondition: Callable[[Numbers, Reals, Booleans], Numbers],
    max_iterations: int,
) -> Iterate:
    """Improve orthonormal `start` vectors, of which `below` are to lie under the anchor.

    `unfinished(energies, residual norms)` says which states need more work, and
    `precondition(residuals, energies, which)` gives their corrections.
    """
    count = start.shape[1]
    room = search_space(count)
    require_memory((2 * room / count + 6) * start.nbytes, f"refining {count} states together", comm)
    space = np.empty((len(start), room), start.dtype, order="F")  # V
    images = np.empty_like(space)  # W = (H − anchor) V
    first = np.zeros((room, room), start.dtype)  # V†W
    second = np.zeros_like(first)  # W†W
    previous: Numbers = np.empty((0, 0), start.dtype)
    size = 0
    new = start
    for iteration in range(max_iterations + 1):
        stop_if_asked(comm)
        added = slice(size, size + new.shape[1])
        size = added.stop
        image = operator(new) - anchor * new
        space[:, added] = new
        images[:, added] = image
        for matrix, block in ((first, new), (second, image)):
            columns = comm.overlap(images[:, :size], block)
            matrix[:size, added] = columns
            matrix[added, :size] = adjoint(columns)

        del block, image
        offsets, current = comm.on_root(
            lambda: _extract(first[:size, :size], second[:size, :size], below, count)  # noqa: B023
        )
        residuals = images[:, :size] @ current
        residuals -= space[:, :size] @ (current * offsets)
        energies = anchor + offsets
        norms = comm.norms(residuals)
        active = comm.broadcast(unfinished(energies, norms))
        if iteration == max_iterations or not active.any():
            break
        corrections = precondition(residuals.compress(active, axis=1), energies, active)
        if size + corrections.shape[1] > room:
            # The last step's vectors stay too: with them, a restart loses little speed.
            previous = np.pad(previous, ((0, size - len(previous)), (0, 0)))
            kept = comm.broadcast(np.linalg.qr(np.hstack([current, previous]))[0])
            for block in (space, images):
                block[:, : kept.shape[1]] = (kept.T @ block[:, :size].T).T
            for matrix in (first, second):
                matrix[: kept.shape[1], : kept.shape[1]] = (
                    adjoint(kept) @ matrix[:size, :size] @ kept
                )
            size = kept.shape[1]
            current = adjoint(kept) @ current
        new = orthonormalise(corrections, space[:, :size], comm)
        previous = current
        del corrections
        if new.shape[1] == 0:
            break
    return Iterate(energies, space[:, :size] @ current, residuals, norms, iteration)


def _extract(
    first: Complexes, second: Complexes, below: int, count: int
) -> tuple[Reals, Complexes]:
    """E − anchor and the coefficients of the best `count` states in the search space."""
    _, harmonic = scipy.linalg.eigh(first, second)  # ascending in 1/(E − anchor)
    chosen = np.hstack([harmonic[:, :below], harmonic[:, len(first) - count + below :]])
    chosen = np.linalg.qr(chosen)[0]
    offsets, rotation = np.linalg.eigh(adjoint(chosen) @ first @ chosen)
    return offsets, chosen @ rotation
