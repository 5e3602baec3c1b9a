"""Trying out all that it takes to write a result, before anything is solved."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pepm.errors import Interrupted
from pepm.outputs import draft_of, drafted, write_errors
from pepm.parallel.communicator import Communicator
from pepm.storage.hdf5 import Driver, SharedFile, drivers_at_hand, reserve
from pepm.storage.space import claim_quickly

_NUMBERS = 37  # for each rank. Neighbours then share a page, which a file system may get wrong


@dataclass(frozen=True)
class WayToWrite:
    """The best driver that works, and why a better one does not."""

    driver: Driver
    fault: str = ""


def way_to_write(path: Path, comm: Communicator, folder: Path | None = None) -> WayToWrite:
    """Write a small file beside `path` as a result would be written, and read it back.

    It raises `Interrupted` if no driver works. All ranks must call it.
    """
    *better, last = drivers_at_hand(comm)
    fault = ""
    for driver in better:
        try:
            _try(driver, path, comm, folder)
            return WayToWrite(driver)
        except Interrupted as error:
            fault = str(error)
    _try(last, path, comm, folder)
    return WayToWrite(last, fault)


def _try(driver: Driver, path: Path, comm: Communicator, folder: Path | None) -> None:
    numbers = 1.0 + np.arange(comm.size * _NUMBERS).reshape(comm.size, _NUMBERS)

    def compare(file: Any) -> None:
        if not np.array_equal(file["trial"][()], numbers):
            raise RuntimeError("what the ranks wrote was not read back")

    trial = comm.on_root(lambda: draft_of(path.resolve()))
    with drafted(trial, True, comm, folder) as draft:
        shared = SharedFile(draft, path, comm)
        shared.on_root(lambda file: reserve(file, "trial", numbers.shape, float), "w")
        shared.fill(iter([("trial", (comm.rank,), numbers[comm.rank])]), driver)
        shared.on_root(compare, "r")
    if comm.rank == 0:
        trial.unlink(missing_ok=True)


def try_the_space(
    path: Path, file_bytes: float, part_bytes: float, folder: Path, comm: Communicator
) -> None:
    """Take the space of a result and of each rank's share of its checkpoint, and give it back.

    That shows a quota, or a limit on a file's size, which a disk's free space does not. It raises
    `Interrupted`. All ranks must call it.
    """
    with (
        _held(path, file_bytes * (comm.rank == 0), folder, comm),
        _held(folder, part_bytes / comm.size, folder, comm),
    ):
        pass


@contextmanager
def _held(name: Path, size: float, folder: Path, comm: Communicator) -> Iterator[None]:
    trial = draft_of(folder / "space")
    try:
        with comm.shared_errors(), write_errors(name):
            if size and not claim_quickly(trial, int(size)):
                os.truncate(trial, int(size))
        yield
    finally:
        with suppress(OSError):
            trial.unlink()
