"""The carriers in a doped lead, far from the stack."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from pepm.arrays import Reals
from pepm.electrostatics.bulk_valleys import Carrier, bulk_valleys
from pepm.electrostatics.grid import NodeGrid
from pepm.electrostatics.semiclassical import LocalBands
from pepm.hamiltonian.choice import AnyModel
from pepm.units import KINETIC_EV_ANGSTROM2

PER_CM3 = 1e24  # in one carrier for each Å³


@dataclass(frozen=True)
class Reservoir:
    """A neutral lead in equilibrium. Energies are in eV, and without any bias."""

    side: int  # +1 for electrons, and −1 for holes
    fermi: float
    edge: float  # of its carriers' band, at k∥ = 0
    other_edge: float  # that across the gap
    mass: float  # in the plane, in m₀
    alpha: float  # the band has ε (1 + αε) = ħ²k²/2m
    elsewhere: float  # the share of its carriers in valleys away from k∥ = 0

    @classmethod
    def of(cls, crystal: AnyModel, donors_per_cm3: float, thermal: float) -> "Reservoir":
        """The lead with these ionised donors, which are negative for acceptors. `thermal` is kT."""
        grid = NodeGrid(crystal.stack)
        sites = len(grid.site_node)
        valleys = np.tile(bulk_valleys(crystal), (sites, 1, 1))
        bands = {
            carrier: LocalBands(carrier, grid, valleys, np.zeros(sites)) for carrier in Carrier
        }
        main, other = (Carrier.ELECTRONS, Carrier.HOLES)[:: 1 if donors_per_cm3 > 0 else -1]

        def density(carrier: Carrier, fermi: float) -> float:
            in_the_cell = bands[carrier].carriers(np.array([fermi]), thermal, -np.inf).sum()
            return PER_CM3 * float(in_the_cell) / crystal.stack.period

        def excess(fermi: float) -> float:
            return sum(each.side * density(each, fermi) for each in Carrier) - donors_per_cm3

        fermi = brentq(excess, -bands[Carrier.HOLES].edge - 3, bands[Carrier.ELECTRONS].edge + 3)
        own = sum(density(each, fermi) for each in Carrier if each.side == main.side)
        return cls(
            main.side,
            fermi,
            main.side * bands[main].edge,
            other.side * bands[other].edge,
            bands[main].at_the_edge("long_mass"),
            bands[main].at_the_edge("alpha"),
            1 - density(main, fermi) / own,
        )

    @property
    def depth(self) -> float:
        """How far the Fermi level lies within the band. It is negative in the gap."""
        return self.side * (self.fermi - self.edge)

    def squared_k(self, kinetic: Reals) -> Reals:
        """The k∥² in 1/Å² at which a carrier has these kinetic energies."""
        return self.mass * kinetic * (1 + self.alpha * kinetic) / KINETIC_EV_ANGSTROM2
