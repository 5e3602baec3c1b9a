"""Carriers in the local bulk bands, as Thomas and Fermi would have them.

They give the first potential, tell which valleys are occupied, and hold the few carriers that lie
beyond the atomistic subbands.

A *depth* is an energy times the side of its carrier, so that it grows away from the gap.
"""

from dataclasses import fields

import numpy as np
from scipy.special import expit

from pepm.arrays import Reals
from pepm.electrostatics.bulk_valleys import CARRIER_OF_VALLEY, Carrier, Ellipsoid
from pepm.electrostatics.grid import NodeGrid
from pepm.units import KINETIC_EV_ANGSTROM2

FULL, TAIL, EMPTY = -14, 18, 80  # in kT: where the integral begins, its reach, and where it is 0
_POINTS, _WEIGHTS = np.polynomial.legendre.leggauss(36)
# Squares put more points at the band's edge, where the count of states has a root.
_ONWARD = ((_POINTS + 1) / 2) ** 2
_SHARES = _WEIGHTS * (_POINTS + 1) / 2


class LocalBands:
    """The valleys of one kind of carrier on all sites of a grid, in some potential.

    `valleys` has the `bulk_valleys` of each site, and `potential` is on the sites too.
    """

    def __init__(self, carrier: Carrier, grid: NodeGrid, valleys: Reals, potential: Reals) -> None:
        self._side = carrier.side
        self._grid = grid
        own = valleys[:, [each is carrier for each in CARRIER_OF_VALLEY]]
        # Each of these arrays is as [site, valley].
        self._values = {x.name: own[..., n] for n, x in enumerate(fields(Ellipsoid))}
        self._depths = self._side * (self._values["edge"] + potential[:, None])
        states = (self._values["mass"] / KINETIC_EV_ANGSTROM2) ** 1.5 / (6 * np.pi**2)
        self._scales = grid.site_width[:, None] * self._values["count"] * states

    @property
    def site_depths(self) -> Reals:
        """The depth of the band edge on each site."""
        return self._depths.min(axis=1)

    @property
    def edge(self) -> float:
        """The least depth of any bulk state."""
        return float(self._depths[self._scales > 0].min())

    def at_the_edge(self, name: str) -> float:
        """One field of the `Ellipsoid` that has that state."""
        return float(self._values[name].flat[np.where(self._scales > 0, self._depths, 99).argmin()])

    def place_within(self, energy: float) -> float:
        """The `place` of the lowest X valley, if that lies within this energy of the edge; or 0."""
        depths = np.where(self._values["place"] > 0, self._depths, np.inf)
        is_near = depths.min() < self.edge + energy
        return float(self._values["place"].flat[depths.argmin()]) if is_near else 0.0

    def carriers(self, fermi: Reals, thermal: float, beyond: float) -> Reals:
        """The carriers in the states beyond this depth, in 1/Å², as [node, Fermi level]."""
        first = np.maximum(self._depths, beyond)
        levels = self._side * fermi
        site, valley, level = np.nonzero(first[..., None] - levels < EMPTY * thermal)
        edge = self._depths[site, valley]
        alpha = self._values["alpha"][site, valley]
        first = first[site, valley]
        start = np.maximum((first - levels[level]) / thermal, FULL)
        span = np.maximum(start, 0) + TAIL - start
        # By parts, the count is that of the states below each energy, weighted by −∂f/∂E.
        x = start[:, None] + span[:, None] * _ONWARD
        kinetic = (levels[level] - edge)[:, None] + thermal * x
        below = _stretched(kinetic, alpha[:, None]) ** 1.5
        below -= _stretched(first - edge, alpha)[:, None] ** 1.5
        occupation = expit(-x)
        counts = span * ((below * occupation * (1 - occupation)) @ _SHARES)
        counts = counts.clip(0) * self._scales[site, valley]
        on_sites = np.bincount(site * len(fermi) + level, counts, len(self._depths) * len(fermi))
        return self._grid.to_nodes(on_sites.reshape(-1, len(fermi)).astype(float))

    def reach(self, lowest: float, depth: float) -> Reals:
        """The half axes in 1/Å of the ellipse in k∥ that holds all states up to a depth.

        No subband begins before the `lowest` depth.
        """
        alpha = self._values["alpha"]
        rise = _stretched(depth - self._depths, alpha) - _stretched(lowest - self._depths, alpha)
        masses = np.array([self._values["long_mass"], self._values["short_mass"]])
        return np.sqrt((masses * rise.clip(0)).max(axis=(1, 2)) / KINETIC_EV_ANGSTROM2)


def _stretched(kinetic: Reals, alpha: Reals) -> Reals:
    """ε (1 + αε), which is ħ²k²/2m; or 0 within the gap."""
    kinetic = kinetic.clip(0)
    return kinetic * (1 + alpha * kinetic)
