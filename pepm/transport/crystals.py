"""The exact bulk bands of a stack's materials along k_z, which steer and check the downfolding."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from pepm.arrays import Complexes, Reals, adjoint
from pepm.hamiltonian.stack_model import StackModel
from pepm.transport.hoppings import at_energy, bloch_sum
from pepm.transport.orbitals import COMB, bulk_orbitals

SAMPLES = 3  # of k_z, for each that a comb has
ANGLES = np.linspace(0, np.pi, SAMPLES * COMB // 2 + 1)  # the phase across one monolayer
NEAR_EV = 0.1  # a band matters if it lies so near to the energies that are asked for
LEAST_WEIGHT = 1e-4


@dataclass(frozen=True, eq=False)
class BulkLevels:
    """One material at one k∥, on each of `ANGLES`."""

    levels: Reals  # eV, as [angle, band]
    overlaps: Complexes  # of the orbitals with its states, as [angle, orbital, band]
    floor: float  # the lowest level of the plane waves that the orbitals leave, in eV

    @classmethod
    def of(cls, model: StackModel, k: Reals) -> "BulkLevels":
        """Solve a bulk crystal along the k_z line through k."""
        levels, overlaps, floors = [], [], []
        for number, angle in enumerate(ANGLES):
            hamiltonian = model.at(np.array([*k[:2], angle / np.pi / model.stack.stretch]))
            energies, states = np.linalg.eigh(hamiltonian.rows(slice(None)))
            levels.append(energies)
            overlaps.append(adjoint(bulk_orbitals(hamiltonian)) @ states)
            if number % SAMPLES == 0:
                rest = np.linalg.svd(overlaps[-1])[2][len(overlaps[-1]) :]
                floors.append(np.linalg.eigvalsh(rest * energies @ rest.conj().T)[0])
        # The number of plane waves changes with k_z. The missing states have no overlap.
        most = max(map(len, levels))
        return cls(
            np.array([np.pad(x, (0, most - len(x)), "edge") for x in levels]),
            np.array([np.pad(x, [(0, 0), (0, most - x.shape[1])]) for x in overlaps]),
            float(min(floors)),
        )

    def _distances(self, window: Reals) -> Reals:
        return np.maximum(window[0] - self.levels, self.levels - window[1]).clip(0)

    def weights(self, window: Reals) -> Reals:
        """How much each angle matters for the energies between these two."""
        distances = self._distances(window).min(axis=1)
        return np.exp(-distances / NEAR_EV) + LEAST_WEIGHT

    def shortening_error(self, shares: Reals, window: Reals) -> float:
        """The most that a level near the window moves, in eV, if the hoppings are so shortened."""
        gaps = self.levels - window.mean()
        gaps[np.abs(gaps) < 1e-7] = 1e-7
        exact = np.linalg.inv(self.overlaps / gaps[:, None] @ adjoint(self.overlaps))
        long = np.fft.hfft(exact[::SAMPLES], axis=0)[: COMB // 2 + 1] / COMB
        long[-1] /= 2
        short = np.tensordot(shares, np.concatenate([long[:0:-1].swapaxes(1, 2), long]), 1)
        return self._worst(window, lambda n, _: bloch_sum(short, np.exp(1j * ANGLES[n])) - exact[n])

    def error_of(self, hoppings: Reals, centre: float, window: Reals) -> float:
        """The largest error of a level in the window, in eV, with hoppings [power, n, ...]."""

        def matrix(n: int, energy: float) -> Complexes:
            return bloch_sum(at_energy(hoppings, energy - centre), np.exp(1j * ANGLES[n]))

        return self._worst(window, matrix, 0)

    def _worst(
        self, window: Reals, matrix: Callable[[int, float], Complexes], beyond: float = NEAR_EV
    ) -> float:
        """The largest expectation value of a matrix, which is a level's error in first order."""
        errors = [0.0]
        for n, band in np.argwhere(self._distances(window) <= beyond):
            state = self.overlaps[n, :, band]
            errors.append(abs(np.vdot(state, matrix(n, self.levels[n, band]) @ state)))
        return float(max(errors))
