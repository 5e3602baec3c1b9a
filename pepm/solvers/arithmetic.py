"""Real arithmetic where k_z = 0.

There H commutes with Θ, which reorders the rows and conjugates them. In the basis
W = ((1 + i) + (1 − i) reorder)/2 it is a real matrix. So states are real vectors, and one product
with H serves two of them, as its real and imaginary parts.
"""

from collections.abc import Callable

import numpy as np

from pepm.arrays import Complexes, Integers, Numbers, Reals

Operator = Callable[[Complexes], Complexes]


class Arithmetic:
    """The form in which a solver holds its vectors. This plain one is complex, in the plane waves
    themselves.
    """

    def to_waves(self, vectors: Numbers) -> Complexes:
        """The plane-wave coefficients of vectors in this form."""
        return vectors

    def from_waves(self, vectors: Complexes) -> Numbers:
        """Plane-wave coefficients as vectors in this form."""
        return vectors

    def apply(self, operator: Operator, vectors: Numbers) -> Numbers:
        """An operator on plane waves, applied to vectors in this form."""
        return operator(vectors)

    def divider(self, divisors: Reals) -> Operator:
        """A function for use within such an operator, which divides amplitudes [state, vector] by
        these.
        """
        return lambda amplitudes: amplitudes / divisors


class RealArithmetic(Arithmetic):
    """Real vectors in the basis W. `mirror` is the order of rows that belongs to Θ."""

    def __init__(self, mirror: Integers) -> None:
        self._mirror = mirror

    def _mixed(self, vectors: Numbers, sign: int) -> Complexes:
        """(1 + sign i reorder) times the vectors."""
        result = vectors.take(self._mirror, axis=0) * (sign * 1j)
        result += vectors
        return result

    def to_waves(self, vectors: Numbers) -> Complexes:
        """W times the vectors."""
        return self._mixed(vectors, -1) * (0.5 + 0.5j)

    def to_real_basis(self, vectors: Complexes) -> Complexes:
        """W† times any vectors."""
        return self._mixed(vectors, +1) * (0.5 - 0.5j)

    def from_waves(self, vectors: Complexes) -> Numbers:
        """The real form of vectors that Θ leaves as they are."""
        return vectors.real + vectors.imag

    def apply(self, operator: Operator, vectors: Numbers) -> Numbers:
        """Apply the operator to the vectors two at a time, as real and imaginary parts."""
        pairs = self._mixed(_paired(_even(vectors)), -1)
        images = self._mixed(operator(pairs), +1)
        return images.view(images.real.dtype)[:, : vectors.shape[1]] / 2

    def divider(self, divisors: Reals) -> Operator:
        """The division for vectors that are paired in that way."""
        return lambda pairs: _paired(pairs.view(pairs.real.dtype) / _even(divisors, 1))


def _even(columns: Reals, padding: float = 0) -> Reals:
    if columns.shape[1] % 2:
        columns = np.hstack([columns, np.full((len(columns), 1), padding, columns.dtype)])
    return np.ascontiguousarray(columns)


def _paired(columns: Reals) -> Complexes:
    return columns.view(np.result_type(columns, np.complex64))
