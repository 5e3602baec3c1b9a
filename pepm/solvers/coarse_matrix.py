"""The coarse matrix B†HB. A term's block between folds j and j' depends only on j − j'."""

import logging

import numpy as np

from pepm.arrays import Complexes, Integers, overlap
from pepm.hamiltonian.term import BoundTerm
from pepm.parallel.machine import require_memory
from pepm.parallel.signals import stop_if_asked
from pepm.solvers.coarse import CoarseSpace
from pepm.solvers.row_matrix import RowMatrix

_SHIFTS_AT_ONCE = 64
_COLUMNS_AT_ONCE = 16

progress = logging.getLogger("pepm.progress")


def project(space: CoarseSpace) -> RowMatrix:
    """The matrix B†HB, spread over the pool by row. All ranks must call it."""
    progress.info("making a coarse matrix of order %d", space.size)
    comm = space.comm
    with_factors = 2.5 * 16 * space.local_sizes[comm.rank] * space.size
    require_memory(with_factors, f"a coarse matrix of order {space.size:,}", comm)
    rows = np.zeros((space.local_sizes[comm.rank], space.size), np.complex128, order="F")
    matrix = RowMatrix(rows, space.local_sizes, comm)
    # For each column, an assembly handles each projector in each fold of the window. That costs
    # about half of what a product with H costs for each monolayer.
    terms = space.frame.flat.terms
    projectors = sum(term.factors.projectors.shape[1] if term.factors else 1 for term in terms)
    folds = sum(comm.collect(len(space.folds)))
    # But a warp loses the waves at the cutoff, so they must have no weight in the window.
    exact = space.frame.exact
    is_kept = exact.basis.sphere.taper_from and 5 * space.size < exact.size
    if is_kept and projectors * folds > 2 * space.bands.monolayers:
        _by_products(space, matrix)
    else:
        _by_assembly(space, matrix)
    return matrix


