"""Pools share out their tasks, with no pool in charge."""

import heapq
import itertools

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import json_of, python

from pepm.parallel.scheduler import Scheduler

DELAY = 1e-3  # of a message, and between an idle pool's tries


def simulated(pools, seconds, failing=None):
    """The tasks that were done, the progress that was shown, and the time at the end."""
    events, order, now = [], itertools.count(), 0.0
    done, shown, working, idle = [], [], {}, set()

    def later(delay, pool, message=None):
        heapq.heappush(events, (now + delay, next(order), pool, message))

    def send(pool, message):
        later(DELAY, pool, message)

    schedulers = [
        Scheduler(pool, pools, len(seconds), lambda count, _: shown.append(count), send)
        for pool in range(pools)
    ]
    for pool in range(pools):
        later(0, pool)
    while events:
        now, _, pool, message = heapq.heappop(events)
        scheduler = schedulers[pool]
        if message:
            scheduler.receive(message)
            if pool in idle:
                idle.remove(pool)
                later(0, pool)
            continue
        if pool in working:
            task = working.pop(pool)
            scheduler.finish(is_done=task != failing)
            done += [task] * (task != failing)
        for _ in range(pools):  # enough tries to ask every neighbour
            if (task := scheduler.take()) is not None:
                working[pool] = task
                later(seconds[task], pool)
                break
        else:
            idle.add(pool)
    assert all(scheduler.is_over for scheduler in schedulers)
    return done, shown, now


@given(st.integers(1, 13), st.lists(st.floats(0.1, 10), max_size=60))
def test_each_task_is_done_once_and_counted(pools, seconds):
    done, shown, _ = simulated(pools, seconds)
    assert sorted(done) == list(range(len(seconds)))
    assert shown == list(range(1, len(seconds) + 1))


@given(st.integers(1, 13), st.lists(st.floats(0.1, 10), min_size=1, max_size=60), st.data())
def test_a_task_that_fails_ends_the_work_of_all_pools(pools, seconds, data):
    failing = data.draw(st.integers(0, len(seconds) - 1))
    done, shown, _ = simulated(pools, seconds, failing)
    assert len(set(done)) == len(done) == len(shown) < len(seconds)


def test_no_task_is_begun_after_a_failure():
    done, _, _ = simulated(8, [0.5] + [1.0] * 79, failing=0)
    assert len(done) == 7


@pytest.mark.parametrize("pools", [2, 7, 64, 300])
def test_work_that_lies_with_a_few_pools_spreads_to_all(pools):
    seconds = [1.0] * (10 * pools) + [0.01] * (70 * pools)
    _, _, end = simulated(pools, seconds)
    assert end < sum(seconds) / pools + 3 * max(seconds)


DEAF = """
import ctypes, json, pathlib, time
from pepm.parallel.launch import world
from pepm.parallel.pools import in_pools

def work(task):
    if task == 0:
        # The C library waits for the file while it holds Python's lock, as SciPy's eigh does.
        wait = b"for n in $(seq 600); do [ -e all-done ] && break; sleep 0.1; done"
        ctypes.PyDLL(None).system(wait)
        return pathlib.Path("all-done").exists()
    time.sleep(0.3 if task >= 20 else 0)
    pathlib.Path(f"task-{task}").touch()
    if all(pathlib.Path(f"task-{n}").exists() for n in range(10, 40)):
        pathlib.Path("all-done").touch()
    return pools.number

with in_pools(world(), 4) as pools:
    found = pools.map(work, range(40))
    if pools.everyone.rank == 0:
        print(json.dumps(found))
"""


@pytest.mark.mpi
def test_the_others_go_on_and_help_each_other_while_rank_0_is_deaf():
    saw_them_finish, *pools = json_of(python("-c", DEAF, ranks=4))
    assert saw_them_finish is True
    assert 1 in pools[19:]


LARGE = """
import json, numpy as np
from pepm.parallel import communicator
from pepm.parallel.launch import world
from pepm.parallel.pools import in_pools
communicator.LARGEST_MESSAGE = 1000
with in_pools(world(), 2) as pools:
    found = pools.map(lambda n: np.full(1000, n), range(5))
    sums = pools.everyone.collect([int(each.sum()) for each in found])
    if pools.everyone.rank == 0:
        print(json.dumps(sums))
"""


@pytest.mark.mpi
def test_answers_too_large_for_one_message_reach_every_rank():
    assert json_of(python("-c", LARGE, ranks=3)) == [[0, 1000, 2000, 3000, 4000]] * 3
