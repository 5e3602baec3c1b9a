"""Orthonormal and random blocks of vectors whose rows are spread over a pool."""

from collections.abc import Callable

import numpy as np

from pepm.arrays import Booleans, Complexes, adjoint
from pepm.parallel.communicator import Communicator


def orthonormalise(block: Complexes, against: Complexes, comm: Communicator) -> Complexes:
    """An orthonormal basis of what `block` adds to the orthonormal columns `against`."""
    for _ in range(3):
        along = comm.overlap(against, block)
        block = block - against @ along
        gram = comm.overlap(block, block)
        lengths = np.sqrt(gram.diagonal().real + (np.abs(along) ** 2).sum(axis=0) + 1e-300)
        scaled = gram / lengths / lengths[:, None]
        weights, axes = comm.on_root(lambda scaled=scaled: np.linalg.eigh(scaled))  # type: ignore[misc]
        kept = weights > 1e-13
        block = block @ (axes[:, kept] / np.sqrt(weights[kept]) / lengths[:, None])
        if weights[kept].min(initial=1) > 1e-2:  # little cancelled, so rounding did not grow
            break
    return block


def noise(rows: int, seed: int, comm: Communicator) -> Complexes:
    """One column of independent complex normal numbers of unit variance."""
    parts = np.random.default_rng([seed, comm.rank]).standard_normal((rows, 2))
    return parts.view(np.complex128) / np.sqrt(2)


def one_of_each_pair(
    block: Complexes, partners: Callable[[Complexes], Complexes], comm: Communicator
) -> Booleans:
    """Few columns that, with their Kramers `partners`, nearly span all columns of a block."""
    units = block.astype(np.complex64)
    units /= comm.norms(block).astype(np.float32)
    same, across = comm.overlap(units, units), comm.overlap(units, partners(units))
    gram = np.block([[same, across], [adjoint(across), same.conj()]])
    count = block.shape[1]

    def choose() -> Booleans:
        chosen = np.zeros(count, bool)
        while (left := gram.diagonal().real[:count]).max() > 0.1:
            best = int(left.argmax())
            chosen[best] = True
            for column in (best, count + best):
                gram[...] -= np.outer(gram[:, column], gram[column] / gram[column, column])
        return chosen

    return comm.on_root(choose)
