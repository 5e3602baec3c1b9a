"""A tight-binding Hamiltonian as a sparse matrix whose rows are spread over a pool, by atom."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from pepm.arrays import Complexes
from pepm.errors import ConvergenceError
from pepm.hamiltonian.cells.tight_binding import TightBindingHamiltonian
from pepm.parallel.communicator import shares
from pepm.solvers.cells.fronts import count_below, dissect


class SparseMatrix:
    def __init__(self, hamiltonian: TightBindingHamiltonian) -> None:
        self._hamiltonian, self.comm, self.size = hamiltonian, hamiltonian.comm, hamiltonian.size
        atoms = hamiltonian.model.cell.atoms
        self._width, own = self.size // atoms, self.comm.share_of(atoms)
        self.local_sizes = self._width * np.diff(shares(atoms, self.comm.size))
        self.local = slice(self._width * own.start, self._width * own.stop)
        self.rows = hamiltonian.sparse(own)

    def apply(self, vectors: Complexes) -> Complexes:
        return self.rows @ self.comm.join(vectors, self.local_sizes)

    def joined(self) -> Complexes:
        return self.comm.join(self.rows.toarray(), self.local_sizes)

    @cached_property
    def whole(self) -> Any:
        return self.rows if self.comm.size == 1 else self._hamiltonian.sparse()

    @cached_property
    def _fronts(self) -> Any:
        return dissect(self._hamiltonian.model.cell)

    def count_below(self, shift: float) -> int | None:
        return self.comm.on_root(lambda: count_below(self.whole, self._fronts, self._width, shift))


class SparseFactorisation:
    """As `Factorisation`. With PETSc, MUMPS solves, and this only counts."""

    def __init__(self, matrix: SparseMatrix, shift: float, nudge: float = 1e-8) -> None:
        self.matrix, self.comm = matrix, matrix.comm
        for attempt in range(6):
            self.shift = shift + attempt * nudge
            if (count := matrix.count_below(self.shift)) is not None:
                self.levels_below = count
                return
        raise ConvergenceError(f"the matrix cannot be factored near {shift} eV; is it finite?")

    @cached_property
    def _factors(self) -> Any:
        from scipy.sparse.linalg import splu

        shifted = self.matrix.whole - self.shift * scipy.sparse.eye(self.matrix.size)
        return splu(shifted.tocsc(), "MMD_AT_PLUS_A", 0.001, options={"SymmetricMode": True})

    def solve(self, right: Complexes) -> Complexes:
        """By SuperLU, on one rank. Collective."""
        whole = self.comm.join(right, self.matrix.local_sizes)
        return self.comm.on_root(lambda: self._factors.solve(whole))[self.matrix.local]
