"""The bands of a supercell's average crystal, which are the blocks of H within its folds."""

import numpy as np
from scipy.linalg.lapack import cheevd

from pepm.arrays import Complexes, Integers, Reals, overlap, put_rows
from pepm.hamiltonian.cells.folded import CellHamiltonian
from pepm.solvers.folds import PADDING_EV, in_chunks
from pepm.structure.stack import VALENCE_BANDS


def average_bands(hamiltonian: CellHamiltonian, fold: int) -> tuple[Reals, Complexes]:
    """The levels and the states of one fold, on its own rows."""
    size = hamiltonian.fold_sizes[fold]
    return np.linalg.eigh(hamiltonian.within(np.array([fold]))[0, :size, :size])


class AverageCrystal:
    """Arrays are [local fold, band, ...]. They only guide a solver, in single precision."""

    def __init__(self, hamiltonian: CellHamiltonian) -> None:
        rows, filled = (each[hamiltonian.folds] for each in hamiltonian.slots)
        self._shape, self._filled = rows.shape, np.flatnonzero(filled)
        self.levels: Reals = np.empty(rows.shape)
        self.states: Complexes = np.empty((*rows.shape, rows.shape[1]), np.complex64)  # slot, band
        self.sides: Integers = np.where(
            np.arange(rows.shape[1]) < VALENCE_BANDS * hamiltonian.spins, -1, 1
        )
        for some in in_chunks(np.arange(len(rows))):
            blocks = hamiltonian.within(hamiltonian.folds[some]).astype(np.complex64)
            fold, slot = np.nonzero(~filled[some])
            blocks[fold, slot, :] = blocks[fold, :, slot] = 0
            blocks[fold, slot, slot] = PADDING_EV
            for place, block in zip(some, blocks, strict=True):
                self.levels[place], self.states[place], _ = cheevd(block)
        self.states *= filled[..., None]

    def amplitudes(self, vectors: Complexes) -> Complexes:
        """Of [local row, vector], on the average crystal's states."""
        padded = np.zeros((np.prod(self._shape), vectors.shape[1]), np.complex64)
        put_rows(padded, self._filled, vectors)
        return overlap(self.states, padded.reshape(*self._shape, vectors.shape[1]))

    def vectors(self, amplitudes: Complexes) -> Complexes:
        padded = (self.states @ amplitudes).reshape(-1, amplitudes.shape[2])
        return padded.take(self._filled, axis=0)
