"""The plane waves of a stack at one k-point.

A reciprocal lattice vector is G = (2π/a)(h, k, (2l − k (M mod 2))/M), with h + k even, and
its z part divided by any stretch of the cell. The waves with one (h, k) form a *rod* along z.
G is also a bulk reciprocal vector plus (2π/a)(0, 0, 2j/M): the waves with one j form a *fold*,
which is the bulk crystal's basis at one bulk wave vector.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pepm.arrays import Booleans, Integers, Reals
from pepm.materials.parameter_set import BasisRule
from pepm.parallel.communicator import SERIAL, Communicator
from pepm.structure.stack import Stack
from pepm.units import reciprocal_unit


@dataclass(frozen=True)
class Sphere:
    """The region of reciprocal space whose plane waves form the basis of one stack."""

    monolayers: int
    radius: float  # 2π/a
    follows_k: bool
    stretch: float  # the stack's: G_z is divided by it
    height: float  # the extent along l, over that in an unstrained stack
    taper_from: float | None

    @classmethod
    def of(cls, rule: BasisRule, stack: Stack) -> "Sphere":
        """The sphere that a basis rule gives to this stack. A `g_max` basis keeps its indices under
        any strain.
        """
        radius = rule.g_max or np.sqrt(rule.cutoff_ry or 0) / reciprocal_unit(
            stack.lattice_constant
        )
        radius *= 1 + 1e-12  # keeps a whole shell that lies on the surface, whatever the rounding
        follows_k = rule.g_max is None
        height = stack.stretch if follows_k else 1.0
        return cls(stack.monolayers, radius, follows_k, stack.stretch, height, rule.taper_from)

    def of_one_monolayer(self) -> "Sphere":
        """The same sphere for a bulk cell."""
        return replace(self, monolayers=1)

    @property
    def reach(self) -> tuple[int, int]:
        """The largest difference between two waves in h or k, and in l."""
        lateral = int(2 * self.radius)
        along = self.radius * self.height * self.monolayers
        return lateral, int(along + lateral * (self.monolayers % 2) / 2)

    def rods(self, k: Reals) -> tuple[Integers, Integers, Integers]:
        """The rods that the sphere cuts at k: each one's (h, k), its first l, and its number of
        waves.
        """
        centre = -k * [1, 1, self.stretch] if self.follows_k else np.zeros(3)
        extent = int(self.radius) + 1
        square = np.indices((2 * extent + 1,) * 2).reshape(2, -1).T - extent
        square += np.round(centre[:2]).astype(int)
        rest = self.radius**2 - ((square - centre[:2]) ** 2).sum(axis=1)
        inside = (square.sum(axis=1) % 2 == 0) & (rest >= 0)
        rods = square[inside]
        half = np.sqrt(rest[inside]) * self.height * self.monolayers / 2
        middle = (centre[2] * self.monolayers + rods[:, 1] * (self.monolayers % 2)) / 2
        first = np.ceil(middle - half).astype(int)
        return rods, first, np.floor(middle + half).astype(int) - first + 1

    def weights(self, waves: Reals, centre: Reals) -> Reals:
        """How much of the potential acts on each K: none outside the sphere round `centre`."""
        centre = centre * (self.taper_from is None)  # a taper depends on K alone
        radial = (waves - centre) * [1, 1, self.stretch / self.height] / self.radius
        energy = (radial**2).sum(axis=1)  # as a share of the cutoff
        if self.taper_from is None:
            return (energy <= 1 + 1e-12).astype(float)
        depth = np.clip((energy - self.taper_from) / (1 - self.taper_from), 0, 1)
        return (1 + np.cos(np.pi * depth)) / 2


class Basis:
    """This rank's share of the plane waves inside a sphere, ordered by fold.

    Folds j and −j go to one rank. Such pairs go to the ranks in turn, so that each gets its share
    of those near a band edge. The waves are those that the sphere has at `held_k`, which is k
    itself unless it is given. All ranks of the pool must make it together.
    """

    def __init__(
        self,
        sphere: Sphere,
        k: Reals,
        held_k: Reals | None = None,
        comm: Communicator = SERIAL,
        folds: Integers | None = None,
    ) -> None:
        self.sphere = sphere
        self.k = k
        self.comm = comm
        monolayers = sphere.monolayers
        self.held_k = (k if held_k is None else held_k) * sphere.follows_k
        self.rods, first, counts = sphere.rods(self.held_k)
        self.extent = int(first.min()), int((first + counts).max()) - 1  # of l
        if folds is None:
            half = np.arange(comm.rank, monolayers // 2 + 1, comm.size)
            folds = np.concatenate([-half[(half > 0) & (2 * half < monolayers)][::-1], half])
        self.folds: Integers = folds  # their j, from −M/2 to M/2
        # As [fold, rod]: the lowest l, and how many waves there are, M apart in l.
        lowest = (folds[:, None] + self.rods[:, 1] * ((monolayers + 1) // 2) - first) % monolayers
        sizes = (counts - lowest + monolayers - 1) // monolayers
        self.fold_sizes: Integers = sizes.sum(axis=1)
        run = np.repeat(np.arange(sizes.size), sizes.ravel())
        step = np.arange(len(run)) - (np.cumsum(sizes) - sizes.ravel())[run]
        self.rod: Integers = run % len(self.rods)
        along = (first + lowest).ravel()[run] + monolayers * step
        self.indices: Integers = np.column_stack([self.rods[self.rod], along])  # [wave, (h, k, l)]
        self.local_sizes: Integers = np.array(comm.collect(len(run)))
        self.size = int(counts.sum())
        start = int(self.local_sizes[: comm.rank].sum())
        self.local = slice(start, start + len(run))  # among the waves of all ranks

    def whole(self) -> "Basis":
        """The basis with the waves of all ranks, in their order, on each rank."""
        return Basis(
            self.sphere, self.k, self.held_k, SERIAL, np.hstack(self.comm.collect(self.folds))
        )

    @property
    def lattice_vectors(self) -> Reals:
        """The G of each wave in 2π/a, as [wave, 3]."""
        g = self.indices.astype(float)
        monolayers = self.sphere.monolayers
        g[:, 2] = (2 * g[:, 2] - g[:, 1] * (monolayers % 2)) / (monolayers * self.sphere.stretch)
        return g

    @property
    def wave_vectors(self) -> Reals:
        """K = k + G of each wave in 2π/a, as [wave, 3]."""
        return self.k + self.lattice_vectors

    @cached_property
    def bulk_indices(self) -> Integers:
        """The (h, k, l) that the waves have in the bulk cell, at their fold's wave vector."""
        monolayers = self.sphere.monolayers
        indices = self.indices.copy()
        indices[:, 2] += indices[:, 1] * (monolayers // 2) - self.folds.repeat(self.fold_sizes)
        indices[:, 2] //= monolayers
        return indices

    @cached_property
    def by_fold(self) -> tuple[Integers, Booleans]:
        """The waves as [fold, slot], and which slots are filled. All ranks must ask for it."""
        slots = np.arange(max(self.comm.collect(int(self.fold_sizes.max(initial=0)))))
        filled = slots < self.fold_sizes[:, None]
        return (np.cumsum(self.fold_sizes) - self.fold_sizes)[:, None] + slots * filled, filled

    def mirror(self, swaps_axes: bool = False) -> Integers | None:
        """For each wave, the one with the opposite G_z; None unless k_z is 0.

        With `swaps_axes`, that wave also has G_x and G_y exchanged.
        """
        if self.k[2] or self.held_k[2]:
            return None
        return images_under(self.labels, [1, 0, 2] if swaps_axes else [0, 1, 2], [1, 1, -1])

    @property
    def labels(self) -> Integers:
        """Integers in proportion to each component of G, as [wave, 3]."""
        labels = self.indices.copy()
        labels[:, 2] = 2 * labels[:, 2] - labels[:, 1] * (self.sphere.monolayers % 2)
        return labels

    @property
    def keys(self) -> Integers:
        """A number for each wave, which the same wave has at any k."""
        return _as_numbers(self.indices)

    def shared_with(self, other: "Basis") -> tuple[Integers, Integers]:
        """The waves that both have: their numbers here, and there."""
        return np.intersect1d(self.keys, other.keys, assume_unique=True, return_indices=True)[1:]


def _as_numbers(triples: Integers) -> Integers:
    """A different number for each triple of integers [wave, 3]."""
    return triples @ np.array([1 << 48, 1 << 32, 1])


def images_under(labels: Integers, axes: list[int], signs: list[int]) -> Integers:
    """For each of some waves [wave, 3], its image when the axes are exchanged and turned over.

    That operation must take the waves into each other.
    """
    images = np.empty(len(labels), int)
    images[np.argsort(_as_numbers(labels[:, axes] * signs))] = np.argsort(_as_numbers(labels))
    return images
