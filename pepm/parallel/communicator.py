"""The collective operations that pepm uses, on an MPI communicator or on one process."""

from __future__ import annotations

import pickle
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from pepm.arrays import Complexes, Integers, Numbers, Reals, overlap
from pepm.errors import PepmError

Value = TypeVar("Value")
Array = TypeVar("Array", bound=NDArray[Any])
LARGEST_MESSAGE = 2**28  # bytes


class Communicator:
    """A group of ranks. Without an mpi4py communicator it is one process, and needs no MPI.

    All of its ranks must call each method, except for `share_of`.
    """

    def __init__(self, mpi: Any = None) -> None:
        self.mpi = mpi
        self.rank: int = 0 if mpi is None else mpi.Get_rank()
        self.size: int = 1 if mpi is None else mpi.Get_size()

    @cached_property
    def _for_any_size(self) -> Any:
        """mpi4py's plain messages end at 2 GiB."""
        from mpi4py.util import pkl5

        return pkl5.Intracomm(self.mpi)

    def share_of(self, total: int) -> slice:
        """The consecutive items that fall to this rank, of so many in all."""
        ends = shares(total, self.size)
        return slice(int(ends[self.rank]), int(ends[self.rank + 1]))

    def sum(self, local: Array) -> Array:
        """The sum of every rank's array, on every rank."""
        if self.size == 1:
            return local
        total: Any = np.empty(local.shape, local.dtype)
        self.mpi.Allreduce(np.ascontiguousarray(local), total)
        return total

    def overlap(self, left: Numbers, right: Numbers) -> Numbers:
        """A†B for columns whose rows are spread over the ranks."""
        return self.sum(overlap(left, right))

    def norms(self, columns: Complexes) -> Reals:
        """The length of each column whose rows are spread over the ranks."""
        parts = np.ascontiguousarray(columns).view(columns.real.dtype)
        squares = (parts.T @ parts).diagonal() if parts.shape[1] < 32 else (parts**2).sum(axis=0)
        return np.sqrt(
            self.sum(squares.reshape(-1, columns.itemsize // parts.itemsize).sum(axis=1))
        )

    def broadcast(self, value: Any, root: int = 0) -> Any:
        """The value that the rank `root` has, on every rank."""
        return value if self.size == 1 else self._for_any_size.bcast(value, root)

    def fill_from(self, root: int, array: Array) -> Array:
        """Broadcast an array in place, which is quicker. Every rank gives a contiguous one of its
        shape.
        """
        if self.size > 1:
            self.mpi.Bcast(array, root)
        return array

    def collect(self, value: Value) -> list[Value]:
        """Every rank's value, on every rank. Together they must be well under 2 GiB."""
        return [value] if self.size == 1 else self.mpi.allgather(value)

    def collect_large(self, value: Value) -> list[Value]:
        """The same for values of any size."""
        if self.size == 1:
            return [value]
        packed = pickle.dumps(value, pickle.HIGHEST_PROTOCOL)
        if sum(self.collect(len(packed))) < LARGEST_MESSAGE:
            return list(map(pickle.loads, self.collect(packed)))
        del packed
        return [self.broadcast(value, root) for root in range(self.size)]

    def to_root(self, value: Any, source: int) -> Any:
        """Send the value of the rank `source` to rank 0. The other ranks keep their own."""
        if source != 0 and self.rank == source:
            self._for_any_size.send(value, 0)
        is_arriving = source != 0 and self.rank == 0
        return self._for_any_size.recv(source=source) if is_arriving else value

    def barrier(self) -> None:
        """Wait until every rank has come here."""
        if self.size > 1:
            self.mpi.Barrier()

    def on_root(self, compute: Callable[[], Value]) -> Value:
        """Run `compute` on rank 0 alone; every rank gets its value, or raises its `PepmError`.

        Small eigenproblems go through here too: ranks that each solved their own copy could pick
        different vectors for a degenerate level.
        """
        value = None
        with self.shared_errors():
            if self.rank == 0:
                value = compute()
        return self.broadcast(value)

    @contextmanager
    def shared_errors(self) -> Iterator[None]:
        """If any rank raises a `PepmError` inside, raise it on all. Nothing inside may
        communicate.
        """
        failure = None
        try:
            yield
        except PepmError as error:
            failure = error
        for shared in self.collect(failure):
            if shared is not None:
                raise shared

    def exchange(self, rows: Array, sent: Integers, received: Integers) -> Array:
        """Send the next `sent[r]` rows to each rank r; return those received, in rank order."""
        if self.size == 1:
            return rows
        width = rows.shape[1]
        arrived: Any = np.empty((received.sum(), width), rows.dtype)
        self.mpi.Alltoallv([np.ascontiguousarray(rows), sent * width], [arrived, received * width])
        return arrived

    def join(self, rows: Complexes, counts: Sequence[int] | Integers) -> Complexes:
        """The rows of all ranks, in rank order, on every rank. Rank r has `counts[r]` of them."""
        if self.size == 1:
            return rows
        whole = np.empty((sum(counts), rows.shape[1]), rows.dtype)
        self.mpi.Allgatherv(np.ascontiguousarray(rows), [whole, np.array(counts) * rows.shape[1]])
        return whole

    def by_columns(
        self, work: Callable[[Numbers], Numbers], rows: Numbers, counts: Integers
    ) -> Numbers:
        """Let `work` change whole columns, each on one rank, and return them spread by rows again.

        Rank r has `counts[r]` of the rows.
        """
        if self.size == 1:
            return work(rows)
        whole = self.whole_columns(rows, counts)
        changed = work(whole) if whole.shape[1] else whole
        widths = np.diff(shares(rows.shape[1], self.size))
        arrived = self.exchange(
            changed.reshape(-1, 1), counts * widths[self.rank], len(rows) * widths
        )
        parts = np.split(arrived, len(rows) * np.cumsum(widths)[:-1])
        return np.hstack([x.reshape(len(rows), n) for x, n in zip(parts, widths, strict=True)])

    def whole_columns(self, rows: Numbers, counts: Integers) -> Numbers:
        """This rank's `share_of` the columns, with the rows of all ranks."""
        if self.size == 1:
            return rows
        ends = shares(rows.shape[1], self.size)
        packed = np.concatenate([part.ravel() for part in np.split(rows, ends[1:-1], axis=1)])
        widths = np.diff(ends)
        arrived = self.exchange(packed[:, None], len(rows) * widths, counts * widths[self.rank])
        return arrived.reshape(counts.sum(), widths[self.rank])

    @contextmanager
    def split(self, group: int) -> Iterator[Communicator]:
        """Yield a communicator of the ranks that name the same group."""
        part = None if self.size == 1 else self.mpi.Split(group, self.rank)
        try:
            yield Communicator(part)
        finally:
            if part is not None:
                part.Free()


SERIAL = Communicator()


def shares(total: int, parts: int) -> Integers:
    """The `parts + 1` boundaries that cut `total` items into nearly equal runs."""
    return -(-np.arange(parts + 1) * total // parts)
