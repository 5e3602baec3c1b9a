"""The states of k∥ = 0 in a form that the stack's symmetry acts on simply.

Every (001) stack has a twofold rotation about z and a mirror that exchanges x and y. With spin, the
*first* partner of each Kramers pair has one eigenvalue of that rotation, and the *second* is its
mirror image. The rotation followed by time reversal takes k_z to −k_z, and exchanges the partners.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pepm.arrays import Complexes, Integers, Reals, overlap
from pepm.hamiltonian.basis import Basis, images_under
from pepm.hamiltonian.kramers import MIRROR_ON_SPIN
from pepm.hamiltonian.transform import RodTransform
from pepm.parallel.communicator import SERIAL
from pepm.solvers.reduced.basis import on_rows
from pepm.solvers.reduced.growth import ExactSolve


@dataclass(frozen=True, eq=False)
class AxisStates:
    """One side's states at one k_z, from the gap outwards. Partners follow each other."""

    basis: Basis  # with all waves
    spins: int
    energies: Reals
    vectors: Complexes  # [row, state]

    @classmethod
    def of(cls, basis: Basis, spins: int, solve: ExactSolve, states: Integers) -> "AxisStates":
        """Some states of an exact solve, which are whole pairs in order from the gap outwards."""
        vectors = on_rows(solve.vectors[:, states], solve.keys, _keys(basis, spins))
        found = cls(basis, spins, solve.energies[states], vectors.astype(np.complex128))
        if spins == 1:
            return found
        depths = np.abs(found.energies - found.energies[0])
        # This sorts the states by the rotation's eigenvalue, and within each by their level.
        matrix = np.diag(depths) + (1 + depths.max()) * found.rotation
        mixtures = np.linalg.eigh(matrix)[1][:, : len(states) // 2]
        first = found.vectors @ mixtures
        both = np.stack([first, found._mirrored(first)], axis=2).reshape(len(first), -1)
        return cls(basis, spins, (found.energies @ np.abs(mixtures) ** 2).repeat(2), both)

    def nearest(self, subbands: int) -> "AxisStates":
        """Those of the first so many subbands."""
        count = self.spins * subbands
        return AxisStates(self.basis, self.spins, self.energies[:count], self.vectors[:, :count])

    def on(self, keys: Integers) -> Complexes:
        """The vectors on the rows that have these keys."""
        own = _keys(self.basis, self.spins)
        order = np.argsort(own)
        return on_rows(self.vectors[order], own[order], keys)

    def _moved(
        self, vectors: Complexes, axes: list[int], signs: list[int], on_spin: Complexes
    ) -> Complexes:
        spinors = vectors.reshape(-1, self.spins, vectors.shape[1])
        spinors = spinors[images_under(self.basis.labels, axes, signs)]
        return (on_spin @ spinors if self.spins == 2 else spinors).reshape(vectors.shape)

    def _mirrored(self, vectors: Complexes) -> Complexes:
        return self._moved(vectors, [1, 0, 2], [1, 1, 1], MIRROR_ON_SPIN)

    @cached_property
    def mirror(self) -> Complexes:
        """The matrix of the mirror between these states."""
        return overlap(self.vectors, self._mirrored(self.vectors))

    @cached_property
    def rotation(self) -> Complexes:
        """Likewise that of the rotation, with a phase that makes its eigenvalues ±1."""
        turned = self._moved(self.vectors, [0, 1, 2], [-1, -1, 1], np.diag([1 + 0j, -1]))
        return overlap(self.vectors, turned)

    @property
    def exchanged(self) -> Integers:
        """The other partner of each state. Without spin, that is the state itself."""
        return np.arange(len(self.energies)) ^ (self.spins - 1)

    def along_z(self, points: int, is_reversed: bool) -> Complexes:
        """The periodic parts of the first partners, as [z, rod and spin, subband].

        With `is_reversed`, they are those of −k_z.
        """
        partners = self.vectors[:, (self.spins - 1) * is_reversed :: self.spins]
        columns = partners.reshape(len(partners) // self.spins, -1)
        values = RodTransform(self.basis, points, SERIAL).to_rods(columns)
        if self.basis.sphere.monolayers % 2:  # the rods of an odd period are offset along z
            turns = np.outer(self.basis.rods[:, 1], np.arange(points) / points)
            values *= np.exp(-1j * np.pi * turns)[..., None]
        values = values.reshape(len(values), points, self.spins, -1)
        if is_reversed:
            values = values[:, :, ::-1].conj()
        return values.swapaxes(0, 1).reshape(points, -1, values.shape[3])


def _keys(basis: Basis, spins: int) -> Integers:
    """The `row_keys` that a Hamiltonian on this basis has."""
    return (spins * basis.keys[:, None] + np.arange(spins)).ravel()
