"""One shift-invert search, and SciPy's way to carry it out where there is no SLEPc."""

from dataclasses import dataclass

import numpy as np

from pepm.arrays import Complexes
from pepm.parallel.signals import stop_if_asked
from pepm.solvers.cells.sparse_matrix import SparseFactorisation
from pepm.solvers.factor import Factorisation

Factored = Factorisation | SparseFactorisation


@dataclass(frozen=True)
class KrylovSearch:
    """A search for the `count` eigenvectors nearest the shift on one side, orthogonal to those
    known.
    """

    factor: Factored
    side: int  # +1 above the shift, −1 below
    count: int
    known: Complexes  # [local row, vector]
    start: Complexes  # [local row]
    tolerance: float  # relative, on 1/(E − σ)
    restarts: int = 200

    @property
    def subspace(self) -> int:
        """The dimension of the Krylov space."""
        return min(2 * self.count + 24, self.factor.matrix.size - self.known.shape[1] - 1)


def scipy_vectors(search: KrylovSearch) -> Complexes:
    """The eigenvectors that converge. Rank 0 runs ARPACK; the others help with each solve."""
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

    matrix = search.factor.matrix
    known = search.known
    comm = matrix.comm

    def invert(whole: Complexes) -> Complexes:
        stop_if_asked(comm)
        x = whole.reshape(-1, 1)[matrix.local]
        x = search.factor.solve(x - known @ comm.overlap(known, x))
        return comm.join(x - known @ comm.overlap(known, x), matrix.local_sizes)

    start = comm.join(search.start[:, None], matrix.local_sizes)[:, 0]
    found = None
    if comm.rank == 0:
        shape = (matrix.size, matrix.size)
        try:
            _, found = eigs(
                LinearOperator(shape, lambda x: invert(comm.broadcast(x)), dtype=np.complex128),
                search.count,
                which="LR" if search.side > 0 else "SR",
                v0=start,
                ncv=search.subspace,
                tol=search.tolerance,
                maxiter=search.restarts,
            )
        except ArpackNoConvergence as partial:
            found = partial.eigenvectors
        comm.broadcast(None)
    else:
        while (whole := comm.broadcast(None)) is not None:
            invert(whole)
    return comm.broadcast(found)[matrix.local]
