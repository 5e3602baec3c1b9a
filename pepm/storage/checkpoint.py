"""The folder beside a job's output in which its finished parts are kept.

A lock warns off a second job, but many shared file systems have none that works between nodes. So
nothing rests on it: each part carries the fingerprint of its job.
"""

import hashlib
import json
import secrets
import time
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from pepm.errors import Displaced, InputError, Interrupted, Stopped
from pepm.outputs import drafted, write_errors
from pepm.parallel.communicator import SERIAL, Communicator
from pepm.storage.parts import TAKEN_OVER, JobLogs, Parts

FORMAT_VERSION = 2
_INDEX = "pepm-checkpoint.json"
_LOCK = "pepm-checkpoint.lock"
_OF_FORMAT_1 = "*.npz"  # it had a file for each part
THE_SET = "the parameter set"
# For each point of a sweep, how its levels differ from those of pepm 0.1; absent if none do.
CORRECTIONS = "the corrections"


def fingerprint(content: Any) -> str:
    """A digest of anything that JSON can hold."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class HeldCheckpoint:
    """What a job has of its checkpoint while it runs."""

    parts: Parts
    has_discarded: bool  # whether parts of pepm 0.1 were dropped, since they were wrong


@dataclass(frozen=True)
class Checkpoint:
    """A folder of a job's finished parts."""

    folder: Path

    @classmethod
    def beside(cls, output: Path) -> "Checkpoint":
        """The checkpoint that belongs to this output file."""
        output = output.resolve() if output.is_symlink() else output
        return cls(output.with_name(f"{output.name}.checkpoint"))

    def exists(self) -> bool:
        """Whether the folder is there, and is pepm's."""
        return (self.folder / _INDEX).is_file()

    def has_parts(self) -> bool:
        """Whether it holds any finished work."""
        return self.exists() and self.stored_bytes() > 0

    def stored_bytes(self) -> int:
        """The size of that work."""
        size = 0
        for path in (*self.folder.glob("*.parts"), *self.folder.glob(_OF_FORMAT_1)):
            with suppress(OSError):
                size += path.stat().st_size
        return size

    def _prints(self) -> dict[str, str]:
        """The fingerprints in the index. There are none if it is missing or damaged."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            return dict(json.loads((self.folder / _INDEX).read_text())["job"])
        return {}

    def was_written_with(self, name: str, content: Any) -> bool:
        """Whether the job that it holds had this `content` under this name."""
        return self._prints().get(name) == fingerprint(content)

    def _logs(self, prints: dict[str, str]) -> JobLogs:
        return JobLogs(self.folder, bytes.fromhex(fingerprint(prints)))

    @contextmanager
    def in_use(
        self, job: dict[str, Any], comm: Communicator, *, resume: bool, force: bool
    ) -> Iterator[HeldCheckpoint]:
        """Hold the checkpoint for one job, and refuse it if it has another job's work.

        `job` has all that the results depend on, by names that a user knows. All ranks must call
        it.
        """
        prints = _prints_of(job)
        logs = self._logs(prints)
        is_begun = False
        parts = None
        try:
            with ExitStack() as locks:
                has_discarded = comm.on_root(lambda: self._begin(job, locks, resume, force))
                is_begun = True
                with comm.shared_errors():
                    if comm.rank and not self.folder.is_dir():
                        raise InputError(
                            f"{self.folder}: rank {comm.rank} cannot see this folder. Write the "
                            "output to a file system that all nodes share."
                        )
                parts = Parts(logs, comm.on_root(lambda: _next_run(logs)), comm)
                yield HeldCheckpoint(parts, has_discarded)
        except BaseException as error:
            is_cleared = not logs.paths() if parts else is_begun and not self.exists()
            if is_begun and comm.rank == 0 and not self.has_parts():
                self.remove(job)
            # Whatever write has failed, that is its cause. The other ranks' messages are not shown.
            if is_cleared and comm.rank == 0 and isinstance(error, Interrupted | InputError):
                raise Displaced(f"{self.folder}: has been cleared. {TAKEN_OVER}") from None
            if isinstance(error, Interrupted) and not isinstance(error, Displaced):
                cure = "Go on" if isinstance(error, Stopped) else "Mend that, and go on"
                kept = f"What was finished is kept in {self.folder}. {cure} with --resume."
                raise type(error)(f"{error} {kept}") from None
            raise

    def _begin(self, job: dict[str, Any], locks: ExitStack, resume: bool, force: bool) -> bool:
        """Make the folder ready. It returns whether any parts of pepm 0.1 were discarded."""
        prints = _prints_of(job)
        try:
            self.folder.mkdir(exist_ok=True)
            if not self.exists() and not all(map(_is_ours, self.folder.iterdir())):
                raise InputError(f"{self.folder}: is not pepm's. Move it, or name another output.")
            lock = locks.enter_context((self.folder / _LOCK).open("ab"))
        except OSError as error:
            raise InputError(f"{self.folder}: cannot be made ({error.strerror}).") from None
        self._lock(lock.fileno())
        if self.has_parts() and resume:
            outdated = self._outdated(prints, job.get(CORRECTIONS, []))
            has_outdated = any(any(self.folder.glob(pattern)) for pattern in outdated or ())
            # The parts go before the index changes, so that a kill between the two mixes nothing.
            self._clear("*.partial", *outdated or ())
            if outdated is not None:
                self._migrate(self._logs(prints))
                self._write_index(prints)
            return has_outdated
        if self.has_parts() and not force:
            raise InputError(
                f"{self.folder}: holds the work of a job that was stopped. Go on with --resume, "
                "or discard it with --force."
            )
        self._clear("*.parts", _OF_FORMAT_1, "*.partial")
        self._write_index(prints)
        return False

    def _write_index(self, prints: dict[str, str]) -> None:
        with drafted(index := self.folder / _INDEX, True, SERIAL) as draft, write_errors(index):
            draft.write_text(json.dumps({"format_version": FORMAT_VERSION, "job": prints}))

    def _lock(self, handle: int) -> None:
        """The ranks of a job that was killed take a moment to go. Some file systems cannot lock."""
        with warnings.catch_warnings(action="ignore"):  # it would tell of a system without locks
            from filelock import lock_descriptor
        with suppress(OSError):
            for _ in range(50):
                if lock_descriptor(handle, blocking=False):
                    return
                time.sleep(0.1)
            raise InputError(
                f"{self.folder}: another job is writing this output. Name another with -o."
            )

    def _clear(self, *patterns: str) -> None:
        for pattern in patterns:
            for path in self.folder.glob(pattern):
                path.unlink(missing_ok=True)

    def _outdated(self, prints: dict[str, str], corrections: list[Any]) -> list[str] | None:
        """Refuse another job's parts. Of this job's, name those that pepm 0.1 solved wrongly.

        It is None if the checkpoint has the present format.
        """
        cure = "Leave out --resume, and begin again with --force."
        try:
            index = json.loads((self.folder / _INDEX).read_text())
            version = index["format_version"]
            theirs = dict(index["job"])
        except (OSError, ValueError, KeyError, TypeError):
            raise InputError(f"{self.folder}: is damaged. {cure}") from None
        if version not in (1, FORMAT_VERSION):
            raise InputError(f"{self.folder}: has format version {version}. Upgrade pepm.")
        changed = {name: None for name in prints | theirs if prints.get(name) != theirs.get(name)}
        is_uncorrected = version == 1 and corrections and CORRECTIONS not in theirs
        if is_uncorrected and set(changed) <= {CORRECTIONS, THE_SET}:
            # The set of a warm run was stored with its thermal terms, so it cannot be compared.
            if THE_SET in changed:
                return [_OF_FORMAT_1]
            return [f"{number}-*.npz" for number, each in enumerate(corrections) if each]
        if changed:
            raise InputError(
                f"{self.folder}: the input has changed since this was written, in: "
                f"{', '.join(changed)}. Put it back as it was, or begin again with --force alone."
            )
        return [] if version == 1 else None

    def _migrate(self, logs: JobLogs) -> None:
        """Move the parts of format 1 into one file. If that is cut short, it can be begun again."""
        parts = Parts(logs, _next_run(logs), SERIAL)
        torn = (OSError, ValueError, EOFError, TypeError, RuntimeError, zipfile.BadZipFile)
        for path in sorted(self.folder.glob(_OF_FORMAT_1)):
            with suppress(*torn), path.open("rb") as file, np.load(file) as arrays:
                parts.save(path.stem, dict(arrays))
            path.unlink()

    def remove(self, job: dict[str, Any]) -> None:
        """Remove this job's parts, and the folder unless another job has taken it over.

        The index goes last, so that what a kill leaves is still known as pepm's.
        """
        prints = _prints_of(job)
        with suppress(OSError):
            for path in self._logs(prints).paths():
                path.unlink(missing_ok=True)
            if self._prints() == prints or (self.exists() and not any(self.folder.glob("*.parts"))):
                self._clear(_OF_FORMAT_1, "*.partial", _LOCK, _INDEX)
                self.folder.rmdir()


def _prints_of(job: dict[str, Any]) -> dict[str, str]:
    return {name: fingerprint(content) for name, content in job.items()}


def _next_run(logs: JobLogs) -> str:
    """RUN-TOKEN, for the names of a new run's files."""
    runs = [path.name.split("-")[1] for path in logs.paths()]
    last = max((int(run) for run in runs if run.isdigit()), default=0)
    return f"{last + 1:04}-{secrets.token_hex(4)}"


def _is_ours(path: Path) -> bool:
    """Whether pepm may have left this file in a folder that has no index."""
    return path.name == _LOCK or path.suffix in (".partial", ".parts")
