"""The bands of the average crystal, which split a state into a valence and a conduction part.

A basis that is split in this way has no false level in the gap. Its valence half tells how many of
its levels are valence levels, and so gives each level its band index.
"""

import numpy as np
from scipy.linalg.lapack import cheevd

from pepm.arrays import Complexes, Reals, overlap
from pepm.hamiltonian.cells.folded import CellHamiltonian
from pepm.hamiltonian.choice import AnyHamiltonian
from pepm.hamiltonian.stack_model import StackHamiltonian
from pepm.solvers.cells.average import AverageCrystal
from pepm.solvers.constituents import set_up_for
from pepm.solvers.folds import Folds, in_chunks
from pepm.solvers.subspace import noise
from pepm.structure.stack import VALENCE_BANDS

NEAREST_EV = 0.5  # no band is taken to lie nearer to a level


class _StackAverage:
    """What `AverageCrystal` is to a supercell."""

    def __init__(self, hamiltonian: StackHamiltonian) -> None:
        self._frame = frame = set_up_for(hamiltonian.model).frame(hamiltonian)
        self._folds = folds = Folds(frame.flat)
        crystal = frame.flat.average_crystal()
        self.levels: Reals = np.empty(folds.filled.shape)
        self._states: Complexes = np.empty((folds.count, folds.width, folds.width), np.complex64)
        for some in in_chunks(np.arange(folds.count)):
            for fold, matrix in zip(some, folds.matrices(some, crystal), strict=True):
                self.levels[fold], self._states[fold], _ = cheevd(matrix.T)
        self._states *= folds.filled[..., None]
        self.sides = np.where(np.arange(folds.width) < VALENCE_BANDS * hamiltonian.spins, -1, 1)

    def amplitudes(self, vectors: Complexes) -> Complexes:
        return overlap(self._states, self._frame.to_flat(vectors).take(self._folds.rows, axis=0))

    def vectors(self, amplitudes: Complexes) -> Complexes:
        padded = (self._states @ amplitudes).reshape(-1, amplitudes.shape[2])
        return self._frame.to_exact(padded.take(self._folds.places, axis=0))


class AverageBands:
    """Those bands at one k, in single precision. All ranks of the pool must make each call."""

    def __init__(self, hamiltonian: AnyHamiltonian) -> None:
        self._comm = hamiltonian.comm
        self._crystal: AverageCrystal | _StackAverage
        if isinstance(hamiltonian, CellHamiltonian):
            self._crystal = AverageCrystal(hamiltonian)
        else:
            self._crystal = _StackAverage(hamiltonian)

    def valence_part(self, vectors: Complexes) -> Complexes:
        """The part of each vector that lies in the valence bands."""
        crystal = self._crystal
        return crystal.vectors(crystal.amplitudes(vectors) * (crystal.sides < 0)[:, None])

    def _gaps(self, energies: Reals) -> Reals:
        sides = self._crystal.sides[:, None]
        gaps = sides * np.maximum(sides * (self._crystal.levels[..., None] - energies), NEAREST_EV)
        return gaps.astype(np.float32)

    def probes(self, energy: float, count: int) -> Complexes:
        """Random vectors z, for which Σ|z†r|² is about the error that a residual r causes.

        That is in second order, for a level near this energy, and if nothing cancels.
        """
        gaps = np.abs(self._gaps(np.full(count, energy)))
        random = noise(gaps.size, 0, self._comm).reshape(gaps.shape).astype(np.complex64)
        return self._crystal.vectors(random / np.sqrt(count * gaps))

    def corrections(self, residuals: Complexes, energies: Reals) -> Complexes:
        """What those states lack, in first order."""
        return self._crystal.vectors(self._crystal.amplitudes(residuals) / self._gaps(energies))
