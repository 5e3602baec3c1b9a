"""The populations of a cascade by rate equations, and the gain that they give."""

import numpy as np

from pepm.arrays import Reals
from pepm.intersubband.rates import KINETIC_KT, KINETIC_WEIGHTS
from pepm.intersubband.subbands import ConfinedSubbands
from pepm.units import COULOMB_EV_ANGSTROM

LEAST_RATE = 1e-30  # 1/ps; it keeps a level that nothing leaves from dividing by zero


def steady_populations(rates: Reals) -> Reals:
    """Each level's share of the electrons, where as many flow in as out. `rates` are as [i, j].

    The elimination of Grassmann, Taksar and Heyman subtracts nothing, so it is accurate even where
    the rates span many orders of magnitude.
    """
    rates = rates + LEAST_RATE
    for last in range(len(rates) - 1, 0, -1):
        rates[:last, last] /= rates[last, :last].sum()
        rates[:last, :last] += np.outer(rates[:last, last], rates[last, :last])
    populations = np.ones(len(rates))
    for level in range(1, len(rates)):
        populations[level] = populations[:level] @ rates[:level, level]
    return populations / populations.sum()


def emission_strengths(
    subbands: ConfinedSubbands, per_area: Reals, widths: Reals, thermal: float, photons: Reals
) -> Reals:
    """−E ε2 along z at these photon energies, in eV. It is positive where there is gain.

    `per_area` has each level's electrons in 1/Å², and `widths` each line's full width. The
    masses differ, so each kinetic energy has a line of its own.
    """
    squares = np.abs(subbands.dipoles) ** 2
    squares[len(squares) // 2] *= 1 - np.eye(len(per_area))
    strengths = per_area[:, None] * squares * np.abs(subbands.falls)
    shift, initial, final = np.nonzero(strengths > 1e-7 * strengths.max(initial=0))
    flattening = 1 - subbands.masses[initial] / subbands.masses[final]
    # An electron that can fall emits, and one that can rise absorbs.
    falls = subbands.falls[shift, initial, final, None] + np.outer(flattening, thermal * KINETIC_KT)
    weights = np.sign(falls) * strengths[shift, initial, final, None] * KINETIC_WEIGHTS
    width = widths[shift, initial, final, None]
    found = np.zeros(len(photons))
    for number, photon in enumerate(photons):
        # This is a damped oscillator's line, which vanishes at zero energy.
        shapes = (
            2 / np.pi * width * photon**2 / ((falls**2 - photon**2) ** 2 + (width * photon) ** 2)
        )
        found[number] = (weights * shapes).sum()
    return 4 * np.pi**2 * COULOMB_EV_ANGSTROM * found / (subbands.step * subbands.nodes_in_a_period)
