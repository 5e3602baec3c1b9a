"""A rank's rows of H laid out fold by fold, and the symmetry between folds j and −j."""

import numpy as np

from pepm.arrays import Booleans, Complexes, Integers
from pepm.hamiltonian.stack_model import StackHamiltonian

PADDING_EV = 4e3  # the level of an empty slot, far above every band
_FOLDS_AT_ONCE = 16


class Folds:
    """The rows of H as arrays [this rank's fold, slot], padded to one width.

    Where k_z = 0, the states of fold −j follow from those of fold j, which is its *source*. So only
    half of the folds need to be solved.
    """

    def __init__(self, hamiltonian: StackHamiltonian) -> None:
        self.waves, filled = hamiltonian.basis.by_fold
        self.rows = hamiltonian.rows_of(self.waves)  # a padding slot repeats another row
        self.filled = filled.repeat(hamiltonian.spins, axis=1)
        (self.count, self.width) = self.filled.shape
        mirror = hamiltonian.mirror
        self.places: Integers = np.flatnonzero(self.filled)  # of the rows, among all slots
        # The fold whose states give each one's, and its slot for each of this one's.
        self.source = np.arange(self.count)
        self._slots = np.indices(self.filled.shape)[1]
        if mirror is not None:
            partners, slots = np.divmod(self.places[mirror[self.rows]], self.width)
            self.source = np.maximum(self.source, partners[:, 0])
            self._slots = np.where(self.filled, slots, self._slots)
        self.sources, self.among_sources = np.unique(self.source, return_inverse=True)
        rows = self.rows[self.sources]
        self._paired = rows[..., None] if mirror is None else np.stack([rows, mirror[rows]], axis=2)
        is_kept = self.filled[self.sources, :, None].repeat(self._paired.shape[2], 2)
        # A fold that is its own image takes its matrix as it is. Where a level lies across the gap,
        # the mirrored matrix differs, and a mixture of the two would not be Hermitian.
        is_kept[np.bincount(self.among_sources, minlength=len(self.sources)) == 1, :, 1:] = False
        kept = np.flatnonzero(is_kept)
        self._unpaired = np.empty(len(self.places), int)
        self._unpaired[self._paired.ravel()[kept]] = kept

    def matrices(self, folds: Integers, crystal: StackHamiltonian) -> Complexes:
        """The blocks of a bulk crystal in these folds, as [fold, slot, slot].

        They are in single precision, and conjugated, so that LAPACK takes each transpose without a
        copy.
        """
        matrices = crystal.blocks(self.waves[folds]).astype(np.complex64)
        empty_the_padding(matrices, self.filled[folds])
        return np.conjugate(matrices, out=matrices)

    def from_sources(self, folds: Integers, states: Complexes) -> Complexes:
        """Turn the states [fold, slot, ...] of these folds' sources into their own."""
        for place in np.flatnonzero(self.source[folds] != folds):
            states[place] = states[place][self._slots[folds[place]]].conj()
        return states

    def multiply(self, matrices: Complexes, vectors: Complexes) -> Complexes:
        """Each fold's rows by its matrix, given those of the sources."""
        paired: Complexes = vectors.astype(np.complex64).take(
            self._paired, axis=0
        )  # [source, slot, ±j, vector]
        paired.imag[:, :, 1:] *= -1
        columns = paired.shape[2] * vectors.shape[1]
        paired = (matrices @ paired.reshape(*paired.shape[:2], columns)).reshape(paired.shape)
        paired.imag[:, :, 1:] *= -1
        return (
            paired.reshape(-1, vectors.shape[1]).take(self._unpaired, axis=0).astype(np.complex128)
        )


def empty_the_padding(matrices: Complexes, filled: Booleans) -> None:
    """Uncouple the padding slots of matrices [fold, slot, slot], and put them far above
    every band.
    """
    fold, slot = np.nonzero(~filled)
    matrices[fold, slot, :] = matrices[fold, :, slot] = 0
    matrices[fold, slot, slot] = PADDING_EV


def in_chunks(folds: Integers) -> list[Integers]:
    """Split folds into runs that are short enough to keep their matrices small."""
    firsts = range(0, len(folds), _FOLDS_AT_ONCE)
    return [folds[first : first + _FOLDS_AT_ONCE] for first in firsts]
