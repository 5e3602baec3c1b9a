"""What `pepm doctor` tries under a launcher: the job's own ranks, and its folder."""

import shutil
import socket
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from pepm.errors import InputError, PepmError
from pepm.outputs import write_errors
from pepm.parallel.communicator import Communicator
from pepm.parallel.launch import abort_on_failure, world
from pepm.storage.rehearsal import way_to_write

MOST_HOSTS = 8  # that are named
NEEDED = ("ranks", "folder")  # without these, no job can run here


@dataclass(frozen=True)
class Finding:
    """The outcome of one trial."""

    works: bool
    detail: str
    cure: str = ""


def findings_in_the_job() -> dict[str, Finding]:
    """The outcome of each trial, by its name. All ranks that were started must call it."""
    try:
        comm = world()
    except InputError as error:
        detail, cure = str(error).split(". ", 1)
        return {"ranks": Finding(False, detail, cure)}
    with abort_on_failure(comm, errors_are_shared=True):
        return {"ranks": _ranks(comm)} | _in_this_folder(comm)


def _ranks(comm: Communicator) -> Finding:
    hosts = Counter(comm.collect(socket.gethostname()))
    named = [f"{name} ({ranks})" for name, ranks in hosts.items()][:MOST_HOSTS]
    named += ["..."] * (len(hosts) > MOST_HOSTS)
    where = "1 host" if len(hosts) == 1 else f"{len(hosts)} hosts"
    return Finding(True, f"{comm.size} connected, on {where}: {', '.join(named)}")


def _in_this_folder(comm: Communicator) -> dict[str, Finding]:
    here = comm.broadcast(Path.cwd())

    def new_folder() -> Path:
        with write_errors(here):
            return Path(tempfile.mkdtemp(prefix=".pepm-doctor-", dir=here))

    folder = None
    try:
        folder = comm.on_root(new_folder)
        with comm.shared_errors(), write_errors(Path(f"{here}, on {socket.gethostname()}")):
            (folder / str(comm.rank)).touch()
        way = way_to_write(folder / "trial.h5", comm)
    except PepmError as error:
        cure = "Run jobs in a folder that all nodes share, and that you may write to."
        return {"folder": Finding(False, str(error), cure)}
    finally:
        if folder and comm.rank == 0:
            shutil.rmtree(folder, ignore_errors=True)
    written = Finding(True, "all ranks wrote one HDF5 file here, and it was read back")
    if way.driver == "gather":
        reason = way.fault or "h5py is serial, or PEPM_SERIAL_HDF5 is set"
        written = Finding(False, reason, "Rank 0 writes the results, which is slower but safe.")
    return {"folder": Finding(True, f"every rank can write to {here}"), "parallel write": written}
