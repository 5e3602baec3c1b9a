"""All that defines a self-consistent calculation, and stays fixed during it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pepm.arrays import Reals
from pepm.electrostatics.bulk_valleys import Carrier
from pepm.electrostatics.dopants import DopantSites
from pepm.electrostatics.grid import NodeGrid
from pepm.electrostatics.poisson import PoissonEquation
from pepm.electrostatics.semiclassical import LocalBands
from pepm.hamiltonian.physics import Physics
from pepm.hamiltonian.potentials import OnNodes, Potential, superposed
from pepm.hamiltonian.stack_model import StackModel
from pepm.parallel.communicator import Communicator
from pepm.structure.stack import Stack


@dataclass(frozen=True, kw_only=True, eq=False)
class ChargeProblem:
    """A doped stack at a temperature. The unknown is its *bending*: the potential on each node, in
    eV, that the charges add to the applied one.
    """

    stack: Stack  # a well's has a stretch of each barrier
    physics: Physics
    is_well: bool
    applied: Potential | None
    field_kv_per_cm: float
    thermal: float  # kT in eV
    permittivity: Reals  # as [layer, its start and end]
    valleys: Reals  # the `bulk_valleys` there
    has_exchange: bool
    tolerance: float  # eV
    most_iterations: int
    most_bands: int  # in each valley, on each side of the gap

    @cached_property
    def grid(self) -> NodeGrid:
        """The nodes along z."""
        return NodeGrid(self.stack)

    @cached_property
    def dopants(self) -> DopantSites:
        """The impurities on that grid."""
        return DopantSites(self.grid)

    @cached_property
    def equation(self) -> PoissonEquation:
        """Poisson's equation on that grid."""
        return PoissonEquation(self.grid, self.permittivity, self.field_kv_per_cm, self.is_well)

    @cached_property
    def _site_valleys(self) -> Reals:
        return self.grid.on_sites(self.valleys)

    def local_bands(self, bending: Reals) -> dict[Carrier, LocalBands]:
        """The bulk bands of each kind of carrier, as they are bent."""
        grid = self.grid
        potential = bending[grid.site_node] + (self.applied(grid.site_z) if self.applied else 0)
        return {each: LocalBands(each, grid, self._site_valleys, potential) for each in Carrier}

    def model(self, bending: Reals, comm: Communicator) -> StackModel:
        """The Hamiltonian with this bending."""
        potential = superposed(self.applied, OnNodes(bending, self.stack.period))
        return StackModel(self.stack, self.physics, potential, comm)

    @property
    def wave_number(self) -> float:
        """2π/a in 1/Å."""
        return 2 * np.pi / self.stack.lattice_constant

    @property
    def zone_face(self) -> float:
        """The k_z up to which the states differ, in 2π/a. A single well has no k_z."""
        return 0.0 if self.is_well else 1 / (self.stack.monolayers * self.stack.stretch)
