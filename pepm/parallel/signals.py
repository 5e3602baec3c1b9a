"""Noting a request to stop, so that a job can stop where all its ranks agree to.

The request is SIGTERM or SIGUSR1, or a file. Not every mpirun passes signals on, so job scripts use
the file.
"""

import os
import signal
import threading
import time
from typing import TYPE_CHECKING

from pepm.errors import Stopped

if TYPE_CHECKING:
    from pepm.parallel.communicator import Communicator

STOP = threading.Event()
STOP_FILE = "PEPM_STOP_FILE"
LOOK_SECONDS = 1.0  # between a rank's looks for that file
_watched: dict[str, float] = {}  # the file, with the time of the next look


def listen() -> None:
    """Note those requests from now on. Only the command line does this."""
    for name in ("SIGTERM", "SIGUSR1"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), lambda *_: STOP.set())
    if path := os.environ.get(STOP_FILE):
        _watched[path] = 0


def is_asked_to_stop(comm: "Communicator") -> bool:
    """Whether any rank has had the request. All ranks must call it."""
    for path, due in _watched.items():
        if comm.rank == 0 and (now := time.monotonic()) > due:
            _watched[path] = now + LOOK_SECONDS
            if os.path.exists(path):
                STOP.set()
    return any(comm.collect(STOP.is_set()))


def stop_if_asked(comm: "Communicator") -> None:
    """Raise `Stopped` on every rank, if any has had the request. All ranks must call it."""
    if is_asked_to_stop(comm):
        raise Stopped("stopped by a signal.")
