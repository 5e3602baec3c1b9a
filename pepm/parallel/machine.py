"""Each rank's share of its node: cores and memory."""

import ctypes
import os
import socket
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import psutil
from threadpoolctl import ThreadpoolController

from pepm.errors import PepmError
from pepm.parallel.communicator import Communicator

MEMORY_LIMIT = "PEPM_MEMORY_GB"


@dataclass(frozen=True)
class Seat:
    """Where a rank runs."""

    node: str
    cores: frozenset[int]
    free_bytes: float  # on its node, for all the ranks there
    own_limit_bytes: float  # for this process alone


def seats(comm: Communicator) -> list[Seat]:
    """The seat of every rank. All ranks must call it."""
    affinity = getattr(os, "sched_getaffinity", lambda _: range(os.cpu_count() or 1))
    seat = Seat(socket.gethostname(), frozenset(affinity(0)), free_memory(), _address_space())
    return comm.collect(seat)


def core_share(everyone: list[Seat], rank: int) -> int:
    """How many cores a rank has to itself, if it shares each evenly with those who may use it."""
    mine = everyone[rank]
    users = Counter(core for seat in everyone if seat.node == mine.node for core in seat.cores)
    return max(1, int(sum(1 / users[core] for core in mine.cores) + 1e-9))


@contextmanager
def capped_threads(cap: int) -> Iterator[int]:
    """Hold BLAS to `cap` threads, or to any lower number that the user set; yields that number."""
    controller = ThreadpoolController()
    threads = min([cap] + [pool["num_threads"] for pool in controller.info()])
    with controller.limit(limits=threads):
        yield threads


def free_memory() -> float:
    """The bytes that this node has free, within the limit of any container or batch job."""
    with suppress(KeyError, ValueError):
        return float(os.environ[MEMORY_LIMIT]) * 1e9
    return min([psutil.virtual_memory().available, *_cgroup_limits()])


def require_memory(local_bytes: float, purpose: str, comm: Communicator) -> None:
    """Stop with a message, on every rank of a pool, rather than be killed for lack of memory."""
    if max(comm.collect(local_bytes)) < 1e8:
        return
    with comm.shared_errors():
        if local_bytes > (free := min(free_memory(), _address_space())):
            raise PepmError(
                f"{purpose} needs {local_bytes / 1e9:.1f} GB, and {free / 1e9:.1f} GB is free. "
                "Ask for fewer states, or share each k-point among more nodes."
            )


def _cgroup_limits() -> Iterator[int]:
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            name = {"": "memory.max", "memory": "memory.limit_in_bytes"}.get(controllers)
            for folder in (Path(group), *Path(group).parents) if name else ():
                with suppress(OSError, ValueError):
                    yield int(Path(f"/sys/fs/cgroup/{controllers}/{folder}/{name}").read_text())


def _address_space() -> float:
    """What `ulimit -v` leaves."""
    try:
        import resource
    except ImportError:  # as on Windows
        return float("inf")
    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return float("inf")
    return limit - psutil.Process().memory_info().vms


def release_memory() -> None:
    """Give freed memory back to the system, where the C library would keep it."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)
