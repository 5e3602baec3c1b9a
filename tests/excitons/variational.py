"""The binding of a heavy-hole exciton in a square well, from the trial state ψ_e ψ_h exp(−ρ/λ).

The electron has Kane's nonparabolic mass. The hole has the dispersion of Luttinger's Hamiltonian in
the axial approximation. Only the tabulated band parameters are shared with pepm.
"""

import numpy as np
from scipy.optimize import minimize_scalar

from pepm.materials.band_table import tabulated
from pepm.materials.material import parse_material

KINETIC = 3.80998  # ħ²/2m₀ in eV Å²
COULOMB = 14.39965  # eV Å
BARRIER = 120  # Å on each side
WAVES = 50
K = 0.15 * np.linspace(0, 1, 25) ** 2


def binding(width, barrier, permittivity):
    """In eV, for a GaAs well of this width in Å."""
    length = width + 2 * BARRIER
    z = (np.arange(1000) + 0.5) * length / 1000
    q = np.pi * np.arange(1, WAVES + 1) / length
    sines, slopes = np.sin(np.outer(z, q)), q * np.cos(np.outer(z, q))
    outside = np.clip((np.abs(z - length / 2) - width / 2) / z[0] / 2 + 0.5, 0, 1)
    inner, outer = (tabulated(parse_material(name), 0) for name in ("GaAs", barrier))
    at = {key: inner[key] + outside * (outer[key] - inner[key]) for key in inner}

    def matrix(left, values, right):
        return left.T @ (values[:, None] * right) / 500

    def electron(k):
        edge = at["valence_top_ev"] + at["gap_ev"]
        level = edge.min()
        for _ in range(8):
            inverse = KINETIC / (
                at["electron_mass"] * (1 + (level - edge) / (at["gap_ev"] + at["delta_so_ev"] / 3))
            )
            levels, states = np.linalg.eigh(
                matrix(slopes, inverse, slopes) + matrix(sines, edge + inverse * k**2, sines)
            )
            level = levels[0]
        return level, sines @ states[:, 0]

    def hole(k):
        g1, g2, g3 = (KINETIC * at[f"gamma{n}"] for n in (1, 2, 3))
        heavy, light = (
            matrix(slopes, g1 - 2 * s * g2, slopes)
            + matrix(sines, (g1 + s * g2) * k**2 - at["valence_top_ev"], sines)
            for s in (1, -1)
        )
        mixing = 3**0.5 * (
            k**2 * matrix(sines, (g2 + g3) / 2, sines)
            - k * (matrix(sines, g3, slopes) - matrix(slopes, g3, sines))
        )
        levels, states = np.linalg.eigh(np.block([[heavy, mixing], [mixing.T, light]]))
        return levels[0], sines @ states[:WAVES, 0]

    rises = np.array([electron(k)[0] + hole(k)[0] for k in K])
    k = np.linspace(1e-5, 1, 4000)
    kinetic = np.interp(k, K, rises - rises[0]) * np.maximum(k / K[-1], 1) ** 2
    densities = [state**2 / (state**2).sum() for _, state in (electron(0), hole(0))]
    apart = np.correlate(*densities, "full")
    form = np.exp(-np.outer(k[::10], np.abs(np.arange(-999, 1000)) * 2 * z[0])) @ apart

    def energy(size):
        weights = k / (1 + (k * size) ** 2) ** 3
        attraction = np.interp(k, k[::10], form) / (1 + (k * size / 2) ** 2) ** 1.5
        return kinetic @ weights / weights.sum() - COULOMB / permittivity * attraction.sum() * (
            k[1] - k[0]
        )

    return -minimize_scalar(energy, bounds=(40, 400), method="bounded").fun
