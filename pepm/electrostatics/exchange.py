"""The local exchange and correlation of Hedin and Lundqvist, J. Phys. C 4, 2064 (1971).

    v = −(2 Ry*/(π α r_s)) (1 + 0.7734 x ln(1 + 1/x)),   x = r_s/21,   α = (4/9π)^(1/3)

Ry* and the Bohr radius, in which r_s is counted, follow from the mass and the permittivity.
"""

import numpy as np

from pepm.arrays import Reals
from pepm.units import BOHR_ANGSTROM, RYDBERG_EV

ALPHA = (4 / (9 * np.pi)) ** (1 / 3)


def exchange_correlation(density: Reals, mass: float, permittivity: float) -> Reals:
    """The energy of a carrier in eV, for a density in 1/Å³. It is never positive."""
    bohr = BOHR_ANGSTROM * permittivity / mass
    rydberg = RYDBERG_EV * mass / permittivity**2
    r_s = np.cbrt(3 / (4 * np.pi * np.maximum(density, 1e-60))) / bohr
    return -2 * rydberg / (np.pi * ALPHA * r_s) * (1 + 0.7734 * r_s / 21 * np.log1p(21 / r_s))
