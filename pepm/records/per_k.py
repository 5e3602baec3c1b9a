"""An array over the k-points that is too large to hold, and so stays in a checkpoint."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from pepm.arrays import Integers

BATCH_BYTES = 2**25


class OnDisk(ABC):
    """An array [k, ...], of which only a few k-points are read at a time."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]

    @abstractmethod
    def __getitem__(self, k: int) -> Any:
        """The values at one k-point."""

    @abstractmethod
    def kept_by(self, rank: int) -> Integers:
        """The k-points that this rank of the whole job has computed or recalled, ascending."""

    @property
    def nbytes(self) -> int:
        """The size of the whole."""
        return int(self.dtype.itemsize * np.prod(self.shape, dtype=np.int64))


def in_batches(values: Any, points: Integers) -> Iterator[tuple[Integers, Any]]:
    """These k-points of an array or an `OnDisk`, a few at a time, with their values.

    There is at least one batch, even if it is empty.
    """
    size = max(1, int(BATCH_BYTES * values.shape[0] / max(values.nbytes, 1)))
    for first in range(0, max(len(points), 1), size):
        some = points[first : first + size]
        batch = np.empty((len(some), *values.shape[1:]), values.dtype)
        for place, k in enumerate(some):
            batch[place] = values[k]
        yield some, batch
