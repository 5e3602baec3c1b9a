"""Fourier transforms along z of vectors whose waves are spread over the ranks of a pool.

The data is shared out in three ways in turn: by fold (as the basis is), by rod (for the FFT), and
by slab of z (to mix the rods). No rank holds a whole vector in any of them.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft

from pepm.arrays import Complexes, put_rows
from pepm.hamiltonian.basis import Basis
from pepm.parallel.communicator import Communicator, shares

COLUMNS_AT_ONCE = 8  # bounds the memory of the grids
HEIGHTS_IN_A_MESSAGE = 1024


class RodTransform:
    """The transform between coefficients [this rank's wave, vector] and values Σ_l c_l exp(2πi (l −
    origin) z/L).
    """

    def __init__(self, basis: Basis, points: int, comm: Communicator, origin: int = 0) -> None:
        self.comm = comm
        self.points = points
        self.columns_at_once = COLUMNS_AT_ONCE if points < 5000 else COLUMNS_AT_ONCE // 2
        rod_shares = shares(len(basis.rods), comm.size)
        self._rods = np.diff(rod_shares)
        self._slabs = shares(points, comm.size)
        rod_owner = np.repeat(np.arange(comm.size), self._rods)[basis.rod]
        self._order = np.argsort(rod_owner, kind="stable")
        self._sent = np.bincount(rod_owner, minlength=comm.size)
        self._received = np.array(comm.collect(self._sent))[:, comm.rank]
        slots = (basis.rod - rod_shares[rod_owner]) * points + (
            basis.indices[:, 2] - origin
        ) % points
        self._slots = comm.exchange(slots[self._order, None], self._sent, self._received)[:, 0]

    def to_rods(self, vectors: Complexes) -> Complexes:
        """The values of vectors along z, as [this rank's rod, z, vector]."""
        rods = self._rods[self.comm.rank]
        width = vectors.shape[1]
        if self.comm.size > 1:
            vectors = self.comm.exchange(
                vectors.take(self._order, axis=0), self._sent, self._received
            )
        grid = np.zeros((rods * self.points, width), vectors.dtype)
        put_rows(grid, self._slots, vectors)
        grid = grid.reshape(rods, self.points, width)
        return scipy.fft.ifft(grid, axis=1, norm="forward", overwrite_x=True)

    def from_rods(self, grid: Complexes) -> Complexes:
        """The coefficients of such values, cut to the basis."""
        grid = scipy.fft.fft(grid, axis=1, norm="forward", overwrite_x=True)
        vectors = grid.reshape(-1, grid.shape[2]).take(self._slots, axis=0)
        if self.comm.size > 1:
            arrived = self.comm.exchange(vectors, self._received, self._sent)
            vectors = np.empty_like(arrived)
            put_rows(vectors, self._order, arrived)
        return vectors

    def through_slab(
        self, vectors: Complexes, change: Callable[[Complexes, int], None]
    ) -> Complexes:
        """Transform, let `change` alter the values, and transform back.

        It is given them as [rod, z, vector], for a run of this rank's z from a first one.
        """
        grid = self.to_rods(vectors)
        comm = self.comm
        width = vectors.shape[1]
        if comm.size == 1:
            change(grid, 0)
            return self.from_rods(grid)
        # A run at a time, so that the messages stay in the cache and add little memory.
        for first in range(0, np.diff(self._slabs).max(), HEIGHTS_IN_A_MESSAGE):
            starts = np.minimum(self._slabs[:-1] + first, self._slabs[1:])
            heights = np.minimum(self._slabs[1:] - starts, HEIGHTS_IN_A_MESSAGE)
            sent = len(grid) * heights
            received = self._rods * heights[comm.rank]
            parts = [grid[:, z : z + n] for z, n in zip(starts, heights, strict=True)]
            rows: Complexes = np.empty((sent.sum(), width), vectors.dtype)
            for part, packed in zip(parts, np.split(rows, np.cumsum(sent)[:-1]), strict=True):
                packed.reshape(part.shape)[...] = part
            rows = comm.exchange(rows, sent, received)
            change(rows.reshape(self._rods.sum(), heights[comm.rank], width), first)
            rows = comm.exchange(rows, received, sent)
            for part, packed in zip(parts, np.split(rows, np.cumsum(sent)[:-1]), strict=True):
                part[...] = packed.reshape(part.shape)
        return self.from_rods(grid)
