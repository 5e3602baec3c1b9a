"""The `pepm` command: dispatch, error messages and exit status."""

import io
import os
import sys
import time
from importlib import import_module

from pepm.cli.arguments import parse_arguments
from pepm.errors import InputError, PepmError, Stopped
from pepm.parallel import signals
from pepm.parallel.kernels import fastest_kernels
from pepm.parallel.launcher import launched_ranks

# Each command is the function of its name in one of these modules, imported when it is needed.
_MODULES = {
    "run": "jobs",
    "check": "jobs",
    "fit": "fits",
    "design": "designs",
    "slurm": "slurm",
    "doctor": "doctor",
    "show": "results",
    "plot": "results",
    "export": "results",
    "materials": "materials",
    "example": "examples",
}
_COLLECTIVE = ("run", "fit", "design", "check", "doctor")


def main(words: list[str] | None = None) -> int:
    """The exit status: 0 done, 1 failed or not converged, 2 bad input, 75 stopped by a signal."""
    rank, size = launched_ranks()
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # Γ and Å must not crash an ASCII log
    try:
        arguments = parse_arguments(sys.argv[1:] if words is None else words)
        if rank > 0 and arguments.command not in _COLLECTIVE:
            return 0
        if arguments.command in ("run", "fit"):
            signals.listen()
        with fastest_kernels():
            module = import_module(f"pepm.cli.{_MODULES[arguments.command]}")
        return int(getattr(module, arguments.command)(arguments))
    except Stopped as error:
        if rank == 0:
            print(error, file=sys.stderr, flush=True)
        return 75
    except (PepmError, MemoryError) as error:
        # Where the launcher gives no size, rank 0 may not know that it has been left alone.
        if rank == 0 or (rank == 1 and size is None and not _is_connected()):
            print(f"error: {str(error) or 'out of memory.'}", file=sys.stderr, flush=True)
        else:
            _wait_for_the_message()
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        print("interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as in `pepm show out.h5 | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)
        return 1


def _wait_for_the_message() -> None:
    """A launcher kills all ranks when one exits with an error, perhaps before rank 0 has spoken."""
    if not _is_connected():  # otherwise MPI_Finalize waits for it
        time.sleep(3)


def _is_connected() -> bool:
    mpi = sys.modules.get("mpi4py.MPI")
    return mpi is not None and mpi.COMM_WORLD.Get_size() > 1
