"""Poisson's equation for an electron's energy U, with a charge ρ in units of e:

    d/dz (ε dU/dz) = 4πe² ρ

A period has a Hartree potential that repeats, so its mean field is the applied one. A single well
has no field in its barriers, and takes the applied one from a sheet of charge on each of them.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse
from scipy.interpolate import PchipInterpolator
from scipy.optimize import brentq
from scipy.sparse.linalg import spsolve

from pepm.arrays import Reals
from pepm.electrostatics.grid import NodeGrid
from pepm.hamiltonian.potentials import EV_PER_ANGSTROM
from pepm.units import COULOMB_EV_ANGSTROM

COUPLING = 4 * np.pi * COULOMB_EV_ANGSTROM
MOST_NEWTON_STEPS = 80
SETTLED_EV = 1e-9


@dataclass(frozen=True)
class LocalResponse:
    """The charge that each node would have, if the Fermi level rose there against the bands.

    That is the predictor of Trellakis et al., J. Appl. Phys. 81, 7880 (1997): each state keeps its
    shape, and is filled as if its level followed the potential at that node.
    """

    rises: Reals  # eV, ascending, with 0 among them
    charges: Reals  # [node, rise], in e/Å²

    @cached_property
    def _cubics(self) -> Reals:
        # Between charges that have underflowed, PCHIP's harmonic mean of slopes is rightly 0.
        with np.errstate(over="ignore", divide="ignore", invalid="ignore"):
            return PchipInterpolator(self.rises, self.charges.T).c

    def at(self, rises: Reals) -> tuple[Reals, Reals]:
        """Each node's charge after its own rise, and the slope of that."""
        within = rises.clip(self.rises[0], self.rises[-1])
        piece = np.searchsorted(self.rises[1:-1], within)
        x = within - self.rises[piece]
        a, b, c, d = self._cubics[:, piece, np.arange(len(rises))]
        slopes = (3 * a * x + 2 * b) * x + c
        return ((a * x + b) * x + c) * x + d + slopes * (rises - within), slopes


class PoissonEquation:
    """The equation on a grid. `permittivity` is as [layer, its start and end]."""

    def __init__(
        self, grid: NodeGrid, permittivity: Reals, field_kv_per_cm: float, is_well: bool
    ) -> None:
        is_inside = np.ones_like(permittivity)
        is_inside[[0, -1]] = not is_well
        inside = grid.over_elements(is_inside)
        inverse = grid.over_elements(is_inside / permittivity)
        self._weights = (inside + np.roll(inside, 1)) / (2 * inside.sum())

        # The applied field is uniform. The layers turn that into a uniform displacement.
        slopes = (
            EV_PER_ANGSTROM * field_kv_per_cm * (inverse * inside.sum() / inverse.sum() - inside)
        )
        self._without_charge = grid.step * (np.cumsum(slopes) - slopes)

        links = 1 / (grid.step * grid.over_elements(1 / permittivity))
        links[-1] *= not is_well  # the two barriers meet in the last element
        nodes = np.arange(grid.count)
        ones = np.ones(grid.count)
        onward = scipy.sparse.csr_matrix((ones, (nodes, np.roll(nodes, -1))))
        difference = onward - scipy.sparse.diags(ones)
        self._stiffness = (difference.T @ scipy.sparse.diags(links) @ difference).tocsc()
        self._least_slope = 1e-11 * links.max(initial=1)  # an insulator leaves a constant free

    def hartree(self, response: LocalResponse, present: Reals) -> Reals:
        """The Hartree potential of the charge that this response predicts, in eV.

        The response is for the `present` potential. The result has zero mean, over a period or
        between a well's barriers.
        """

        def imbalance(potential: Reals) -> tuple[Reals, Reals]:
            charges, slopes = response.at(present - potential)
            forces = self._stiffness @ (potential - self._without_charge) + COUPLING * charges
            return forces, -COUPLING * slopes

        # The Fermi level is held, so the potential's own constant finds neutrality.
        potential = present
        for _ in range(MOST_NEWTON_STEPS):
            forces, slopes = imbalance(potential)
            matrix = self._stiffness + scipy.sparse.diags(slopes.clip(0) + self._least_slope)
            step = -np.atleast_1d(spsolve(matrix.tocsc(), forces))
            if forces @ step >= 0:
                break

            def along(share: float, start: Reals = potential, step: Reals = step) -> float:
                return float(imbalance(start + share * step)[0] @ step)

            # The problem is convex, so the best point on the line is where this slope vanishes.
            share = brentq(along, 0, 1, xtol=1e-14, rtol=1e-3, disp=False) if along(1) > 0 else 1
            potential = potential + share * step
            if np.ptp(step) < SETTLED_EV and abs(step[0]) < 1e3 * SETTLED_EV:
                break
        return potential - self._weights @ potential
