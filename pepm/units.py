"""Conversions between the atomic units of form factors and the eV and ångström that users see."""

import math

RYDBERG_EV = 13.605693122994
BOHR_ANGSTROM = 0.529177210903
KINETIC_EV_ANGSTROM2 = RYDBERG_EV * BOHR_ANGSTROM**2  # ħ²/2m₀
COULOMB_EV_ANGSTROM = 2 * RYDBERG_EV * BOHR_ANGSTROM  # e²/4πε₀
HC_EV_UM = 1.239841984
HBAR_EV_PS = 6.582119569e-4
ELEMENTARY_COULOMB = 1.602176634e-19
BOLTZMANN_EV = 8.617333262e-5
LEAST_KELVIN = 1.0  # colder carriers are taken to have this temperature


def reciprocal_unit(lattice_constant: float) -> float:
    """2π/a in 1/bohr, for a in Å."""
    return 2 * math.pi * BOHR_ANGSTROM / lattice_constant


def thermal_energy(lattice_k: float, carriers_k: float | None = None) -> float:
    """kT in eV: that of the carriers if they have their own temperature, or else the lattice's."""
    return BOLTZMANN_EV * max(lattice_k if carriers_k is None else carriers_k, LEAST_KELVIN)
