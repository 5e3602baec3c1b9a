"""The choices of a calculation that do not depend on its structure."""

from dataclasses import dataclass

from pepm.hamiltonian.correction import Correction
from pepm.materials.parameter_set import BasisRule, ParameterSet
from pepm.units import RYDBERG_EV


@dataclass(frozen=True)
class Physics:
    """A parameter set with the basis, the spin-orbit choice and the correction that it is used
    with.
    """

    parameters: ParameterSet
    rule: BasisRule
    spin_orbit: bool
    correction: Correction | None = None  # what gives each material its band parameters
    is_halved: bool = False  # whether H is reduced to one state of each Kramers pair, at k∥ = 0

    @property
    def spins(self) -> int:
        """The rows for each plane wave or orbital: 2 with spin-orbit, and 1 without."""
        return 2 if self.spin_orbit and not self.is_halved else 1

    @property
    def kinetic_ev(self) -> float:
        """The kinetic energy of a wave with K = 1/bohr, in eV."""
        return RYDBERG_EV * self.parameters.kinetic_scale

    @property
    def has_sharp_cutoff(self) -> bool:
        """Whether plane waves come and go with k, so that the levels jump."""
        return self.rule.cutoff_ry is not None and not self.rule.taper_from

    @property
    def is_tight_binding(self) -> bool:
        """Whether the basis is one of orbitals, rather than of plane waves."""
        return self.rule.orbitals is not None
