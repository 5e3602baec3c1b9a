"""Eigenpairs of a distributed matrix, chosen by index: shift-invert, checked by counting."""

import numpy as np

from pepm.arrays import Complexes
from pepm.errors import ConvergenceError
from pepm.parallel.petsc import complex_libraries
from pepm.parallel.signals import stop_if_asked
from pepm.solvers.bulk_bands import Edge
from pepm.solvers.cells.sparse_matrix import SparseFactorisation, SparseMatrix
from pepm.solvers.dense import diagonalise
from pepm.solvers.factor import Factorisation
from pepm.solvers.krylov import Factored, KrylovSearch, scipy_vectors
from pepm.solvers.krylov_slepc import slepc_vectors
from pepm.solvers.row_matrix import RowMatrix
from pepm.solvers.states import Eigenpairs, Request
from pepm.solvers.subspace import noise, orthonormalise

# Levels closer than this, in eV, count as one degenerate level.
RESOLUTION = 1e-7

Matrix = RowMatrix | SparseMatrix


def _factored(matrix: Matrix, shift: float, nudge: float = 1e-8) -> Factored:
    """The factors of the matrix − `shift`. All ranks of the pool must call it."""
    stop_if_asked(matrix.comm)
    if isinstance(matrix, RowMatrix):
        return Factorisation(matrix, shift, nudge)
    return SparseFactorisation(matrix, shift, nudge)


def find_edges(
    matrix: Matrix, filled: int, edges: list[Edge], request: Request, norm: float
) -> list[Eigenpairs]:
    """The states round a gap that has `filled` levels below it. `norm` is about |H|."""
    # An error relative to 1/(E − σ) shows in the residual multiplied by up to |H|.
    tolerance = max(1e-14, min(1e-8, request.tolerance / norm / 10))
    parts = []
    for edge in edges:
        levels = range(filled - edge.valence, filled + edge.conduction)
        parts.append(edge.trim(find_levels(matrix, levels, edge.guess, tolerance), request))
    return parts


def find_levels(matrix: Matrix, levels: range, guess: float, tolerance: float) -> Eigenpairs:
    """The eigenpairs with these indices, counted from the bottom. `guess` is near them."""
    comm = matrix.comm
    if 3 * len(levels) + 16 > matrix.size:  # the Krylov space would be the whole space
        whole = matrix.joined()
        energies, vectors = comm.on_root(lambda: diagonalise(whole.copy(), levels))
        return Eigenpairs(energies, vectors[matrix.local])
    factor = _factor_near(matrix, levels, guess)
    below = _nearest(factor, -1, factor.levels_below - levels.start, tolerance)
    above = _nearest(factor, +1, levels.stop - factor.levels_below, tolerance)
    both = Eigenpairs(
        np.concatenate([below.energies, above.energies]), np.hstack([below.vectors, above.vectors])
    )
    first = levels.start - (factor.levels_below - len(below.energies))
    return both[first : first + len(levels)]


def _factor_near(matrix: Matrix, levels: range, shift: float) -> Factored:
    """Bisect until few unwanted levels lie between the shift and the wanted ones."""
    low = -np.inf
    high = np.inf
    step = 0.05
    while True:
        factor = _factored(matrix, shift)
        if levels.start - 4 <= factor.levels_below <= levels.stop + 4 or high - low < 1e-5:
            return factor
        low, high = (shift, high) if factor.levels_below < levels.start else (low, shift)
        shift = float(np.clip((low + high) / 2, shift - step, shift + step))
        step *= 3
        del factor  # two at once would raise the peak memory


def _nearest(factor: Factored, side: int, count: int, tolerance: float) -> Eigenpairs:
    """The `count` levels next to the shift on one side.

    A Krylov search can pass over the partner of a degenerate level. So the levels up to the last
    one are counted, and the search is repeated, without those found, until none is missing.
    """
    matrix = factor.matrix
    comm = factor.comm
    known = np.empty((matrix.rows.shape[0], 0), np.complex128)
    found = Eigenpairs(np.empty(0), known)
    missing = count
    while missing > 0:
        had = len(found.energies)
        start = noise(len(known), had, comm)[:, 0]
        new = _search(
            KrylovSearch(factor, side, min(missing, count), found.vectors, start, tolerance)
        )
        found = _one_side(factor, side, found.vectors, new)
        if len(found.energies) <= had:
            raise ConvergenceError(
                f"the shift-invert search near {factor.shift:.4f} eV did not converge. Remove any "
                "PETSc options that limit it, or try another solver.method."
            )
        missing = count - len(found.energies)
        if missing <= 0:
            last = found.energies[count - 1 if side > 0 else -count]
            check = _factored(matrix, last - side * RESOLUTION, nudge=-side * RESOLUTION)
            inside = int((side * (found.energies - check.shift) < 0).sum())
            missing = side * (check.levels_below - factor.levels_below) - inside
            del check
    return found[:count] if side > 0 else found[len(found.energies) - max(count, 0) :]


def _search(search: KrylovSearch) -> Complexes:
    libraries = complex_libraries()
    return slepc_vectors(search, libraries) if libraries else scipy_vectors(search)


def _one_side(factor: Factored, side: int, known: Complexes, new: Complexes) -> Eigenpairs:
    """The eigenpairs that two sets of eigenvectors span, on one side of the shift."""
    comm = factor.comm
    vectors = np.hstack([known, orthonormalise(new, known, comm)])
    projected = comm.overlap(vectors, factor.matrix.apply(vectors))
    energies, rotation = comm.on_root(lambda: np.linalg.eigh(projected))
    kept = side * (energies - factor.shift) > 0
    return Eigenpairs(energies[kept], vectors @ rotation[:, kept])
