"""A dense Hermitian matrix whose rows are spread over the ranks of a pool."""

from dataclasses import dataclass

import numpy as np

from pepm.arrays import Complexes, Integers
from pepm.parallel.communicator import Communicator


@dataclass(frozen=True)
class RowMatrix:
    rows: (
        Complexes  # [local row, column], in Fortran order: PETSc's own layout, so it is not copied
    )
    local_sizes: Integers  # rows on each rank
    comm: Communicator

    @property
    def size(self) -> int:
        return int(self.rows.shape[1])

    def share(self, rank: int) -> slice:
        """The rows that a rank holds."""
        start = int(self.local_sizes[:rank].sum())
        return slice(start, start + int(self.local_sizes[rank]))

    @property
    def local(self) -> slice:
        return self.share(self.comm.rank)

    def apply(self, vectors: Complexes) -> Complexes:
        return self.rows @ self.comm.join(vectors, self.local_sizes)

    def joined(self) -> Complexes:
        """All rows on each rank."""
        return self.comm.join(self.rows, self.local_sizes)

    def add_adjoint(self) -> None:
        """A ← A + A†, in place and a strip at a time."""
        comm, strip = self.comm, 256
        own = self.rows[:, self.local]
        for first in range(0, len(own), strip):
            band = slice(first, first + strip)
            total = own[first:, band] + own[band, first:].conj().T
            own[first:, band], own[band, first:] = total, total.conj().T
        # In round t, rank r meets rank t − r, so every pair meets once.
        for turn in range(comm.size):
            partner = (turn - comm.rank) % comm.size
            if partner != comm.rank:
                block = self.rows[:, self.share(partner)]
                theirs = np.empty(block.shape, np.complex128)
                comm.mpi.Sendrecv(np.ascontiguousarray(block.T), partner, 0, theirs, partner)
                block += theirs.conj()
