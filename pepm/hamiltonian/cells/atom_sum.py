"""The sum over the atoms of a supercell, for its separable terms. See ../atom_sum.py."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy

from pepm.arrays import Complexes, Integers, Reals
from pepm.hamiltonian.atom_sum import BYTES_AT_ONCE, AtomSum
from pepm.hamiltonian.term import Factors

MOST_PHASES = 4e7  # atoms times waves. Up to here a plain sum is quicker than the terms' FFTs
_ATOMS_AT_ONCE = 32


class CellAtomSum(AtomSum):
    """One real matrix product, with cos(G·r) and sin(G·r) for each pair of waves G and −G."""

    def __init__(
        self,
        terms: Sequence[tuple[Factors, Reals]],
        spins: int,
        fractions: Reals,
        indices: Integers,
        precision: np.dtype[Any],
    ) -> None:
        super().__init__(terms, spins)
        keys = indices @ [1 << 40, 1 << 20, 1]
        signs = np.where(keys < 0, -1, 1)
        _, firsts, pairs = np.unique(np.abs(keys), return_index=True, return_inverse=True)
        self._halves = (indices * signs[:, None])[firsts]
        self._fractions = fractions
        self._real = np.finfo(precision).dtype
        count = self.projectors.shape[1]
        # From the waves to the rows [(pair, cos or sin, projector)].
        values = np.hstack([self.projectors, 1j * signs[:, None] * self.projectors])
        rows = 2 * count * pairs[:, None] + np.arange(2 * count)
        layout = (
            values.ravel().astype(precision),
            rows.ravel(),
            np.arange(len(keys) + 1) * 2 * count,
        )
        self._spread = scipy.sparse.csc_matrix(layout, (2 * count * len(firsts), len(keys))).tocsr()
        del self.projectors
        # Double precision is seldom used, and its phases would take much memory.
        self._stored: list[Reals] = []
        if self._real == np.float32:
            self._stored = [np.empty((len(fractions), 2 * len(firsts)), self._real)]
            for number, phases in enumerate(self._made_phases()):
                self._stored[0][number * _ATOMS_AT_ONCE :][: len(phases)] = phases

    def _made_phases(self) -> Iterator[Reals]:
        reach = np.abs(self._halves).max()
        rods, on_rod = np.unique(self._halves[:, :2] + reach, axis=0, return_inverse=True)
        for first in range(0, len(self._fractions), _ATOMS_AT_ONCE):
            some = self._fractions[first : first + _ATOMS_AT_ONCE]
            x, y, z = np.exp(2j * np.pi * some.T[..., None] * np.arange(-reach, reach + 1))
            phases = (x[:, rods[:, 0]] * y[:, rods[:, 1]]).take(on_rod.ravel(), axis=1)
            phases *= z.take(self._halves[:, 2] + reach, axis=1)
            yield phases.view(np.float64)

    def _columns_at_once(self, itemsize: int) -> int:
        return max(1, int(2 * BYTES_AT_ONCE / (self._spread.shape[0] * itemsize)))

    def on_atoms(self, columns: Complexes) -> Complexes:
        """The amplitudes on the supercell's atoms."""
        parts = (self._spread @ columns).view(self._real).reshape(2 * len(self._halves), -1)
        found = np.vstack([phases @ parts for phases in self._stored or self._made_phases()])
        return found.view(columns.dtype).reshape(len(found), -1, columns.shape[1])

    def from_atoms(self, amplitudes: Complexes) -> Complexes:
        """The same steps in reverse."""
        parts = amplitudes.reshape(len(amplitudes), -1).view(self._real)
        gemm = scipy.linalg.get_blas_funcs("gemm", [parts])
        total = np.zeros((2 * len(self._halves), parts.shape[1]), self._real)
        for number, phases in enumerate(self._stored or self._made_phases()):
            some = parts[number * _ATOMS_AT_ONCE :][: len(phases)]
            gemm(1, some.T, phases.T, 1, total.T, trans_b=True, overwrite_c=True)
        total = total.view(amplitudes.dtype).reshape(-1, amplitudes.shape[2])
        return (self._spread.T @ np.conjugate(total, out=total)).conj()
