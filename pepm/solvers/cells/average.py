"""The bands of a supercell's average crystal, which are the blocks of H within its folds."""

import numpy as np
from scipy.linalg.lapack import cheevd

from pepm.arrays import Complexes, Integers, Reals, overlap, put_rows
from pepm.hamiltonian.cells.folded import CellHamiltonian
from pepm.solvers.folds import empty_the_padding, in_chunks
from pepm.structure.stack import VALENCE_BANDS


def average_bands(hamiltonian: CellHamiltonian, fold: int) -> tuple[Reals, Complexes]:
    """The levels and the states of the average crystal in one fold."""
    size = hamiltonian.fold_sizes[fold]
    return np.linalg.eigh(hamiltonian.within(np.array([fold]))[0, :size, :size])


class AverageCrystal:
    """Its levels and states in all of this rank's folds, as [fold, band, ...].

    They only steer a solver, so they are in single precision. Without `spin_orbit`, each band of a
    model with spin comes twice, and they take a quarter of the memory.
    """

    def __init__(self, hamiltonian: CellHamiltonian, spin_orbit: bool = True) -> None:
        self._copies = copies = 1 if spin_orbit else hamiltonian.spins
        rows = hamiltonian.slots[1][hamiltonian.folds]
        self._filled = np.flatnonzero(rows)
        filled = rows[:, ::copies]
        levels = np.empty(filled.shape)
        self._states: Complexes = np.empty((*filled.shape, filled.shape[1]), np.complex64)
        for some in in_chunks(np.arange(len(filled))):
            whole = hamiltonian.within(hamiltonian.folds[some])
            blocks = np.mean([whole[:, s::copies, s::copies] for s in range(copies)], axis=0)
            empty_the_padding(blocks, filled[some])
            for place, block in zip(some, blocks.astype(np.complex64), strict=True):
                levels[place], self._states[place], _ = cheevd(block)
        self._states *= filled[..., None]
        self.levels: Reals = levels.repeat(copies, axis=1)
        is_valence = np.arange(rows.shape[1]) < VALENCE_BANDS * hamiltonian.spins
        self.sides: Integers = np.where(is_valence, -1, 1)

    def states(self, folds: Integers, bands: Integers) -> Complexes:
        """Some of its states, each on the rows of its own fold, as [state, slot]."""
        orbitals = self._states[folds, :, bands // self._copies]
        spinors = np.eye(self._copies, dtype=np.float32)[bands % self._copies]
        return (orbitals[..., None] * spinors[:, None]).reshape(len(folds), self.levels.shape[1])

    def amplitudes(self, vectors: Complexes) -> Complexes:
        """The amplitudes of vectors [this rank's row, vector], as [fold, band, vector]."""
        width = vectors.shape[1]
        padded = np.zeros((self.levels.size, width), np.complex64)
        put_rows(padded, self._filled, vectors)
        found = overlap(self._states, padded.reshape(*self._states.shape[:2], self._copies * width))
        return found.reshape(*self.levels.shape, width)

    def vectors(self, amplitudes: Complexes) -> Complexes:
        """The vectors that have these amplitudes."""
        width = amplitudes.shape[2]
        padded = self._states @ amplitudes.reshape(*self._states.shape[:2], self._copies * width)
        return padded.reshape(-1, width).take(self._filled, axis=0)
