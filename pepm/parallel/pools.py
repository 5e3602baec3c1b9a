"""Sharing tasks among pools of ranks."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from pepm.arrays import Integers
from pepm.errors import Interrupted, Stopped
from pepm.parallel.communicator import Communicator, shares
from pepm.parallel.scheduler import Exchange, Progress
from pepm.parallel.signals import stop_if_asked

Task = TypeVar("Task")
Answer = TypeVar("Answer")


def no_progress(done: int, total: int) -> None:
    """Show nothing. This is the progress of a job that nobody watches."""


def pool_of_each_rank(ranks: int, pools: int) -> Integers:
    """The number of each rank's pool. Neighbours form a pool, so that it stays within a node if it
    can.
    """
    return np.repeat(np.arange(pools), np.diff(shares(ranks, pools)))


@dataclass(frozen=True)
class Pools:
    """Groups of ranks that each work on one task at a time, such as one k-point."""

    everyone: Communicator
    own: Communicator  # this rank's pool
    leaders: Communicator  # of the pools' first ranks, on those
    number: int
    count: int

    def map(
        self,
        work: Callable[[Task], Answer],
        tasks: Sequence[Task],
        progress: Progress = no_progress,
    ) -> list[Answer]:
        """The result of `work` for each task, on every rank. All ranks must call it.

        Each task is done by all ranks of one pool. `progress` is called on rank 0, and counts the
        tasks of all pools. If any task raises `Interrupted`, no more are begun, and then all ranks
        raise it.
        """
        outcomes: dict[int, Answer] = {}
        halt: Interrupted | None = None
        is_leader = self.own.rank == 0
        exchange = Exchange(self.leaders, len(tasks), progress) if is_leader else None
        with exchange.answering() if exchange else nullcontext():
            while (index := self.own.broadcast(exchange and exchange.next_task())) is not None:
                try:
                    stop_if_asked(self.own)
                    outcomes[index] = work(tasks[index])
                except Interrupted as error:
                    halt = error
                if exchange:
                    exchange.finish(is_done=index in outcomes)
        for part, theirs in self.everyone.collect_large((outcomes if is_leader else {}, halt)):
            outcomes |= part
            halt = theirs if halt is None or (theirs and isinstance(halt, Stopped)) else halt
        if halt:
            raise halt
        return [outcomes[index] for index in range(len(tasks))]


@contextmanager
def in_pools(comm: Communicator, count: int) -> Iterator[Pools]:
    """Yield the ranks divided into so many pools. All ranks must call it."""
    number = int(pool_of_each_rank(comm.size, count)[comm.rank])
    # pepm's messages travel on copies of the communicator, apart from any of the caller's.
    with (
        comm.split(0) as everyone,
        comm.split(number) as own,
        comm.split(min(own.rank, 1)) as leaders,
    ):
        yield Pools(everyone, own, leaders, number, count)
