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
from pepm.solvers.subspace import one_of_each_pair, orthonormalise

NEARBY = 3  # states beyond those being refined, on each side, that outlive a restart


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
    partners: Callable[[Numbers], Numbers] | None = None,
) -> Iterate:
    """Improve orthonormal `start` vectors, of which `below` are to lie under the anchor.

    `unfinished(energies, residual norms)` says which states need more work, and
    `precondition(residuals, energies, which)` gives their corrections. If H has Kramers pairs,
    `partners` gives each vector's, and only one of each pair is worked on.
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

    def add(block: Numbers, image: Numbers) -> None:
        nonlocal size
        added = slice(size, size + block.shape[1])
        size = added.stop
        space[:, added] = block
        images[:, added] = image
        for matrix, right in ((first, block), (second, image)):
            columns = comm.overlap(images[:, :size], right)
            matrix[:size, added] = columns
            matrix[added, :size] = adjoint(columns)

    def add_partners(block: Numbers, image: Numbers) -> None:
        """They need no product with H. Those that are nearly in the space already are left out."""
        along = comm.overlap(space[:, :size], block)
        block -= space[:, :size] @ along
        image -= images[:, :size] @ along
        gram = comm.overlap(block, block)
        weights, axes = comm.on_root(lambda: np.linalg.eigh(gram))
        kept = axes[:, weights > 1e-2] / np.sqrt(weights[weights > 1e-2])
        add(block @ kept, image @ kept)

    if partners:
        new = start.compress(one_of_each_pair(start, partners, comm), axis=1)
    for iteration in range(max_iterations + 1):
        stop_if_asked(comm)
        image = operator(new) - anchor * new
        add(new, image)
        if partners:
            add_partners(partners(new), partners(image))
        del image
        offsets, current, nearby = comm.on_root(
            lambda: _extract(first[:size, :size], second[:size, :size], below, count)  # noqa: B023
        )
        residuals = images[:, :size] @ current
        residuals -= space[:, :size] @ (current * offsets)
        energies = anchor + offsets
        norms = comm.norms(residuals)
        active = comm.broadcast(unfinished(energies, norms))
        if iteration == max_iterations or not active.any():
            del residuals
            break
        if partners:
            own = residuals.compress(active, axis=1)
            active[active.copy()] = one_of_each_pair(own, partners, comm)
            del own
        residuals = residuals.compress(active, axis=1)
        corrections = precondition(residuals, energies, active)
        del residuals
        if size + (2 if partners else 1) * corrections.shape[1] > room:
            # With the last step's vectors and the next few states, a restart loses little speed.
            previous = np.pad(previous, ((0, size - len(previous)), (0, 0)))
            kept = comm.broadcast(np.linalg.qr(np.hstack([current, previous, nearby]))[0])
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
    vectors = space[:, :size] @ current
    errors = images[:, :size] @ current - vectors * offsets
    return Iterate(energies, vectors, errors, norms, iteration)


def _extract(
    first: Complexes, second: Complexes, below: int, count: int
) -> tuple[Reals, Complexes, Complexes]:
    """E − anchor and the coefficients of the best `count` states, and those of the next few."""
    _, harmonic = scipy.linalg.eigh(first, second)  # ascending in 1/(E − anchor)
    chosen = np.hstack([harmonic[:, :below], harmonic[:, len(first) - count + below :]])
    chosen = np.linalg.qr(chosen)[0]
    offsets, rotation = np.linalg.eigh(adjoint(chosen) @ first @ chosen)
    others = harmonic[:, below : len(first) - count + below]
    nearby = [others[:, :NEARBY]] * (below > 0) + [others[:, NEARBY:][:, -NEARBY:]] * (
        below < count
    )
    return offsets, chosen @ rotation, np.hstack(nearby)
