"""Names for the array types, and the few operations on them that are needed everywhere."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.floating[Any]]
Complexes = NDArray[np.complexfloating[Any, Any]]
Numbers = NDArray[Any]  # real or complex
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]


def adjoint(matrices: Complexes) -> Complexes:
    """A† over the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def overlap(large: Complexes, small: Complexes) -> Complexes:
    """A†B over the last two axes, without the copy of A that conjugating it would make."""
    product = large.swapaxes(-1, -2) @ small.conj()
    return np.conjugate(product, out=product)


def floats(values: Reals) -> list[float]:
    """The values as a list of Python floats."""
    return [float(value) for value in values]


def put_rows(target: NDArray[Any], rows: Integers, values: NDArray[Any]) -> None:
    """`target[rows] = values`, several times as fast for short rows: each moves as one item."""
    item = np.dtype((np.void, target.shape[1] * target.itemsize))
    target.view(item)[rows, 0] = np.ascontiguousarray(values, target.dtype).view(item)[:, 0]


def sparse_product(matrix: Any, columns: Complexes) -> Complexes:
    """A sparse matrix times complex columns of its own precision. A real one costs half as much."""
    parts = np.ascontiguousarray(columns).view(matrix.dtype)
    return np.ascontiguousarray(matrix @ parts).view(columns.dtype)
