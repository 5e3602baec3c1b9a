"""Taking a file's space on the disk before it is written.

HDF5 does not survive a disk that fills under it, and MPI-IO does not always report a write that a
full disk cuts short.
"""

import errno
import os
from pathlib import Path

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_BLOCK_BYTES = 2**24


def claim_quickly(path: Path, size: int) -> bool:
    """Ask the file system to set so many bytes aside for a file. Return whether it can do that.

    It raises an `OSError` if there is no room.
    """
    # Where it cannot, glibc would write one byte to each block, which is very slow over a network.
    # It does not try that on a file that is open to append.
    with path.open("ab") as file:
        try:
            os.posix_fallocate(file.fileno(), 0, max(size, 1))
        except (AttributeError, OSError) as error:
            if getattr(error, "errno", None) in _NO_ROOM:
                raise
            return False
    return True


def claim(path: Path, size: int) -> None:
    """Make a file at least so long, with every block on the disk. What it holds stays as it is."""
    if claim_quickly(path, size):
        return
    with path.open("r+b") as file:
        for start in range(0, size, _BLOCK_BYTES):
            length = min(_BLOCK_BYTES, size - start)
            block = file.read(length).ljust(length, b"\0")
            file.seek(start)
            file.write(block)
        file.flush()
        os.fsync(file.fileno())  # NFS tells of a full disk no sooner
