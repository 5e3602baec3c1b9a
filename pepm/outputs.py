"""Creating output files so that no existing file is harmed, and none is left half written."""

import os
import secrets
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from pepm.errors import InputError, Interrupted, PepmError
from pepm.parallel.communicator import Communicator


def check_output(path: Path, force: bool, size: float = 0, inputs: Iterable[Path] = ()) -> None:
    """Refuse now an output that could not be written later."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: exists and is not an ordinary file. Name a file with -o.")
        if path.exists() and any(file.exists() and path.samefile(file) for file in inputs):
            raise InputError(f"{path}: this is an input of the run. Name another output with -o.")
        if path.exists() and not force:
            raise InputError(
                f"{path}: exists already. Give another name, or replace it with --force "
                "(in Python: force=True)."
            )
        if path.exists() and not os.access(path, os.W_OK):
            raise InputError(f"{path}: is write-protected. Give another name.")
        trial = draft_of(path.resolve())
        trial.touch(exist_ok=False)
        trial.unlink()
        free = shutil.disk_usage(trial.parent).free
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"{path}: cannot be written ({getattr(error, 'strerror', error)}). "
            "Name a file in a folder that exists and that you may write to."
        ) from None
    if size > free:
        raise InputError(
            f"{path}: needs {size / 1e6:,.0f} MB, and its disk has {free / 1e6:,.0f} MB free. "
            "Write elsewhere, or store less."
        )


@contextmanager
def drafted(
    path: Path, force: bool, comm: Communicator, folder: Path | None = None
) -> Iterator[Path]:
    """Yield a hidden file to write, which takes the name `path` once it is whole.

    It lies beside `path`, or in a `folder` on the same disk. All ranks must call it.
    """
    draft = comm.on_root(lambda: draft_of(folder / path.name if folder else path.resolve()))
    try:
        yield draft
    except BaseException:
        with suppress(OSError):
            draft.unlink()
        raise
    comm.barrier()
    comm.on_root(lambda: _publish(draft, path.resolve(), force))


@contextmanager
def write_errors(path: Path) -> Iterator[None]:
    """Turn any failure to write inside into an `Interrupted` that names this file."""
    try:
        yield
    except (OSError, RuntimeError) as error:  # h5py raises both
        number = getattr(error, "errno", None)
        reason = os.strerror(number) if number else str(error).splitlines()[0]
        raise Interrupted(f"{path}: could not be written: {reason}.") from None


def draft_of(path: Path) -> Path:
    """A hidden name beside `path`, which no other process will choose."""
    return path.with_name(f".{path.name[:40]}.{secrets.token_hex(4)}.partial")


def _publish(draft: Path, path: Path, force: bool) -> None:
    with write_errors(path):
        with draft.open("r+b") as file:
            os.fsync(file.fileno())
        if path.exists() and not force:
            spare = draft.rename(path.with_stem(f"{path.stem}-{secrets.token_hex(3)}"))
            raise PepmError(f"{path} has appeared meanwhile and is kept. This output is {spare}.")
        draft.replace(path)
