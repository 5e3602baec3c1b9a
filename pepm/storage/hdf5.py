"""Filling one HDF5 file from all ranks: through MPI-IO, or by way of rank 0."""

import os
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pepm.errors import PepmError
from pepm.outputs import write_errors
from pepm.parallel.communicator import Communicator
from pepm.parallel.launch import abort_on_failure
from pepm.records.per_k import BATCH_BYTES

SERIAL_HDF5 = "PEPM_SERIAL_HDF5"
Driver = Literal["serial", "mpio", "gather"]
Slab = tuple[str, tuple[Any, ...], Any]  # a dataset, a selection in it, and the values


def import_h5py(comm: Communicator) -> Any:
    """The h5py module, in its MPI build if there are several ranks."""
    if comm.size > 1:
        # Debian's h5py has two builds, and does not recognise every launcher.
        os.environ.setdefault("H5PY_ALWAYS_USE_MPI", "1")
    import h5py

    return h5py


def drivers_at_hand(comm: Communicator) -> list[Driver]:
    """The ways to write that these ranks might use, the best first. All ranks must call it."""
    has_mpi = import_h5py(comm).get_config().mpi
    if comm.size == 1:
        return ["serial"]
    can_share = has_mpi and os.environ.get(SERIAL_HDF5, "0") in ("", "0")
    return ["mpio", "gather"] if all(comm.collect(can_share)) else ["gather"]


def reserve(file: Any, name: str, shape: tuple[int, ...], dtype: Any) -> Any:
    """Make a dataset with its space. Under MPI-IO, that would later take all ranks at once."""
    import h5py

    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    return file.create_dataset(name, shape, dtype, dcpl=settings)


@dataclass(frozen=True)
class SharedFile:
    """A file at `draft` that all ranks write. They must all make each call.

    It is never locked: no other job knows its name, and many shared file systems cannot lock.
    """

    draft: Path
    name: Path  # by which messages call it
    comm: Communicator

    def on_root(self, work: Callable[[Any], None], mode: str = "r+") -> None:
        """Let rank 0 alone work on the open file."""
        with self.comm.shared_errors(), write_errors(self.name):
            if self.comm.rank == 0:
                with import_h5py(self.comm).File(self.draft, mode, locking=False) as file:
                    work(file)

    def fill(self, slabs: Iterator[Slab], driver: Driver) -> None:
        """Write each rank's slabs into datasets that have been reserved."""
        if driver == "mpio":
            self._fill_together(slabs)
            return
        self.on_root(lambda file: _fill(file, slabs))
        for arrived in _from_the_others(slabs, self.comm):
            self.on_root(lambda file: _fill(file, arrived))  # noqa: B023

    def _fill_together(self, slabs: Iterator[Slab]) -> None:
        """The writes are independent, so a rank with nothing to write holds nobody up."""
        comm = self.comm
        with abort_on_failure(comm, errors_are_shared=True):  # opening and closing wait for all
            with comm.shared_errors(), write_errors(self.name):
                file = import_h5py(comm).File(self.draft, "r+", driver="mpio", comm=comm.mpi)
            try:
                with comm.shared_errors(), write_errors(self.name):
                    _fill(file, slabs)
            except PepmError:
                with suppress(OSError, RuntimeError):
                    file.close()
                raise
            with comm.shared_errors(), write_errors(self.name):
                file.close()


def _fill(file: Any, slabs: Iterable[Slab]) -> None:
    for name, selection, values in slabs:
        file[name][selection] = values


def _from_the_others(slabs: Iterator[Slab], comm: Communicator) -> Iterator[list[Slab]]:
    """On rank 0, the other ranks' slabs, a few at a time. All ranks must call it."""
    for rank in range(1, comm.size):
        while True:
            batch = []
            size = 0
            with comm.shared_errors():
                while comm.rank == rank and size < BATCH_BYTES and (slab := next(slabs, None)):
                    batch.append(slab)
                    size += slab[2].nbytes
            if not comm.broadcast(bool(batch), rank):
                break
            yield comm.to_root(batch, rank)
