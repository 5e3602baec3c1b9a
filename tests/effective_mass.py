"""A Schrödinger-Poisson solver with one parabolic band. It shares no method with pepm's loop."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh_tridiagonal
from scipy.optimize import brentq

from pepm.materials.band_table import tabulated
from pepm.materials.material import parse_material

KINETIC = 3.80998  # ħ²/2m₀ in eV Å²
COUPLING = 180.951  # e²/ε₀ in eV Å
STEP = 0.25  # Å


@dataclass(frozen=True)
class Solution:
    z: np.ndarray
    potential: np.ndarray
    levels: np.ndarray
    fermi: float
    states: np.ndarray


def states_in(edges, masses, count):
    """The lowest levels and states between hard walls, with BenDaniel and Duke's conditions."""
    links = KINETIC / STEP**2 * 2 / (masses[1:] + masses[:-1])
    diagonal = edges + np.append(links[0], links) + np.append(links, links[-1])
    levels, states = eigh_tridiagonal(diagonal, -links, select="i", select_range=(0, count - 1))
    return levels, states / np.sqrt(STEP)


def self_consistent(layers, kelvin):
    """Layers are (material, Å, permittivity, donors in each cm³), with no field outside them."""
    rows = []
    for name, _, permittivity, donors in layers:
        values = tabulated(parse_material(name), kelvin)
        edge = values["valence_top_ev"] + values["gap_ev"]
        rows.append([edge, values["electron_mass"], permittivity, 1e-24 * donors])
    ends = np.cumsum([layer[1] for layer in layers])
    z = np.arange(STEP / 2, ends[-1], STEP)
    edges, masses, permittivities, donors = np.array(rows)[np.searchsorted(ends, z)].T
    thermal = 8.617333e-5 * kelvin
    potential = np.zeros(len(z))
    for _ in range(500):
        levels, states = states_in(edges + potential, masses, 6)
        in_plane = STEP * masses @ states**2

        def filled(fermi, levels=levels, in_plane=in_plane):
            return (
                in_plane
                / (2 * np.pi * KINETIC)
                * thermal
                * np.logaddexp(0, (fermi - levels) / thermal)
            )

        fermi = brentq(
            lambda x: filled(x).sum() - STEP * donors.sum(), levels[0] - 1, levels[0] + 1
        )
        fields = COUPLING * STEP * np.cumsum(donors - states**2 @ filled(fermi)) / permittivities
        new = STEP * np.cumsum(fields)
        if np.abs(new - potential).max() < 1e-7:
            return Solution(z, potential, levels, fermi, states)
        potential += 0.2 * (new - potential)
    raise AssertionError("the effective-mass loop did not converge")
