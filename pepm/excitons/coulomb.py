"""The Coulomb attraction between rings of k∥, for each angular momentum l in the plane.

A cell of length Z holds the pair, and the attraction is that of the nearest image along z:

    V(Q, n) = (4πe²/εZ) (1 − (−1)ⁿ exp(−QZ/2)) / (Q² + (2πn/Z)²),   Q = |k∥ − k∥'|
"""

from dataclasses import dataclass

import numpy as np

from pepm.arrays import Reals
from pepm.units import COULOMB_EV_ANGSTROM

MOST_L = 2  # heavy and light holes differ by two units of angular momentum
RING_RATIO = 0.2  # a ring's width over its radius, where nothing asks for finer ones


def _squared_nodes(count: int) -> tuple[Reals, Reals]:
    """A quadrature on [0, 1] that crowds towards 0, where the kernel is singular."""
    points, weights = np.polynomial.legendre.leggauss(count)
    points = (points + 1) / 2
    return points**3, 1.5 * weights * points**2


@dataclass(frozen=True)
class Rings:
    """Rings round k∥ = 0, in 1/Å. `areas` are their shares of ∫d²k/(2π)²."""

    radii: Reals
    areas: Reals
    last: float

    @classmethod
    def of(cls, inverse_radius: float, last: float, even_to: float = 0, even: int = 0) -> "Rings":
        """Rings for an exciton of about this size, out to the wave vector `last`.

        So many `even` ones are added, which are even in k² up to the wave vector `even_to`.
        """
        k = last * np.linspace(0, 1, 4001) ** 2
        places = np.arcsinh(2 * k / inverse_radius) / RING_RATIO
        if even:
            places += even * (k / even_to) ** 2 / (1 + (k / even_to) ** 12) ** (1 / 6)
        count = int(places[-1]) + 1
        steps = np.interp(np.linspace(0, places[-1], 2 * count + 1), places, k)
        return cls(steps[1::2], np.diff(steps[::2] ** 2) / (4 * np.pi), last)


def _over_angles(k: Reals, other: Reals, orders: Reals, length: float) -> Reals:
    """The mean of V cos lθ over the angle between two rings, for ε = 1, as [l, n, ...]."""
    shares, weights = _squared_nodes(20)
    angles = np.pi * shares
    across = np.sqrt(
        (k - other)[..., None] ** 2 + 4 * (k * other)[..., None] * np.sin(angles / 2) ** 2
    )
    harmonics = weights[:, None] * np.cos(np.outer(angles, np.arange(MOST_L + 1)))
    images = np.exp(-across * length / 2)
    found = [
        ((1 - (-1) ** n * images) / (across**2 + (2 * np.pi * n / length) ** 2)) @ harmonics
        for n in orders
    ]
    return 4 * np.pi * COULOMB_EV_ANGSTROM / length * np.moveaxis(np.array(found), -1, 0)


def ring_kernels(rings: Rings, most_n: int, length: float) -> Reals:
    """V between normalised rings in eV, for ε = 1, as [l, n, ring, ring].

    V is singular within a ring. That entry is chosen so that each row integrates a smooth function
    exactly, as in Landé's subtraction.
    """
    orders = np.arange(most_n + 1.0)
    k = rings.radii[:, None]
    own = np.arange(len(k))

    def smooth(other: Reals) -> Reals:
        return 2 * k**2 / (k**2 + other**2)

    kernels = _over_angles(k, rings.radii, orders, length)
    kernels[..., own, own] = 0
    shares, weights = _squared_nodes(24)
    # Outwards the points are even in ln k, since the last ring may lie very far out.
    reach = np.log(rings.last / k)
    others = np.hstack([k * (1 - shares), k * np.exp(reach * shares)])
    widths = np.hstack([k * weights, reach * weights * others[:, len(shares) :]])
    measure = smooth(others) * others * widths / (2 * np.pi)
    exact = (_over_angles(k, others, orders, length) * measure).sum(axis=-1)
    within = exact - (kernels * smooth(rings.radii) * rings.areas).sum(axis=-1)
    kernels *= np.sqrt(np.outer(rings.areas, rings.areas))
    kernels[..., own, own] = within
    return kernels
