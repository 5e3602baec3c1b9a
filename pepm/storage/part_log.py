"""The file in which one rank keeps its finished parts, one after another.

A part is a set of named arrays. It begins with the fingerprint of its job, and has a checksum for
its heading and for each array. So a part that is torn, or that is another job's, is never used.
docs/file-formats.md gives the layout.
"""

import json
import math
import struct
import time
import zlib
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

MARK = b"pepmpart"
# The mark, the job's fingerprint, the length of the heading, and the heading's checksum.
_LEAD = struct.Struct("<8s32sII")


class Place(NamedTuple):
    """Where a part begins."""

    log: str  # the file's name
    offset: int


class Heading(NamedTuple):
    """What a part says of itself. It is stored as JSON."""

    name: str
    nanoseconds: int  # since 1970, when it was written
    arrays: dict[str, tuple[str, list[int], int]]  # the type, the shape and the checksum of each

    def sizes(self) -> list[int]:
        """The bytes of each array."""
        return [np.dtype(kind).itemsize * math.prod(x) for kind, x, _ in self.arrays.values()]


def _bytes_of(array: Any) -> Any:
    return array.reshape(-1).view(np.uint8)


def write_part(file: BinaryIO, job: bytes, name: str, arrays: Mapping[str, Any]) -> None:
    """Write a part at the file's present position."""
    plain = {key: np.asarray(values, order="C") for key, values in arrays.items()}
    entries = {
        key: (x.dtype.str, list(x.shape), zlib.crc32(_bytes_of(x))) for key, x in plain.items()
    }
    heading = json.dumps(Heading(name, time.time_ns(), entries), separators=(",", ":")).encode()
    file.write(_LEAD.pack(MARK, job, len(heading), zlib.crc32(heading)) + heading)
    for array in plain.values():
        file.write(_bytes_of(array))


def _heading(file: BinaryIO, job: bytes) -> Heading | None:
    """The heading at the file's present position, if it is whole and is of this job."""
    lead = file.read(_LEAD.size)
    if len(lead) < _LEAD.size:
        return None
    mark, owner, length, checksum = _LEAD.unpack(lead)
    if (mark, owner) != (MARK, job) or length > 2**20:
        return None
    text = file.read(length)
    return Heading(*json.loads(text)) if text and zlib.crc32(text) == checksum else None


def parts_in(path: Path, job: bytes) -> Iterator[tuple[Heading, Place]]:
    """This job's parts in a file, up to the first heading that is damaged."""
    with path.open("rb") as file:
        length = path.stat().st_size
        offset = 0
        while heading := _heading(file, job):
            end = file.tell() + sum(heading.sizes())
            if end > length:
                return
            yield heading, Place(path.name, offset)
            offset = file.seek(end)


def read_part(
    folder: Path, place: Place, job: bytes, wanted: Collection[str] | None = None
) -> dict[str, Any] | None:
    """All of a part's arrays, or the `wanted` ones. It is None if they are missing or damaged."""
    arrays = {}
    try:
        # On NFS, only a file that is opened anew is sure to show what another node has written.
        with (folder / place.log).open("rb") as file:
            file.seek(place.offset)
            if not (heading := _heading(file, job)):
                return None
            for key, size in zip(heading.arrays, heading.sizes(), strict=True):
                kind, shape, checksum = heading.arrays[key]
                if wanted is not None and key not in wanted:
                    file.seek(size, 1)
                    continue
                arrays[key] = np.empty(shape, kind)
                raw = _bytes_of(arrays[key])
                if file.readinto(raw) != size or zlib.crc32(raw) != checksum:
                    return None
    except OSError:
        return None
    return arrays
