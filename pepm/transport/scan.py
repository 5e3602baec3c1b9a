"""T(E) on energies that are refined until no resonance lies between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator
from scipy.signal import find_peaks

from pepm.arrays import Booleans, Reals
from pepm.transport.chain import Passage

Solver = Callable[[Sequence[float]], list[Passage]]  # it solves a batch of energies

WIDEST_STEP_EV = 0.02
NARROWEST_STEP_EV = 2e-10
MOST_STATES = 0.15  # in one step, for each spin
MOST_GROWTH = 2.5  # from one step to the next, so that a resonance's wings are followed too
LEAST_STATES = 0.35  # within a resonance's width, where Breit and Wigner's shape has 0.5
SUBSTEPS = 8  # of the interpolated curve


@dataclass(frozen=True)
class Resonance:
    """A state that is nearly bound."""

    energy: float  # eV
    width: float  # at half maximum, eV; 0 if it is too narrow to be resolved


class Scan:
    """The passages at a growing list of energies. `spins` is 2 with spin-orbit, and else 1."""

    def __init__(self, solve: Solver, spins: int) -> None:
        self._solve = solve
        self._spins = spins
        self._found: dict[float, Passage] = {}

    def at(self, energies: Sequence[float] | Reals) -> list[Passage]:
        """The passages at these energies. Those that are new are solved together."""
        asked = [float(each) for each in energies]
        if new := [each for each in dict.fromkeys(asked) if each not in self._found]:
            self._found |= zip(new, self._solve(new), strict=True)
        return [self._found[each] for each in asked]

    @property
    def energies(self) -> Reals:
        """All that have been solved, in ascending order."""
        return np.array(sorted(self._found))

    @property
    def transmissions(self) -> Reals:
        """T at those energies, for both spins."""
        return np.array([x.forward.sum() for x in self.at(self.energies)]) * (2 / self._spins)

    @property
    def lost_current(self) -> float:
        """The worst violation of the conservation of current."""
        return max(each.lost_current for each in self._found.values())

    def _steps(self) -> tuple[Reals, Reals, Booleans]:
        """Each step's width, the states within it, and whether a channel opens or closes there."""
        energies = self.energies
        passages = self.at(energies)
        channels = np.array([(x.first_channels, len(x.incoming)) for x in passages])
        channels *= np.array([[x.is_open] for x in passages])
        states = np.nan_to_num(np.diff([x.states for x in passages]))
        return np.diff(energies), states, np.diff(channels, axis=0).any(axis=1)

    def refine(self, edge_step: float) -> None:
        """Halve the steps that hold too many states. A lead's band edge is found to `edge_step`."""
        while len(self._found) > 1:
            widths, states, has_edge = self._steps()
            is_crowded = np.abs(states) > MOST_STATES * self._spins
            is_split = np.where(has_edge, widths > edge_step, is_crowded)
            # The steps round a band edge are no guide to their neighbours'.
            guides = np.pad(widths, 1, constant_values=np.inf)
            guides[1:-1][(states == 0) | has_edge] = np.inf
            is_split |= (widths > MOST_GROWTH * np.minimum(guides[:-2], guides[2:])) & (states != 0)
            is_split |= widths > 1.001 * WIDEST_STEP_EV
            is_split &= widths > NARROWEST_STEP_EV
            if not is_split.any():
                return
            self.at((self.energies[:-1] + widths / 2)[is_split])

    def smooth_curve(self) -> tuple[Reals, Reals]:
        """More energies, with T interpolated between those that were solved, for integrals."""
        energies = self.energies
        values = self.transmissions
        places = np.arange(len(energies))
        fine = np.interp(np.arange(SUBSTEPS * places[-1] + 1) / SUBSTEPS, places, energies)
        curve = np.interp(fine, energies, values)
        for run in np.split(places, np.flatnonzero(np.diff(values > 0)) + 1):
            if len(run) > 2 and values[run[0]] > 0:
                inside = slice(SUBSTEPS * run[0], SUBSTEPS * run[-1] + 1)
                logarithm = PchipInterpolator(energies[run], np.log(values[run]))
                curve[inside] = np.exp(logarithm(fine[inside]))
        return fine, curve

    def resonances(self) -> list[Resonance]:
        """The peaks of the density of states that hold a state or more. Call `refine` first."""
        if len(self._found) < 5:
            return []
        energies = self.energies
        widths, states, has_edge = self._steps()
        density = np.where(has_edge, 0, states / widths)
        counts = np.cumsum([0, *states])
        middles = energies[:-1] + widths / 2
        peaks, shapes = find_peaks(density, prominence=density / 2 + 1e-9, width=0)
        found = []
        sides = shapes["left_ips"], shapes["right_ips"]
        for peak, prominence, left, right in zip(peaks, shapes["prominences"], *sides, strict=True):
            steps = slice(max(int(left) - 1, 0), int(right) + 3)
            if has_edge[steps].any():
                continue  # the density of a lead diverges at its band's edge
            halves = np.interp([left, right], np.arange(len(middles)), middles)
            if np.ptp(np.interp(halves, energies, counts)) < LEAST_STATES:
                continue
            if widths[peak] <= NARROWEST_STEP_EV:
                found.append(Resonance(float(middles[peak]), 0.0))
            else:
                nodes = slice(steps.start, steps.stop + 1)
                found.append(_resolved(energies[nodes], counts[nodes], density[peak] - prominence))
        return found

    def highest_within(self, resonances: Sequence[Resonance]) -> list[float]:
        """The greatest T within each resonance's width, for both spins."""
        self.at([each.energy for each in resonances])
        energies = self.energies
        values = self.transmissions
        return [float(values[np.abs(energies - x.energy) <= x.width / 2].max()) for x in resonances]


def _resolved(energies: Reals, counts: Reals, background: float) -> Resonance:
    """The peak of a spline's slope through these counts of states, between its half heights."""
    fine = np.linspace(energies[0], energies[-1], 2000)
    density = CubicSpline(energies, counts)(fine, 1) - background
    low, high = fine[density >= density.max() / 2][[0, -1]]
    return Resonance(float(low + high) / 2, float(high - low))
