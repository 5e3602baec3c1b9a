"""Joining the ranks that a launcher started, and ending them all when one fails."""

import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from pepm.errors import InputError, Interrupted, PepmError
from pepm.parallel.communicator import SERIAL, Communicator
from pepm.parallel.launcher import is_bare_srun, launched_ranks


def world() -> Communicator:
    """All ranks of the job. MPI is not started for a single process."""
    rank, expected = launched_ranks()
    if expected == 1:
        return SERIAL
    started = f"{expected or 'several'} copies of pepm were started"
    apart = InputError(
        f"{started}, but MPI does not connect them. Start them with the mpirun that mpi4py was "
        "built for, or with srun --mpi=pmix."
    )
    if is_bare_srun():  # Open MPI would abort as it starts
        raise apart
    # If the launcher gives no size, rank 0 cannot know of any others. They refuse to run.
    may_be_alone = expected is None and rank == 0
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError):
        if may_be_alone:
            return SERIAL
        raise InputError(
            f"{started}, but mpi4py is missing, so each would do the whole job. Run it without a "
            "launcher, or see `pepm doctor`."
        ) from None
    if MPI.COMM_WORLD.Get_size() > 1:
        return Communicator(MPI.COMM_WORLD)
    if may_be_alone:
        return SERIAL
    raise apart


@contextmanager
def abort_on_failure(comm: Communicator, *, errors_are_shared: bool) -> Iterator[None]:
    """End the job if this rank fails inside, since the others would wait for it for ever.

    Where `errors_are_shared`, every rank raises any `PepmError` together, so that one passes. An
    `Interrupted` always does.
    """
    try:
        yield
    except BaseException as error:
        if comm.size == 1 or isinstance(error, PepmError if errors_are_shared else Interrupted):
            raise
        if isinstance(error, PepmError | MemoryError):
            report = f"error: on rank {comm.rank}: {str(error) or 'out of memory'}\n"
        else:
            report = f"error: rank {comm.rank} failed:\n{traceback.format_exc()}"
        sys.stderr.write(report)
        sys.stderr.flush()
        comm.mpi.Abort(1)
        os._exit(1)  # Abort is allowed to return before the job has ended
