"""Finding levels from a count of the states below any energy, so that none can be stepped over."""

import itertools
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import expit

from pepm.arrays import Reals
from pepm.errors import ConvergenceError

RESOLUTION_EV = 1e-9  # levels that are closer count as one
MARGINS_EV = (0, 1e-5, 1e-4, 5e-4, 1.5e-3, 5e-3, 0.015)
NOISE_EV = 1e-6  # within this, rounding may upset the count
STRAIGHT_EV = 0.05  # a determinant is nearly a power of E − E_level over a small part of this


@dataclass(frozen=True)
class Probe:
    """What is known at one energy: the number of states below it, and log |det| of the
    stiffness.
    """

    energy: float
    count: int
    log_determinant: float  # −∞ at a level


class LevelSearch:
    """A search by bisection for the levels between two energies.

    States are numbered by their count, in which the valence states are negative.
    """

    def __init__(self, probe: Callable[[float], Probe], ends: Reals) -> None:
        self._probe = cache(probe)
        self._ends = ends

    def nearest_the_gap(
        self, valence: int, conduction: int, resolution: float
    ) -> tuple[Reals, int]:
        """The levels, with any partners; and how many of them are valence states."""
        low, high = map(self._within, self._ends, (1, -1))
        if low.count > high.count:
            raise ConvergenceError("the two barriers bind a state at their own junction.")
        # Where a band's first states are lost in a continuum, the nearest bound ones stand in.
        middle = int(np.clip(0, low.count, high.count))
        found = self._between(low, high, range(middle - valence, middle + conduction), resolution)
        return np.array(list(found.values())), sum(number < middle for number in found)

    def _within(self, end: float, inward: int) -> Probe:
        """Interpolation may move a barrier's band edge a little."""
        for margin in MARGINS_EV[:-1]:
            with suppress(ConvergenceError):
                return self._probe(end + inward * margin)
        return self._probe(end + inward * MARGINS_EV[-1])

    def _between(
        self, low: Probe, high: Probe, wanted: range, resolution: float, guess: bool = True
    ) -> dict[int, float]:
        width = high.energy - low.energy
        if max(low.count, wanted.start) >= min(high.count, wanted.stop):
            return {}
        if width < resolution:
            return dict.fromkeys(range(low.count, high.count), low.energy + width / 2)
        trials = [low.energy + width / 2]
        if guess and width < STRAIGHT_EV / 6:  # bracket the place where one level would be
            share = expit((low.log_determinant - high.log_determinant) / (high.count - low.count))
            reach = max(width**2 / STRAIGHT_EV, resolution / 3)
            near = low.energy + width * share + np.array([-reach, reach])
            trials = [x for x in near if low.energy < x < high.energy] or trials
        probes = [low]
        for probe in map(self._probe, trials):
            count = int(np.clip(probe.count, probes[-1].count, high.count))
            if count != probe.count and width > NOISE_EV:
                raise ConvergenceError(f"the count of states falls near {probe.energy:.4f} eV.")
            probes.append(Probe(probe.energy, count, probe.log_determinant))
        found: dict[int, float] = {}
        for below, above in itertools.pairwise([*probes, high]):
            is_narrowed = above.energy - below.energy < 0.51 * width
            found |= self._between(below, above, wanted, resolution, is_narrowed)
        return found
