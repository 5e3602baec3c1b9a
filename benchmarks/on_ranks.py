"""Measurements of the parallel layer alone. Under mpirun, each prints its figures as JSON."""

import json
import socket
import sys
import time

import numpy as np

from pepm.parallel.launch import world
from pepm.parallel.pools import in_pools

TASKS_FOR_EACH_POOL = 40


def sleeps(comm):
    """Sleeps stand in for solves. They vary at random, and the last take four times the first."""
    count = TASKS_FOR_EACH_POOL * comm.size
    seconds = np.linspace(0.2, 0.8, count) * np.random.default_rng(0).uniform(0.5, 1.5, count)
    with in_pools(comm, comm.size) as pools:
        comm.barrier()
        started = time.perf_counter()
        pools.map(time.sleep, seconds)
        whole = max(comm.collect(time.perf_counter() - started))
    return {"busy": seconds.sum() / comm.size / whole, "seconds": whole}


def large_answers(comm):
    """Each pool's answers pass 2 GiB, as those of `pepm.solve` can. It has no checkpoint."""
    with in_pools(comm, comm.size) as pools:
        found = pools.map(lambda task: np.full(2**28 + 1, task + 1.0), range(comm.size))
    is_whole = all(x.min() == x.max() == task + 1 for task, x in enumerate(found))
    return {"ranks_with_all": sum(comm.collect(is_whole))}


def messages(comm):
    """The time of a small message between two ranks, and the rate of large ones."""

    def one_way_seconds(size, trips):
        data = np.zeros(size, np.uint8)
        times = []
        for _ in range(trips):
            started = time.perf_counter()
            for sender in (0, 1):
                if comm.rank == sender:
                    comm.mpi.Send(data, 1 - sender)
                else:
                    comm.mpi.Recv(data, sender)
            times.append((time.perf_counter() - started) / 2)
        return float(np.median(times))

    return {
        "hosts": len(set(comm.collect(socket.gethostname()))),
        "latency_seconds": one_way_seconds(8, 2000),
        "bytes_per_second": 2**22 / one_way_seconds(2**22, 50),
    }


if __name__ == "__main__":
    everyone = world()
    figures = {each.__name__: each for each in (sleeps, large_answers, messages)}[sys.argv[1]](
        everyone
    )
    if everyone.rank == 0:
        print(json.dumps(figures))
