"""Tunnelling in one band, by transfer matrices. It shares no method with pepm's."""

import numpy as np
from scipy.integrate import trapezoid
from scipy.optimize import brentq

from pepm.materials.band_table import tabulated
from pepm.materials.material import parse_material

KINETIC = 3.80998  # ħ²/2m₀ in eV Å²
SIEMENS = 3.874046e-5  # e²/h
BOLTZMANN = 8.617333e-5


def band(name, kelvin=0):
    """The tabulated conduction edge, mass and gap."""
    values = tabulated(parse_material(name), kelvin)
    return values["valence_top_ev"] + values["gap_ev"], values["electron_mass"], values["gap_ev"]


def through_one_barrier(lead, barrier, width, energy):
    """The closed form for two parabolic bands, for one spin."""
    (low, outer, _), (high, inner, _) = band(lead), band(barrier)
    k = np.sqrt(outer * (energy - low) / KINETIC)
    kappa = np.sqrt(inner * (high - energy) / KINETIC)
    ratio = k * inner / (kappa * outer)
    return 1 / (1 + ((ratio + 1 / ratio) / 2 * np.sinh(kappa * width)) ** 2)


def transmission(lead, layers, kelvin, volts, energy, squared_k):
    """For one spin, with Kane's mass m (1 + ε/E_g). Layers are (material, Å), in slices of 2 Å."""
    slices = [(x, y / round(y / 2)) for x, y in layers for _ in range(round(y / 2))]
    widths = np.array([width for _, width in slices])
    drops = volts * (np.cumsum(widths) - widths / 2) / widths.sum()
    bands = {name: band(name, kelvin) for name in [lead, *dict(layers)]}

    def wave(name, drop):
        edge, mass, gap = bands[name]
        kinetic = energy + drop - edge
        mass = mass * (1 + kinetic / gap)
        k = np.sqrt(mass * kinetic / KINETIC - squared_k + 1e-20j)
        return k, k / mass

    first, last = wave(lead, 0)[1], wave(lead, volts)[1]
    value, slope = 1, 1j * last
    for (name, width), drop in zip(slices[::-1], drops[::-1], strict=True):
        k, speed = wave(name, drop)
        cos, sin = np.cos(k * width), np.sin(k * width)
        value, slope = value * cos - slope * sin / speed, slope * cos + value * sin * speed
    return 4 * first.real * last.real / np.abs(1j * first * value + slope) ** 2


def fermi_level(lead, donors_per_cm3, kelvin):
    edge, mass, gap = band(lead, kelvin)
    k = np.linspace(0, 0.15, 4000)
    kinetic = gap / 2 * (np.sqrt(1 + 4 * KINETIC * k**2 / mass / gap) - 1)

    def excess(depth):
        filled = (1 - np.tanh((kinetic - depth) / (2 * BOLTZMANN * kelvin))) / 2
        return 1e24 * trapezoid(k**2 * filled, k) / np.pi**2 - donors_per_cm3

    return edge + brentq(excess, -0.5, 0.5)


def current(lead, layers, kelvin, donors_per_cm3, volts):
    """Landauer's formula in A/cm², on a plain grid of energy and k∥²."""
    edge, mass, gap = band(lead, kelvin)
    fermi = fermi_level(lead, donors_per_cm3, kelvin)
    thermal = BOLTZMANN * kelvin
    energy = np.linspace(edge + 1e-6, max(fermi, edge) + 14 * thermal, 2000)
    largest = mass * (energy - edge) * (1 + (energy - edge) / gap) / KINETIC
    shares = (np.arange(60) + 0.5) / 60
    passed = transmission(lead, layers, kelvin, volts, energy[:, None], np.outer(largest, shares))
    first, second = ((1 - np.tanh((energy - x) / thermal / 2)) / 2 for x in (fermi, fermi - volts))
    modes = 2 * passed.mean(axis=1) * largest / (4 * np.pi)
    return 1e16 * SIEMENS * trapezoid(modes * (first - second), energy)
