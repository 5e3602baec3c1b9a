"""Electrons and holes, each with its own Fermi level."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from pepm.arrays import Reals
from pepm.electrostatics.bulk_valleys import Carrier
from pepm.observables.spectra.bands import Bands, Reach
from pepm.structure.mesh import Mesh
from pepm.system import System

MOST_IN_A_COLUMN = 0.25  # of the carriers, at one k in the plane
RARE = 0.01  # a state counts as empty below this share of the band edge's occupation
FEWEST_PER_CM3, MINORITY = 1e12, 1e-3  # so few self-consistent carriers, or such a share, are none


def self_consistent_densities(system: System) -> tuple[float, float]:
    """The holes and the electrons that `[poisson]` has put on the system's mesh, in 1/cm³."""
    if not (state := system.equilibrium):
        return 0.0, 0.0
    amounts = dict(zip(Carrier, state.by_carrier, strict=True))
    holes = amounts.pop(Carrier.HOLES)
    electrons = amounts[Carrier.ELECTRONS] if system.is_patch else sum(amounts.values())
    densities = 1e24 * np.array([holes, electrons]) / system.thickness
    densities[densities < max(FEWEST_PER_CM3, MINORITY * densities.max())] = 0
    return float(densities[0]), float(densities[1])


@dataclass(frozen=True)
class Gas:
    """One kind of carrier in equilibrium. Energies count from its band edge, into the band."""

    fermi: float
    thermal: float  # kT

    @classmethod
    def of(cls, count: float, depths: Reals, weights: Reals, thermal: float) -> "Gas":
        """The gas of `count` carriers in each cell.

        Its states lie at `depths[k, band]`, and each holds `weights[k]` carriers when it is full.
        """
        if count == 0:
            return cls(-np.inf, thermal)

        def excess(fermi: float) -> float:
            return float(weights @ cls(fermi, thermal).occupations(depths).sum(axis=1) / count - 1)

        full = float(depths.max()) + 50 * thermal
        fermi = brentq(excess, -750 * thermal, full, xtol=1e-13) if excess(full) > 0 else full
        return cls(fermi, thermal)

    def occupations(self, depths: Reals) -> Reals:
        """The Fermi function at these depths."""
        return expit((self.fermi - depths) / self.thermal)

    @property
    def depth(self) -> float:
        """How far into the band it has any carriers to speak of, in eV."""
        if self.fermi == -np.inf:
            return 0.0
        return float(self.thermal * (np.logaddexp(0, self.fermi / self.thermal) - np.log(RARE)))


@dataclass(frozen=True)
class Carriers:
    """The holes and the electrons in the bands on a mesh."""

    bands: Bands
    holes: Gas
    electrons: Gas

    @classmethod
    def of(
        cls, per_cm3: tuple[float, float], thermal_ev: float, bands: Bands, system: System
    ) -> "Carriers":
        """With so many holes and so many electrons in each cm³."""
        weights = system.the_mesh.weights * 2 / system.physics.spins
        holes, electrons = (density * (system.volume * 1e-24) for density in per_cm3)
        return cls(
            bands,
            Gas.of(holes, bands.top - bands.valence, weights, thermal_ev),
            Gas.of(electrons, bands.conduction - bands.bottom, weights, thermal_ev),
        )

    @property
    def depths(self) -> Reals:
        """How far the holes and the electrons reach into their bands, in eV."""
        return np.array([self.holes.depth, self.electrons.depth])

    @property
    def fermi_levels(self) -> Reals:
        """Those of the holes and of the electrons on the set's scale; NaN where there are none."""
        levels = np.array(
            [self.bands.top - self.holes.fermi, self.bands.bottom + self.electrons.fermi]
        )
        return np.where(np.isfinite(levels), levels, np.nan)

    @property
    def _in_each_state(self) -> tuple[Reals, Reals]:
        return (
            self.holes.occupations(self.bands.top - self.bands.valence),
            self.electrons.occupations(self.bands.conduction - self.bands.bottom),
        )

    @property
    def occupations(self) -> Reals:
        """The probability that an electron is in each state, as [k, band]."""
        holes, electrons = self._in_each_state
        return np.hstack([1 - holes, electrons])

    def failures(self, mesh: Mesh, limit: Reach, continuum: Reals | None) -> list[str]:
        """Why the mesh, or a single well with this continuum, does not hold these carriers."""
        failures = []
        if continuum is not None and (self.depths > self.bands.room_within(continuum)).any():
            failures.append("the carriers reach the barriers' bands, so the well cannot hold them")
        sides = ("holes", "electrons"), self._in_each_state, self.depths, (limit.below, limit.above)
        for name, in_each_state, depth, most in zip(*sides, strict=True):
            at_each_k = in_each_state.sum(axis=1)
            if at_each_k.any() and depth > most:
                failures.append(
                    f"the {name} reach {depth:.3f} eV into their band, but from {most:.3f} eV "
                    "on there are states outside the mesh. Widen or remove kpoints.extent."
                )
            if at_each_k.max() * mesh.column_weight > MOST_IN_A_COLUMN * (at_each_k @ mesh.weights):
                failures.append(
                    f"one point of the mesh holds over {MOST_IN_A_COLUMN:.0%} of the {name}. Make "
                    "kpoints.mesh finer, or kpoints.extent smaller."
                )
        return failures
