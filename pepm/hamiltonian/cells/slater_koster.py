"""Two-centre matrix elements for a bond in any direction: Slater and Koster, Phys. Rev. 94, 1498.

The orbitals are s; x, y, z; xy, yz, zx, x² − y², 3z² − r²; and s*. Each d orbital is r·Q r for a
traceless tensor Q, so its σ and π parts about a bond follow from Q n.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from pepm.arrays import Reals
from pepm.materials.orbitals import ORBITALS, SHELLS, Shell

PLACES: dict[Shell, slice] = {
    "s": slice(0, 1),
    "p": slice(1, 4),
    "d": slice(4, 9),
    "s_star": slice(9, ORBITALS),
}
# The sign that each orbital takes under the twofold rotation about z.
ROTATION_PARITIES = np.array([1, -1, -1, 1, 1, -1, -1, 1, 1, 1])


def _d_tensors() -> Reals:
    x, y, z = np.eye(3)
    tensors = [np.outer(a, b) + np.outer(b, a) for a, b in ((x, y), (y, z), (z, x))]
    return np.array([*tensors, np.diag([1, -1, 0]), np.diag([-1, -1, 2]) / 3**0.5]) / 2**0.5


def angular_factors(directions: Reals) -> Iterator[tuple[Shell, Shell, list[Reals]]]:
    """For each pair of shells, what the σ, π and δ integrals multiply, as [bond, orbital, orbital].

    The `directions` are unit vectors from the atom of the first shell to that of the second.
    """
    across = np.eye(3) - directions[:, :, None] * directions[:, None]
    turned = np.einsum("mij,bj->bmi", _d_tensors(), directions)
    along = directions[..., None]
    sigma = [np.ones_like(along[:, :1]), along, 1.5**0.5 * turned @ along]
    pi = {1: across, 2: 2**0.5 * turned @ across}
    for (first, left), (second, right) in itertools.product(SHELLS.items(), repeat=2):
        factors = [sigma[left] @ sigma[right].swapaxes(1, 2)]
        if left and right:
            factors.append(pi[left] @ pi[right].swapaxes(1, 2))
        if left == right == 2:
            factors.append(np.eye(5) - factors[0] - factors[1])
        # The integrals are tabulated with the lower angular momentum first.
        sign = (-1) ** (left + right) if left > right else 1
        yield first, second, [sign * each for each in factors]
