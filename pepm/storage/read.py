"""Reading a result file."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from pepm.arrays import Integers
from pepm.errors import InputError
from pepm.observables.annotations import Large, fields_marked
from pepm.observables.catalogue import with_results
from pepm.records.per_k import OnDisk
from pepm.records.record import Axis, Record, Records, Wavefunctions, WavePiece
from pepm.storage.layout import (
    AXIS,
    COEFFICIENTS,
    FORMAT,
    FORMAT_VERSION,
    LAYOUT,
    WAVE_VECTORS,
    Entry,
    groups,
)

LARGE = ("density", "layer_weights")  # the fields of a record that grow with the cell


def read_result(path: Path, *, wavefunctions: bool, large_arrays: bool = True) -> Records:
    """Read a result file. Without `wavefunctions`, those are left on disk.

    Without `large_arrays`, so is all else that grows with the k-points times the cell. A summary
    can still be made.
    """
    try:
        with _opened(path) as file:
            _check_format(file, path)
            axis = Axis(**json.loads(file[AXIS][()])) if AXIS in file else None
            names = groups(axis)
            return Records([_record(file[x], wavefunctions, large_arrays) for x in names], axis)
    except InputError:
        raise
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        number = getattr(error, "errno", None)
        reason = os.strerror(number) if number else "it is damaged, or is not an HDF5 file"
        raise InputError(
            f"{path}: cannot be read ({reason}). Name a file that `pepm run` wrote."
        ) from None


def _opened(path: Path) -> Any:
    """The file, without a lock if its file system has none. No result is changed in place."""
    import h5py

    try:
        return h5py.File(path, "r")
    except OSError as error:
        if "lock" not in str(error) or isinstance(error, BlockingIOError):
            raise
    return h5py.File(path, "r", locking=False)


class _InTheFile(OnDisk):
    """A dataset [k, ...], which is read one k at a time."""

    def __init__(self, dataset: Any) -> None:
        self.shape = dataset.shape
        self.dtype = dataset.dtype
        self._path = Path(dataset.file.filename)
        self._name = dataset.name

    def __getitem__(self, k: int) -> Any:
        with _opened(self._path) as file:
            return file[self._name][k]

    def kept_by(self, rank: int) -> Integers:
        return np.arange(self.shape[0] * (rank == 0))


def _record(group: Any, wavefunctions: bool, large_arrays: bool) -> Record:
    fields: dict[str, Any] = {
        name: _read(group, entry)
        if large_arrays or name not in LARGE
        else _InTheFile(group[entry.path])
        for name, entry in LAYOUT.items()
    }
    stored = wavefunctions and COEFFICIENTS in group
    fields["observables"] = {
        kind.result_name: _result(group[kind.result_name], kind.Result, large_arrays)
        for kind in with_results()
        if kind.result_name in group
    }
    return Record(**fields, wave_pieces=_pieces(group, fields) if stored else None)


def _result(group: Any, kind: Any, large_arrays: bool) -> Any:
    left = [] if large_arrays else fields_marked(kind, Large)
    values = {name: (_InTheFile if name in left else _array)(group[name]) for name in group}
    return kind(*map(values.get, kind.__match_args__))


def _array(dataset: Any) -> Any:
    return dataset.asstr()[()].astype(str) if dataset.dtype.kind == "O" else dataset[()]


def _check_format(file: Any, path: Path) -> None:
    if str(file.attrs.get("format")) != FORMAT:
        raise InputError(f"{path}: this is not a pepm result. Name a file that `pepm run` wrote.")
    if (version := file.attrs["format_version"]) > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, and this pepm reads up to {FORMAT_VERSION}. "
            "Upgrade pepm."
        )


def _read(file: Any, entry: Entry) -> Any:
    if entry.optional and entry.path not in file:
        return None
    dataset = file[entry.path]
    if entry.kind in ("array", "per-k"):
        return dataset[()]
    if entry.kind == "number":
        return dataset[()].item()
    if entry.kind == "texts":
        return tuple(item.decode() for item in dataset[()])
    text = dataset[()].decode()
    return json.loads(text) if entry.kind == "json" else text


def _pieces(file: Any, fields: dict[str, Any]) -> tuple[WavePiece, ...]:
    return tuple(
        WavePiece(
            k, 0, Wavefunctions(file[WAVE_VECTORS][k, :size], file[COEFFICIENTS][k, :, :size])
        )
        for k, size in enumerate(fields["basis_size"])
    )
