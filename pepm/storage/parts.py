"""The finished parts of one job, while it runs. Each rank adds to a file of its own."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pepm.errors import Displaced, PepmError
from pepm.outputs import write_errors
from pepm.parallel.communicator import Communicator
from pepm.storage.part_log import Place, parts_in, read_part, write_part

TAKEN_OVER = "Another job may be writing the same output. Give each job its own, with -o."


@dataclass(frozen=True)
class JobLogs:
    """The files of one job in a checkpoint's folder, which are named JOB-RUN-TOKEN-RANK.parts.

    RUN counts how often the job has been begun or resumed. TOKEN is random, so that no two
    processes ever write to one file.
    """

    folder: Path
    job: bytes  # its fingerprint

    def name(self, run: str, rank: int | str) -> str:
        """The name of one rank's file. `run` is RUN-TOKEN."""
        return f"{self.job.hex()[:12]}-{run}-{rank}.parts"

    def paths(self) -> list[Path]:
        """Those that are there, from the first run to the last."""
        return sorted(self.folder.glob(self.name("*", "*")))

    def read(self, place: Place, wanted: Collection[str] | None = None) -> dict[str, Any]:
        """The arrays of a part that this job has stored, and that must still be there."""
        if (part := read_part(self.folder, place, self.job, wanted)) is None:
            raise PepmError(f"{self.folder}: a finished part was lost meanwhile. {TAKEN_OVER}")
        return part


class Parts:
    """The parts that earlier runs have left, and those that this rank adds.

    All ranks must make it together. Each may then save and load without the others.
    """

    def __init__(self, logs: JobLogs, run: str, comm: Communicator) -> None:
        self.logs = logs
        self.rank = comm.rank
        self._path = logs.folder / logs.name(run, comm.rank)
        self._length = 0
        found = []
        for path in comm.on_root(logs.paths)[comm.rank :: comm.size]:
            with suppress(OSError):
                earlier_run = path.name.split("-")[1]
                for heading, place in parts_in(path, logs.job):
                    found.append((earlier_run, heading.nanoseconds, place, heading.name))
        # Of two parts with one name, the later one counts.
        everything = sorted(part for each in comm.collect(found) for part in each)
        self._places = {name: place for *_, place, name in everything}
        with comm.shared_errors(), write_errors(logs.folder):
            self._path.touch(exist_ok=False)

    def place(self, name: str) -> Place:
        """Where a part lies that has been saved or loaded."""
        return self._places[name]

    def save(self, name: str, arrays: Mapping[str, Any]) -> Place:
        """Store arrays under a name. They are not synced: a part that is torn fails a checksum."""
        with write_errors(self.logs.folder):
            try:
                # Closing the file is what sends it to an NFS server.
                with self._path.open("r+b") as file:
                    file.seek(self._length)
                    write_part(file, self.logs.job, name, arrays)
                    length = file.tell()
            except FileNotFoundError:
                raise Displaced(f"{self.logs.folder}: has been cleared. {TAKEN_OVER}") from None
        self._places[name] = Place(self._path.name, self._length)
        self._length = length
        return self._places[name]

    def load(self, name: str) -> dict[str, Any] | None:
        """The arrays of a part, or None if it is missing or fails its checksums."""
        place = self._places.get(name)
        return read_part(self.logs.folder, place, self.logs.job) if place else None
