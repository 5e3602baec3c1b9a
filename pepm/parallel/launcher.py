"""What mpirun or srun says of this process, read without starting MPI."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# The variables with this process's rank, and with the number of all. Not every launcher tells that.
_BY_MPIRUN = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),  # Open MPI
    ("PMI_RANK", "PMI_SIZE"),  # MPICH and Intel MPI
    ("PMI_ID", None),  # MPICH with -pmi-port
    ("PALS_RANKID", None),  # HPE Cray's PALS
)
_BY_SRUN = ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS")  # a batch script itself has only the first
_BY_ANY = ("PMIX_RANK", None)
_LINKS = ("PMI", "OMPI_COMM_WORLD", "PALS_")  # by which MPI finds the other ranks


def _number(name: str | None) -> int | None:
    value = os.environ.get(name or "", "")
    return int(value) if value.isdigit() else None


def launched_ranks() -> tuple[int, int | None]:
    """This process's rank, and how many were started. That is None if only MPI can tell."""
    if is_in_an_interactive_shell():
        return 0, 1
    is_by_srun = _number(_BY_SRUN[1]) is not None
    for rank_name, size_name in (*_BY_MPIRUN, *[_BY_SRUN] * is_by_srun, _BY_ANY):
        if (rank := _number(rank_name)) is not None:
            return rank, _number(size_name)
    return 0, 1


def _has_a_link() -> bool:
    return any(name.startswith(_LINKS) for name in os.environ)


def is_bare_srun() -> bool:
    """Whether srun started this process with no means for MPI to find the others."""
    return "SLURM_STEP_NUM_TASKS" in os.environ and not _has_a_link()


def is_in_an_interactive_shell() -> bool:
    """Whether this command was typed in the shell of `srun --pty`, and not started by a launcher.

    That shell is task 0 of its step, and its commands inherit its variables.
    """
    if "SLURM_PTY_PORT" not in os.environ or _number("SLURM_PROCID") != 0:
        return False
    if "OMPI_COMM_WORLD_RANK" in os.environ or "MPI_LOCALNRANKS" in os.environ:  # an mpirun's
        return False
    import psutil

    with suppress(psutil.Error):
        process = psutil.Process()
        if (parent := process.parent()) and parent.name() == "slurmstepd":
            return False
        # The tasks of an srun that is typed in that shell have no terminal.
        return not _has_a_link() or process.terminal() is not None
    return False


def without_the_launcher(environment: dict[str, str]) -> dict[str, str]:
    """These variables, less those that would make a process take itself for a rank of this job."""
    theirs = ("OMPI_", "PMI", "PALS_", "SLURM_", "HYDI_", "MPI_LOCAL")
    return {
        name: value
        for name, value in environment.items()
        if not name.startswith(theirs) or name.startswith(("OMPI_ALLOW", "OMPI_MCA_rmaps"))
    }


@contextmanager
def settings_for_one_process() -> Iterator[None]:
    """While MPI starts. Alone, Open MPI needs no daemon or network, and must not look for srun."""
    before = dict(os.environ)
    hidden = []
    if is_bare_srun() or is_in_an_interactive_shell():
        hidden = [name for name in before if name.startswith(("SLURM_", "PMI"))]
    added = {"OMPI_MCA_ess_singleton_isolated": "1", "OMPI_MCA_pml": "ob1"}
    added = {
        name: x for name, x in added.items() if name not in before and launched_ranks()[1] == 1
    }
    os.environ.update(added)
    for name in hidden:
        del os.environ[name]
    try:
        yield
    finally:
        os.environ.update({name: before[name] for name in hidden})
        for name in added:
            del os.environ[name]
