"""Bands on a mesh, and the ranges of energy that they cover."""

from dataclasses import dataclass

import numpy as np

from pepm.arrays import Booleans, Integers, Reals


@dataclass(frozen=True)
class Reach:
    """Three ranges of energy, in eV."""

    below: float = 0  # from the valence top
    above: float = 0  # from the conduction bottom
    photon: float = 0  # across the gap, at one k

    def __or__(self, other: "Reach") -> "Reach":
        return Reach(*map(max, vars(self).values(), vars(other).values()))


WHOLE_ZONE = Reach(np.inf, np.inf, np.inf)  # what a mesh over the whole zone covers


@dataclass(frozen=True)
class Bands:
    """The levels at every point of a mesh, in eV."""

    energies: Reals  # [k, state], ascending
    filled: int  # how many are valence states

    @property
    def valence(self) -> Reals:
        """The valence bands, as [k, band]."""
        return self.energies[:, : self.filled]

    @property
    def conduction(self) -> Reals:
        """The conduction bands, as [k, band]."""
        return self.energies[:, self.filled :]

    @property
    def top(self) -> float:
        """The highest valence level."""
        return float(self.valence.max())

    @property
    def bottom(self) -> float:
        """The lowest conduction level."""
        return float(self.conduction.min())

    @property
    def direct_gap(self) -> float:
        """The least gap at any one k."""
        return float((self.conduction[:, 0] - self.valence[:, -1]).min())

    def differences(self, pairs: Integers, points: Integers) -> Reals:
        """The energy from the first band of each pair up to the second, as [point, pair]."""
        lower, upper = pairs
        energies = self.energies[points]
        return energies[:, upper] - energies[:, lower]

    def come_within(self, pairs: Integers, energy: float) -> Booleans:
        """Which pairs of bands lie less than this energy apart at some k."""
        every_point = np.arange(len(self.energies))
        chunks = np.array_split(every_point, 1 + len(every_point) * pairs.shape[1] // 10**6)
        least = [self.differences(pairs, some).min(axis=0, initial=np.inf) for some in chunks]
        return np.min(least, axis=0) < energy

    def edges_at(self, points: Booleans) -> Reals:
        """The two levels at the gap, as [point, 2]."""
        return self.energies[points, self.filled - 1 : self.filled + 1]

    def reach_within(self, outside: Reals) -> Reach:
        """The energies up to the first of the states `outside`, which are as `edges_at`
        gives them.
        """
        valence, conduction = outside.T
        gaps = self.top - valence, conduction - self.bottom, conduction - valence
        return Reach(*(float(each.min(initial=np.inf)) for each in gaps))

    def room_within(self, continuum: Reals) -> Reals:
        """In a well, how far the valence and the conduction states are bound from the band edges.

        `continuum` has the barriers' two band edges, as [k, 2].
        """
        return np.array([self.top - continuum[:, 0].max(), continuum[:, 1].min() - self.bottom])

    def counts_for(self, reach: Reach) -> list[int | None]:
        """How many bands cover `reach` on each side, or None if these are too few.

        The last band that is counted lies wholly beyond it.
        """
        valence = self.valence[:, ::-1]
        conduction = self.conduction
        sides = (
            (self.top - valence > reach.below) & (conduction[:, :1] - valence > reach.photon),
            (conduction - self.bottom > reach.above) & (conduction - valence[:, :1] > reach.photon),
        )
        beyond = [side.all(axis=0) for side in sides]
        return [int(each.argmax()) + 1 if each.any() else None for each in beyond]
