"""The coherent current at one bias, by Landauer's formula.

    J = (e/h) ∫ d²k/(2π)² ∫ dE T(E, k∥) [f_first(E) − f_second(E)]

T is solved on a few rings of k∥. Between them it is interpolated at a fixed energy along z, which
is the energy in the emitter less that of the motion in the plane. With one ring this is the formula
of Tsu and Esaki, Appl. Phys. Lett. 22, 562 (1973).

A *depth* is an energy from the emitter's band edge into its band, for electrons and holes alike.
"""

from dataclasses import dataclass

import numpy as np
from scipy.integrate import trapezoid
from scipy.special import expit

from pepm.arrays import Reals
from pepm.transport.reservoirs import Reservoir
from pepm.transport.scan import WIDEST_STEP_EV, Scan
from pepm.units import ELEMENTARY_COULOMB, HBAR_EV_PS

# e/h × 1/Å² × 1 eV, in A/cm².
A_PER_CM2 = ELEMENTARY_COULOMB / (2 * np.pi * HBAR_EV_PS * 1e-12) * 1e16
LAST_RING_KT = 3  # beyond the Fermi level, or beyond the band's edge
FIRST_KT, FURTHER_KT = 8, 4  # the scan's reach likewise, and by how much it is extended
LEAST_KT, MOST_KT, OVER_THE_BARRIER_KT = 12, 30, 6
TAIL = 0.005  # the scan ends once the energies beyond it can add no more than this share
EDGE_STEP_EV = 4e-4
KINETIC_POINTS = 600
# Midway between [100] and [110], a warped band has its mean energy.
DIRECTION = np.array([np.cos(np.pi / 8), np.sin(np.pi / 8), 0])


@dataclass(frozen=True)
class Bias:
    """One voltage across the layers between two `ends`, in Å. It lowers the second lead."""

    volts: float
    leads: tuple[Reservoir, Reservoir]
    ends: tuple[float, float]
    thermal: float  # kT, eV
    barrier: float  # the band edge that is highest for these carriers, without any bias, in eV

    @property
    def drop(self) -> float:
        """An electron's potential energy in the second lead, in eV. It is 0 in the first."""
        return self.leads[0].fermi - self.volts - self.leads[1].fermi

    def potential(self, z: Reals) -> Reals:
        """It falls evenly between the leads."""
        return np.interp(z, self.ends, [0, self.drop])

    @property
    def emitter_side(self) -> int:
        """0 if the carriers come from the first lead, and 1 if from the second."""
        return int(self.volts * self.leads[0].side < 0)

    @property
    def emitter(self) -> Reservoir:
        """The lead that the carriers come from."""
        return self.leads[self.emitter_side]

    @property
    def reaches_across_the_gap(self) -> bool:
        """Whether the emitter's other band could tunnel into the collector's empty states too."""
        emitter = self.emitter
        return abs(self.volts) > emitter.side * (emitter.fermi - emitter.other_edge)

    @property
    def _filled(self) -> float:
        return max(self.emitter.depth, 0)

    def rings(self, count: int) -> Reals:
        """The emitter's kinetic energy in the plane on each ring, in eV."""
        return np.linspace(0, self._filled + LAST_RING_KT * self.thermal, count)

    def wave_vector(self, kinetic: float, lattice_constant: float) -> Reals:
        """The k∥ of a ring, in 2π/a."""
        length = np.sqrt(self.emitter.squared_k(np.array(kinetic)))
        return DIRECTION * length * lattice_constant / (2 * np.pi)

    def _depths(self, kinetic: float) -> tuple[float, float]:
        """The least and the greatest depth along z that a ring may need."""
        emitter = self.emitter
        raised = max(emitter.side * (x - self.emitter_side * self.drop) for x in (0, self.drop))
        over = emitter.side * (self.barrier - emitter.edge) + raised - self._filled
        reach = np.clip(over / self.thermal + OVER_THE_BARRIER_KT, LEAST_KT, MOST_KT)
        # The true band may be heavier than the emitter's ellipsoid, and so begin earlier.
        return -kinetic * 0.7 - 0.005, self._filled + reach * self.thermal

    def _energies(self, depths: Reals | tuple[float, float], kinetic: float) -> Reals:
        edge = self.emitter.edge + self.emitter_side * self.drop
        return edge + self.emitter.side * (np.asarray(depths) + kinetic)

    def window(self, kinetic: float) -> Reals:
        """The least and the greatest E − V(z) that a ring may need, in eV."""
        local = np.subtract.outer(self._energies(self._depths(kinetic), kinetic), [0, self.drop])
        return np.array([local.min(), local.max()])

    def ring_currents(self, scan: Scan, rings: Reals, number: int) -> Reals:
        """One ring's share of the current in A/cm², and its share if every second ring were left
        out. The current has the sign of the bias.
        """
        kinetic = rings[number]
        first, last = self._depths(kinetic)
        coarse = np.unique([*rings[::2], rings[-1]])
        reach = self._filled + FIRST_KT * self.thermal
        while True:
            steps = np.arange(first, min(reach, last), min(WIDEST_STEP_EV, (last - first) / 12))
            scan.at(self._energies(np.append(steps, min(reach, last)), kinetic))
            scan.refine(min(EDGE_STEP_EV, (last - first) / 200))
            energies, curve = scan.smooth_curve()
            depths = self.emitter.side * (energies - self._energies(np.zeros(1), kinetic))
            supplies = np.array([self._supply(depths, kinetic, each) for each in (rings, coarse)])
            currents = trapezoid(curve * supplies, energies)
            # Beyond the scan, the supply falls as Boltzmann's factor, and T is 2 at the most.
            tail = 2 * self.thermal * supplies[0, depths.argmax()]
            if reach >= last or tail < TAIL * currents[0]:
                return np.sign(self.volts) * A_PER_CM2 * currents
            reach += FURTHER_KT * self.thermal

    def _supply(self, depths: Reals, kinetic: float, rings: Reals) -> Reals:
        """∫ d²k/(2π)² (f_emitter − f_collector) at each depth, weighted by one ring's share."""
        emitter = self.emitter
        faces = np.linspace(0, self._filled + LEAST_KT * self.thermal, KINETIC_POINTS + 1)
        middles = (faces[1:] + faces[:-1]) / 2
        areas = np.diff(emitter.squared_k(faces)) / (4 * np.pi)
        areas *= np.interp(middles, rings, (rings == kinetic).astype(float))
        room = (emitter.depth - depths[:, None] - middles) / self.thermal
        # This product is f_emitter − f_collector, and keeps its digits at a small bias.
        apart = abs(self.volts) / self.thermal
        return (expit(room) * expit(apart - room) * -np.expm1(-apart)) @ areas
