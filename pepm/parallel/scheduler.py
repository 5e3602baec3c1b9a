"""Sharing out tasks so that all pools finish together, with no pool in charge of the others.

Each pool works along a run of neighbouring tasks, which lets one k-point start the next. It needs
no message for that. A pool that runs out tells its neighbours on a hypercube, and the first of them
that has tasks to spare sends it the far half. These are the lifelines of Saraswat et al. (2011).
So a pool that is too busy to answer holds up no work but its own.

Pool 0 counts the finished tasks, shows the progress, and tells all pools when none is left.
"""

import threading
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from pepm.parallel.communicator import Communicator, shares

Progress = Callable[[int, int], None]  # tasks done, and tasks in all
REPORT_SECONDS = 0.2  # between a working pool's reports to pool 0
# Between looks at the messages: from the first to the last while a pool waits. The last also holds
# while it works.
POLL_SECONDS = (1e-4, 1e-2)


class Topic(Enum):
    """What one pool can tell another."""

    WANTED = auto()  # it has run out of tasks
    GIVEN = auto()  # here are some
    REPORT = auto()  # to pool 0: so many more tasks are done, and so many dropped
    HALT = auto()  # no more tasks are to be begun
    END = auto()  # from pool 0: none is left anywhere


class Message(NamedTuple):
    """A message between the first ranks of two pools."""

    topic: Topic
    sender: int
    content: Any = None


class Scheduler:
    """One pool's part in the sharing. It never waits, and talks by `send(pool, message)`."""

    def __init__(
        self,
        pool: int,
        pools: int,
        tasks: int,
        progress: Progress,
        send: Callable[[int, Message], None],
    ) -> None:
        self.pool = pool
        self.is_over = not tasks
        self._pools = pools
        self._tasks = tasks
        self._progress = progress
        self._send = send
        self._queue = deque(range(*shares(tasks, pools)[pool : pool + 2]))
        self._is_working = False
        self._is_halted = False
        steps = (2**n for n in range((pools - 1).bit_length()))
        self._neighbours = [pool ^ step for step in steps if pool ^ step < pools]
        self._unasked = deque(self._neighbours)
        self._wanting: deque[int] = deque()  # the neighbours that wait for tasks
        self._unreported = np.zeros(2, int)  # tasks done, and dropped
        self._reported_at = time.monotonic()
        self._counted = np.zeros(2, int)  # on pool 0, the same of all pools

    def take(self) -> int | None:
        """The next task. If there is none just now, one more neighbour is asked for some."""
        if self._queue:
            self._is_working = True
            task = self._queue.popleft()
            self._give()
            return task
        self._report()
        if self._unasked and not (self._is_halted or self.is_over):
            self._send(self._unasked.popleft(), Message(Topic.WANTED, self.pool))
        return None

    def finish(self, is_done: bool = True) -> None:
        """End the task that was taken. If it could not be done, no pool begins another."""
        self._is_working = False
        self._unreported += (is_done, not is_done)
        if not is_done:
            self._halt()
        if self.pool == 0 or time.monotonic() - self._reported_at > REPORT_SECONDS:
            self._report()

    def receive(self, message: Message) -> None:
        """Act on another pool's message."""
        match message.topic:
            case Topic.WANTED:
                self._wanting.append(message.sender)
            case Topic.GIVEN:
                self._unasked.appendleft(message.sender)
                self._queue.extend(message.content)
            case Topic.REPORT:
                self._count(*message.content)
            case Topic.HALT:
                self._halt()
            case Topic.END:
                self.is_over = True
        if self._is_halted:
            self._drop()
        self._give()

    def _give(self) -> None:
        """Send the far half of what is left, with any task under way, to each who waits."""
        while self._wanting and (count := (len(self._queue) + self._is_working) // 2):
            given = [self._queue.pop() for _ in range(count)][::-1]
            self._send(self._wanting.popleft(), Message(Topic.GIVEN, self.pool, given))

    def _drop(self) -> None:
        self._unreported[1] += len(self._queue)
        self._queue.clear()

    def _halt(self) -> None:
        """The word spreads from each pool to all its neighbours."""
        if not self._is_halted:
            self._is_halted = True
            for neighbour in self._neighbours:
                self._send(neighbour, Message(Topic.HALT, self.pool))
        self._drop()

    def _report(self) -> None:
        if not self._unreported.any():
            return
        counts = self._unreported.tolist()
        self._unreported[:] = 0
        self._reported_at = time.monotonic()
        if self.pool:
            self._send(0, Message(Topic.REPORT, self.pool, counts))
        else:
            self._count(*counts)

    def _count(self, done: int, dropped: int) -> None:
        for more in range(1, done + 1):
            self._progress(int(self._counted[0]) + more, self._tasks)
        self._counted += (done, dropped)
        if self._counted.sum() == self._tasks:
            self.is_over = True
            for pool in range(1, self._pools):
                self._send(pool, Message(Topic.END, 0))


class Exchange:
    """A `Scheduler` that talks by MPI. Each pool's first rank, in `leaders`, has one."""

    def __init__(self, leaders: Communicator, tasks: int, progress: Progress) -> None:
        self._leaders = leaders
        self._scheduler = Scheduler(leaders.rank, leaders.size, tasks, progress, self._send)
        self._lock = threading.Lock()
        self._requests: deque[Any] = deque()
        self._sent = np.zeros(leaders.size, int)  # to each pool
        self._received = 0

    def next_task(self) -> int | None:
        """Wait for a task. It is None once all pools have finished."""
        pause, longest = POLL_SECONDS
        while True:
            self._read_messages()
            with self._lock:
                task = self._scheduler.take()
                if task is not None or self._scheduler.is_over:
                    return task
            time.sleep(pause)  # a blocking receive would spin, and take a core from those who work
            pause = min(2 * pause, longest)

    def finish(self, is_done: bool) -> None:
        """End the task that was taken."""
        with self._lock:
            self._scheduler.finish(is_done)

    def _send(self, pool: int, message: Message) -> None:
        self._sent[pool] += 1
        self._requests.append(self._leaders.mpi.isend(message, pool))

    def _read_messages(self) -> None:
        if self._leaders.size == 1:
            return
        mpi = self._leaders.mpi
        with self._lock:
            # A probe that finds nothing may only then have let a message in. So it looks twice.
            while arrived := mpi.improbe() or mpi.improbe():
                self._received += 1
                self._scheduler.receive(arrived.recv())
            while self._requests and self._requests[0].Test():
                self._requests.popleft()

    @contextmanager
    def answering(self) -> Iterator[None]:
        """Let a thread answer the other pools during each task, if this MPI allows one.

        Without it, or while a library holds Python's lock, they are answered between tasks.
        """
        if self._leaders.size == 1:
            yield
            return
        from mpi4py import MPI

        is_over = threading.Event()
        thread = threading.Thread(target=self._answer, args=(is_over,), daemon=True)
        if MPI.Query_thread() == MPI.THREAD_MULTIPLE:
            thread.start()
        try:
            yield
        finally:
            is_over.set()
            if thread.is_alive():
                thread.join()
        # No message may be left over for the next list of tasks.
        for _ in range(self._leaders.sum(self._sent)[self._leaders.rank] - self._received):
            self._leaders.mpi.recv()
        MPI.Request.Waitall(list(self._requests))

    def _answer(self, is_over: threading.Event) -> None:
        try:
            while not is_over.wait(POLL_SECONDS[1]):
                self._read_messages()
        except BaseException:
            traceback.print_exc()
            self._leaders.mpi.Abort(1)  # the others would wait for ever