def _by_products(space: CoarseSpace, matrix: RowMatrix) -> None:
    """Apply the exact H to the coarse vectors, in single precision."""
    frame = space.frame
    # Measured from the gap, a level is hardly moved by the slight loss of norm in a warped frame.
    reference = space.bands.level(-1)
    numbers = np.arange(space.size)
    for some in np.array_split(numbers, 1 + space.size // _COLUMNS_AT_ONCE):
        stop_if_asked(space.comm)
        units = (numbers[matrix.local, None] == some).astype(np.complex128)
        vectors = frame.to_exact(space.expand(units)).astype(np.complex64, copy=False)
        images = frame.to_flat(frame.exact.apply(vectors) - reference * vectors)
        matrix.rows[:, some] = (space.restrict(images) + reference * units) / 2
    matrix.add_adjoint()


def _by_assembly(space: CoarseSpace, matrix: RowMatrix) -> None:
    """Each rank works out the flat terms' couplings of its own folds to the folds of lower j."""
    flat = space.frame.flat
    rows = matrix.rows
    assembly = _Assembly(space, rows)
    for term in flat.terms:
        assembly.add_term(term)
    kinetic = flat.diagonal[space.bands.folds.waves[space.folds]].repeat(flat.spins, axis=1)
    blocks = overlap(space.vectors, kinetic[..., None] * space.vectors).swapaxes(1, 2) / 2
    columns = np.arange(space.size)[matrix.local]
    assembly.add(np.nonzero(space.used)[0], columns, blocks[space.used])
    matrix.add_adjoint()  # which doubles the blocks within a fold


class _Assembly:
    """Coarse vectors are laid out on all the bulk waves that any of their folds has."""

    def __init__(self, space: CoarseSpace, rows: Complexes) -> None:
        self.space = space
        self.rows = rows
        comm = space.comm
        basis = space.bands.frame.flat.basis
        self.waves, self.filled = basis.by_fold[0][space.folds], basis.by_fold[1][space.folds]
        keys = _keys(basis.bulk_indices[self.waves[self.filled]])
        union = np.unique(np.hstack(comm.collect(np.unique(keys))))
        self.places = np.searchsorted(union, keys)
        self.width = len(union)
        differences, between = np.unique(union[:, None] - union, return_inverse=True)
        self.between = between.reshape(self.width, self.width).T.copy()
        self.differences = _indices(differences)
        self.differences[:, 2] *= basis.sphere.monolayers
        self.differences[:, 2] -= self.differences[:, 1] * (basis.sphere.monolayers // 2)

        folds, used = (
            np.concatenate(comm.collect(x)) for x in (basis.folds[space.folds], space.used)
        )
        self.own_rows = np.cumsum(space.used).reshape(space.used.shape) - 1
        self.shifts = np.flatnonzero(np.bincount(np.abs(folds[:, None] - folds).ravel()))
        # Each pair of one of this rank's folds and any coarse vector, in the order of their shifts.
        apart = (basis.folds[space.folds, None] - folds.repeat(used.sum(axis=1))).astype(np.int32)
        order = np.flatnonzero(apart >= 0)
        order = order[np.argsort(apart.take(order), kind="stable")]
        self.pairs = np.divmod(order, max(space.size, 1))
        self.starts = np.searchsorted(apart.take(order), [self.shifts, self.shifts + 1]).T

    def _laid_out(self, fields: Complexes) -> Complexes:
        """From [fold, slot, part, coarse slot] to [fold, coarse slot, (part, bulk wave)]."""
        laid_out = np.zeros((len(fields), *fields.shape[:1:-1], self.width), np.complex128)
        laid_out[np.nonzero(self.filled)[0], :, :, self.places] = fields[self.filled].swapaxes(1, 2)
        return laid_out.reshape(*laid_out.shape[:2], fields.shape[2] * self.width)

    def add_term(self, term: BoundTerm) -> None:
        """Add the part that one term of H has in the lower triangle."""
        space = self.space
        slots = self.space.used.shape[1]
        spinors = space.vectors.reshape(*self.waves.shape, space.bands.spins, slots)
        spread = term.spread(spinors, self.waves)
        left = self._laid_out(spread).conj()
        right = np.vstack(space.comm.collect(self._laid_out(term.couple(spread))[space.used]))
        self._add_shifts(term, slice(0, 1), left / 2, right)
        # Couplings between folds are small, so single precision serves for them.
        left, right = left.astype(np.complex64), right.astype(np.complex64)
        for first in range(1, len(self.shifts), _SHIFTS_AT_ONCE):
            self._add_shifts(term, slice(first, first + _SHIFTS_AT_ONCE), left, right)

    def _add_shifts(self, term: BoundTerm, some: slice, left: Complexes, right: Complexes) -> None:
        shifts: Integers = self.shifts[some, None, None] * np.array([0, 0, 1])
        entries = term.table.look_up(self.differences + shifts)
        span = slice(self.starts[some][0, 0], self.starts[some][-1, 1])
        own, columns = (each[span] for each in self.pairs)
        elements = np.empty((len(own), left.shape[1]), left.dtype)
        for values, ends in zip(
            entries.astype(left.dtype), self.starts[some] - span.start, strict=True
        ):
            if (run := slice(*ends)).stop > run.start:
                halfway = right.take(columns[run], axis=0).reshape(-1, self.width) @ values.take(
                    self.between
                )
                halfway = halfway.reshape(-1, left.shape[2])
                elements[run] = np.einsum("psw,pw->ps", left.take(own[run], axis=0), halfway)
        self.add(own, columns, elements)

    def add(self, folds: Integers, columns: Integers, elements: Complexes) -> None:
        """Each of these folds' rows, as [pair, coarse slot], in one column."""
        pair, slot = np.nonzero(self.space.used[folds])
        self.rows[self.own_rows[folds[pair], slot], columns[pair]] += elements[pair, slot]


def _keys(indices: Integers) -> Integers:
    """One number for each (h, k, l), linear in it."""
    return indices @ np.array([1 << 32, 1 << 16, 1])


def _indices(keys: Integers) -> Integers:
    centred = keys[:, None] + _keys(np.full(3, 1 << 15))
    return (centred >> [32, 16, 0]) % (1 << 16) - (1 << 15)
