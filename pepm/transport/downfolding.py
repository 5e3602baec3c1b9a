"""The plane-wave Hamiltonian of a stack, folded down onto eight orbitals for each monolayer.

    K(E) = [P† (H − E)⁻¹ P]⁻¹ = D† (H − E) D − D† H Q (Q H Q − E)⁻¹ Q H D

P are the orbitals, D = P (P†P)⁻¹ their duals, and Q projects onto all other plane waves. K is
singular at the exact levels of H. The levels of QHQ lie some eV above the gap. So K is smooth in E,
and it falls off within a few monolayers. One Chebyshev series gives it for all energies.
"""

from collections.abc import Sequence

import numpy as np

from pepm.arrays import Complexes, Reals
from pepm.errors import ConvergenceError
from pepm.hamiltonian.stack_model import StackHamiltonian
from pepm.transport.crystals import BulkLevels
from pepm.transport.orbitals import ORBITALS, ROTATION_PARITIES, Orbitals, comb

BELOW_EV, ABOVE_EV = 0.5, 3.0  # the room for a stack's levels of QHQ, beyond those of its crystals
LEAST_DISTANCE_EV = 0.7  # from the highest energy to those levels
SERIES_ERROR, POLYNOMIAL_ERROR = 1e-5, 1e-5  # both are relative to terms of a few eV
LAST_TERM_EV = 1e-3  # if a series ends on a larger term, it has not converged


class Downfolding:
    """K(E) of one stack at one k∥, for the energies within a `window`."""

    def __init__(
        self, hamiltonian: StackHamiltonian, crystals: Sequence[BulkLevels], window: Reals
    ) -> None:
        self._hamiltonian = hamiltonian
        self._orbitals = Orbitals(hamiltonian)
        self.centre = float(window.mean())
        floor = min(each.floor for each in crystals) - BELOW_EV
        top = max(hamiltonian.diagonal.max(), *(x.levels.max() for x in crystals)) + ABOVE_EV
        if window[1] > floor - LEAST_DISTANCE_EV:
            raise ConvergenceError(
                f"these orbitals serve up to {floor - LEAST_DISTANCE_EV:.2f} eV, and the energies "
                f"with the bias reach {window[1]:.2f} eV. Lower to_ev, the field or biases_v"
            )
        self._middle = float(top + floor) / 2
        self._half = float(top - floor) / 2
        self._weights = self._series(window, floor)

    def _series(self, window: Reals, floor: float) -> Reals:
        """The coefficients of 1/(x − E) in Chebyshev polynomials of x, as [power of E, order]."""
        half_width = max(float(np.ptp(window)) / 2, 1e-3)
        degree = np.log(POLYNOMIAL_ERROR) / np.log(_decay((floor - self.centre) / half_width))
        nodes = half_width * np.polynomial.chebyshev.chebpts1(max(int(np.ceil(degree)), 2))
        distances = (self._middle - self.centre - nodes[:, None]) / self._half
        decays = _decay(distances)
        orders = np.arange(np.log(SERIES_ERROR) / np.log(decays.max()) + 1)
        series = (-decays) ** orders * np.where(orders, 2, 1)
        series /= self._half * np.sqrt(distances**2 - 1)
        return np.polynomial.polynomial.polyfit(nodes, series, len(nodes) - 1)

    def on_comb(self, tooth: int) -> Reals:
        """K times a comb of each orbital: [power of E − centre, monolayer, orbital, orbital]."""
        spins = self._hamiltonian.spins
        # At k∥ = 0, the rotation about z gives the columns of one spin from those of the other.
        is_halved = spins == 2 and not self._hamiltonian.k.any()
        columns = np.eye(spins * ORBITALS)[:, :: 2 if is_halved else 1]
        # K is real, so one complex column carries two.
        found = self._times(tooth, columns[:, ::2] + 1j * columns[:, 1::2]).view(float)
        if not is_halved:
            return found
        rotation = np.kron(np.diag(ROTATION_PARITIES), [[0, -1], [1, 0]])
        partners = rotation @ found * ROTATION_PARITIES
        return np.stack([found, partners], axis=-1).reshape(*found.shape[:-1], -1)

    def _times(self, tooth: int, columns: Complexes) -> Complexes:
        hamiltonian = self._hamiltonian
        orbitals = self._orbitals
        sources = comb(hamiltonian.model.stack.monolayers, tooth, columns)
        duals = orbitals.duals(sources)
        current = hamiltonian.apply(duals) - self.centre * duals
        result = np.zeros((len(self._weights), *sources.shape), np.complex128)
        result[0] = orbitals.take_out(current)
        result[1] = -orbitals.over_overlap(sources)
        previous = None
        for weights in self._weights.T:
            following = hamiltonian.apply(current)
            # This comes before Q. Otherwise what rounding leaves within the orbitals would grow.
            following -= self._middle * current
            term = np.multiply.outer(weights, orbitals.take_out(following))
            result -= term
            following *= 1 / self._half if previous is None else 2 / self._half
            if previous is not None:
                following -= previous
            previous, current = current, following
        if np.abs(term[0]).max() > LAST_TERM_EV:
            raise ConvergenceError("the plane waves could not be folded down onto orbitals")
        return result


def _decay(distance: Reals | float) -> Reals:
    """The ratio of a Chebyshev series' terms, for a pole so many half widths from the middle."""
    return distance - np.sqrt(np.square(distance) - 1)
