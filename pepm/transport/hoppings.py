"""H − E of a stack at one k∥, as real matrices between nearby monolayers.

Every atom of a (001) stack lies on a twofold axis along z. That rotation, followed by time
reversal, leaves k∥ as it is. In a basis that this operation does not change, H is real.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from pepm.arrays import Complexes, Numbers, Reals

_REAL_SPINS = np.array([[1, 1j], [1, -1j]]) / np.sqrt(2)


def real_basis(parities: Reals, spins: int) -> Complexes:
    """The unitary matrix from that basis to the rows (orbital, spin) of one monolayer.

    `parities` has, for each orbital, the sign that the operation gives it.
    """
    phases = np.diag(np.where(parities > 0, 1, 1j))
    return np.kron(phases, _REAL_SPINS if spins == 2 else np.eye(1))


@dataclass(frozen=True, eq=False)
class Hoppings:
    """The elements of H − E between the orbitals of monolayer i and those of monolayer i + n.

    They are polynomials in E − `centre`, since they may stand for more states than they have rows.
    """

    matrices: Reals  # eV, as [power, i, n, orbital, orbital]; i + n wraps round
    centre: float  # eV
    heights: Reals  # of each orbital's atom in Å, as [i, orbital]
    error: float = 0.0  # of the levels near the energies that they were made for, in eV

    @property
    def reach(self) -> int:
        """The largest n."""
        return self.matrices.shape[2] - 1

    def centred_on(self, monolayer: int) -> Reals:
        """For each n, the hopping whose middle is nearest to this monolayer: [power, n, ...]."""
        steps = np.arange(self.reach + 1)
        return self.matrices[:, monolayer - steps // 2, steps]

    def shortened(self, shares: Reals) -> "Hoppings":
        """With the long hoppings shared out among shorter ones that have the same middle.

        `shares` is what `shorter_shares` gave.
        """
        longest = self.reach
        short = np.zeros_like(self.matrices[:, :, : len(shares)])
        for n, column in zip(*np.nonzero(shares), strict=True):
            step = column - longest
            matrices = np.roll(self.matrices[:, :, abs(step)], (abs(step) - n) // 2, axis=1)
            short[:, :, n] += shares[n, column] * (
                matrices.swapaxes(2, 3) if step < 0 else matrices
            )
        return replace(self, matrices=short)


def shorter_shares(reach: int, longest: int, angles: Reals, weights: Reals) -> Reals:
    """The A in exp(imθ) ≈ Σ_n A_nm exp(inθ), as [n from 0 to `reach`, m from −`longest`].

    θ is the phase across one monolayer. This is a least-squares fit with these `weights` on the
    `angles`, which run from 0 to π. So the bands stay right in the valleys that matter.
    """
    short = np.arange(-reach, reach + 1)
    shares = np.zeros((len(short), 2 * longest + 1))
    angles = np.concatenate([angles, -angles])
    roots = np.sqrt(np.tile(weights, 2))[:, None]
    for column, step in enumerate(range(-longest, longest + 1)):
        if abs(step) <= reach:
            shares[step + reach, column] = 1
            continue
        alike = (short - step) % 2 == 0  # only these have the same middle
        waves = roots * np.exp(1j * np.outer(angles, [*short[alike], step]))
        shares[alike, column] = scipy.linalg.lstsq(waves[:, :-1], waves[:, -1])[0].real
    return shares[reach:]


def bloch_sum(hoppings: Reals, factor: complex, power: int = 0) -> Numbers:
    """Σ_n n^power H_n λ^n over all n, from a crystal's H_n for n ≥ 0. λ is the Bloch `factor`."""
    steps = np.arange(1, len(hoppings))
    forth = np.tensordot(steps**power * factor**steps, hoppings[1:], 1)
    back = np.tensordot((-steps) ** power / factor**steps, hoppings[1:], 1)
    return forth + back.T + (0 if power else hoppings[0])


def at_energy(polynomial: Reals, energy: float) -> Reals:
    """The value of a polynomial whose first axis runs over the powers."""
    powers = energy ** np.arange(len(polynomial))
    return (powers @ polynomial.reshape(len(powers), -1)).reshape(polynomial.shape[1:])
