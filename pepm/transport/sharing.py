"""Sharing tasks among ranks, each of which then has all answers.

All ranks must call these functions together, and all then raise any `ConvergenceError`.
"""

import math
from collections.abc import Callable, Sequence
from typing import TypeVar

from pepm.errors import ConvergenceError
from pepm.parallel.communicator import Communicator
from pepm.parallel.pools import in_pools, no_progress
from pepm.parallel.scheduler import Progress
from pepm.parallel.signals import stop_if_asked

Task = TypeVar("Task")
Answer = TypeVar("Answer")
ROUNDS = 4  # with so many tasks for each rank, a rank does a whole task by itself


def shared_map(
    work: Callable[[Task], Answer], tasks: Sequence[Task], comm: Communicator
) -> list[Answer]:
    """Deal like tasks out in turn. This suits those that are too short for the scheduler."""
    stop_if_asked(comm)
    parts = comm.collect_large([_tried(work, task) for task in tasks[comm.rank :: comm.size]])
    return _raised([parts[n % comm.size][n // comm.size] for n in range(len(tasks))])


def scheduled_map(
    work: Callable[[Task], Answer], tasks: Sequence[Task], comm: Communicator
) -> list[Answer]:
    """Give each task to the next rank that is free."""
    with in_pools(comm, comm.size) as pools:
        return _raised(pools.map(lambda task: _tried(work, task), tasks))


def in_groups(
    work: Callable[[Task, Communicator], Answer],
    tasks: Sequence[Task],
    comm: Communicator,
    progress: Progress = no_progress,
) -> list[Answer]:
    """Give each task to a group of ranks, which it then shares its work among.

    If there are few tasks, every group has as many of them, so that none waits.
    """
    if not tasks:
        return []
    count = comm.size if len(tasks) >= ROUNDS * comm.size else math.gcd(len(tasks), comm.size)
    with in_pools(comm, count) as pools:
        answers = pools.map(
            lambda x: _tried(lambda task: work(task, pools.own), x), tasks, progress
        )
    return _raised(answers)


def _tried(work: Callable[[Task], Answer], task: Task) -> Answer | ConvergenceError:
    try:
        return work(task)
    except ConvergenceError as error:
        return error


def _raised(outcomes: Sequence[Answer | ConvergenceError]) -> list[Answer]:
    answers = []
    for outcome in outcomes:
        if isinstance(outcome, ConvergenceError):
            raise outcome
        answers.append(outcome)
    return answers
