"""Writing a result file from all ranks."""

import itertools
import json
import math
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from pepm.outputs import drafted, write_errors
from pepm.parallel.communicator import Communicator
from pepm.records.per_k import OnDisk, in_batches
from pepm.records.record import Record, Records
from pepm.storage.hdf5 import Driver, SharedFile, Slab, import_h5py, reserve
from pepm.storage.layout import (
    AXIS,
    COEFFICIENTS,
    FORMAT,
    FORMAT_VERSION,
    LAYOUT,
    WAVE_VECTORS,
    groups,
    observable_datasets,
)
from pepm.storage.rehearsal import way_to_write
from pepm.storage.space import claim


def write_result(
    records: Records,
    path: Path,
    force: bool,
    comm: Communicator,
    folder: Path | None = None,
    driver: Driver | None = None,
) -> None:
    """Write a result file. All ranks must call it.

    Rank 0 lays the file out, and then each rank fills in the states that it has computed. Until it
    is whole, it lies under a hidden name, beside `path` or in `folder`. Without a `driver`, the
    best one that works is found by trial.
    """
    h5py = import_h5py(comm)
    driver = driver or ("serial" if comm.size == 1 else way_to_write(path, comm, folder).driver)
    runs = dict(zip(groups(records.axis), records.runs, strict=True))

    def begin(file: Any) -> None:
        file.attrs.update(format="unfinished", format_version=FORMAT_VERSION)
        file.attrs.update(converged=records.converged, written_by=driver)
        if records.axis:
            file[AXIS] = json.dumps(asdict(records.axis))
        for group, run in runs.items():
            _lay_out(file.require_group(group), run, h5py)

    def claim_for(draft: Path, size: int | None = None) -> None:
        with write_errors(path):
            claim(draft, size or draft.stat().st_size)

    with drafted(path, force, comm, folder) as draft:
        shared = SharedFile(draft, path, comm)
        # The space is tried before HDF5 meets it. It is taken again once that has emptied the file.
        comm.on_root(lambda: claim_for(draft, sum(map(_bytes_of, records.runs))))
        shared.on_root(begin, "w")
        comm.on_root(lambda: claim_for(draft))
        shared.fill((x for group, run in runs.items() for x in _slabs(group, run, comm)), driver)
        # Only now does the file say what it is.
        shared.on_root(lambda file: file.attrs.modify("format", FORMAT))


def _bytes_of(record: Record) -> int:
    """An upper bound on a run's size in the file."""
    size = 100_000 + sum(
        1000 + each.values.nbytes * (12 if each.values.dtype.kind == "U" else 1)
        for each in observable_datasets(record)
    )
    for name, entry in LAYOUT.items():
        value = getattr(record, name)
        is_array = entry.kind in ("array", "per-k") and value is not None
        size += 8 * math.prod(value.shape) if is_array else 4 * len(json.dumps(value, indent=1))
        size += 48 * len(value) if entry.kind == "texts" else 0
    if record.wave_pieces is not None:
        (points, states) = record.residuals.shape
        waves = int(record.basis_size.max())
        size += points * waves * (24 + 16 * states * (1 + record.spin_orbit))
    return size


def _lay_out(file: Any, record: Record, h5py: Any) -> None:
    """Everything small, and room for the rest. MPI-IO cannot write text of varying length."""
    for name, entry in LAYOUT.items():
        value = getattr(record, name)
        if value is None:
            continue
        if entry.kind == "per-k":
            reserve(file, entry.path, value.shape, np.float64)
        elif entry.kind in ("array", "number"):
            file[entry.path] = value
        else:
            text = json.dumps(value, indent=1) if entry.kind == "json" else value
            file[entry.path] = np.array(text, h5py.string_dtype())
        if entry.units:
            file[entry.path].attrs["units"] = entry.units
    for each in observable_datasets(record):
        values = each.values
        if isinstance(values, OnDisk):
            reserve(file, each.path, values.shape, values.dtype)
        else:
            is_text = values.dtype.kind == "U"
            file[each.path] = values.astype(h5py.string_dtype()) if is_text else values
        file[each.path].attrs["units"] = each.units
    if record.wave_pieces is not None:
        points, states = record.residuals.shape
        waves = int(record.basis_size.max())
        spins = 2 if record.spin_orbit else 1
        reserve(file, WAVE_VECTORS, (points, waves, 3), np.float64).attrs["units"] = "2pi/a"
        shape = points, states, waves, spins
        reserve(file, COEFFICIENTS, shape, np.complex128).attrs["units"] = "1"


def _slabs(group: str, record: Record, comm: Communicator) -> Iterator[Slab]:
    """This rank's share of a run's large arrays."""
    large = {x.path: getattr(record, name) for name, x in LAYOUT.items() if x.kind == "per-k"}
    large |= {x.path: x.values for x in observable_datasets(record) if isinstance(x.values, OnDisk)}
    even_share = np.arange(len(record.kpoints))[comm.share_of(len(record.kpoints))]
    for path, values in large.items():
        own = values.kept_by(comm.rank) if isinstance(values, OnDisk) else even_share
        for points, batch in (
            in_batches(values, own) if math.prod(values.shape) and len(own) else ()
        ):
            breaks = np.flatnonzero(np.diff(points) > 1) + 1
            for start, stop in itertools.pairwise([0, *breaks, len(points)]):
                yield group + path, (slice(points[start], points[stop - 1] + 1),), batch[start:stop]
    for piece in record.wave_pieces or ():
        if len(piece.waves.g):
            waves = slice(piece.first_wave, piece.first_wave + len(piece.waves.g))
            yield group + WAVE_VECTORS, (piece.k, waves), piece.waves.g
            yield group + COEFFICIENTS, (piece.k, slice(None), waves), piece.waves.coefficients
