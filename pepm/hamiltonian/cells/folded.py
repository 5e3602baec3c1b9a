"""What the plane-wave and the tight-binding model of a supercell have in common."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Protocol

import numpy as np

from pepm.arrays import Booleans, Complexes, Integers, Reals
from pepm.hamiltonian.basis import Sphere
from pepm.hamiltonian.model import Model
from pepm.hamiltonian.operator import Accuracy
from pepm.hamiltonian.physics import Physics
from pepm.hamiltonian.potentials import Potential
from pepm.parallel.communicator import SERIAL, Communicator, shares
from pepm.structure.stack import VALENCE_BANDS, Stack
from pepm.structure.supercell import Supercell


class Stored(Protocol):
    """A Hamiltonian that can write out its matrix."""

    def rows(self, which: slice, /) -> Complexes:
        """These rows of the matrix, in eV."""


class CellModel(Model["CellHamiltonian"]):
    """The Hamiltonian of a supercell for all k. `stack` has the cell's layers, with every alloy
    virtual.
    """

    def __init__(
        self,
        cell: Supercell,
        stack: Stack,
        physics: Physics,
        potential: Potential | None = None,
        comm: Communicator = SERIAL,
    ) -> None:
        super().__init__(stack, physics, potential, comm)
        self.cell = cell
        self.sphere = Sphere.of(physics.rule, stack)

    @property
    def structure(self) -> Supercell:
        """The supercell, after any relaxation."""
        return self.cell


class CellHamiltonian(ABC):
    """H(k) of a supercell, in eV. Its rows are ordered by fold, with the spin running fastest.

    Each rank has a run of whole folds. To apply H, the ranks trade those for whole vectors. In a
    cell that has no tiling, each wave or atom stands in for a fold.
    """

    def __init__(self, model: CellModel, k: Reals, fold_sizes: Integers) -> None:
        self.model = model
        self.k = k
        self.comm = model.comm
        self.spins = model.physics.spins
        self.has_kramers_pairs = self.spins == 2 and not k.any()
        self.fold_sizes = fold_sizes  # in rows
        self.fold_starts: Integers = np.cumsum(np.append(0, fold_sizes))
        self.folds: Integers = np.arange(len(fold_sizes))[self.comm.share_of(len(fold_sizes))]
        ends = self.fold_starts[shares(len(fold_sizes), self.comm.size)]
        self.size = int(ends[-1])
        self.local_sizes = np.diff(ends)
        self.local = slice(int(ends[self.comm.rank]), int(ends[self.comm.rank + 1]))
        self.valence_bands = VALENCE_BANDS * self.spins * model.cell.atoms // 2

    def apply(self, vectors: Complexes, accuracy: Accuracy = Accuracy.FULL) -> Complexes:
        """H ψ for [local row, vector], in the vectors' own precision. All ranks must call it."""

        def product(columns: Complexes) -> Complexes:
            return self.from_native(self.apply_native(self.to_native(columns), accuracy))

        if not vectors.shape[1]:
            return vectors
        return self.comm.by_columns(product, vectors, self.local_sizes)

    @property
    def row_keys(self) -> Integers:
        """A number for each of this rank's rows, which stands for the same function at any k."""
        return np.arange(self.size)[self.local]

    def to_native(self, columns: Complexes) -> Complexes:
        """Turn whole vectors into the orthonormal basis in which H is quickest to apply."""
        return columns

    def from_native(self, columns: Complexes) -> Complexes:
        """The inverse of `to_native`."""
        return columns

    @abstractmethod
    def apply_native(self, columns: Complexes, accuracy: Accuracy = Accuracy.FULL) -> Complexes:
        """H ψ for whole vectors in that basis, on one rank."""

    @cached_property
    def slots(self) -> tuple[Integers, Booleans]:
        """The rows as [fold, slot], and which slots are filled rather than padding."""
        slots = np.arange(self.fold_sizes.max())
        filled = slots < self.fold_sizes[:, None]
        return self.fold_starts[:-1, None] + slots * filled, filled

    @abstractmethod
    def between(self, left: Integers, right: Integers) -> Complexes:
        """The blocks between different folds, as [pair, slot, slot]. Padding holds no meaning."""

    def coupled(self, left: Integers, fold: int, states: Complexes) -> Complexes:
        """H times states [slot, state] of one fold, in other folds. It serves to steer a solver."""
        return self.between(left, np.full(len(left), fold)).astype(states.dtype) @ states

    @abstractmethod
    def time_reversed(self, columns: Complexes) -> Complexes:
        """The Kramers partners of whole vectors, where H `has_kramers_pairs`."""

    def partners(self, vectors: Complexes) -> Complexes:
        """The same for [local row, vector]. All ranks must call it."""
        return self.comm.by_columns(self.time_reversed, vectors, self.local_sizes)

    @abstractmethod
    def within(self, folds: Integers) -> Complexes:
        """The block within each of these folds, which is H of the average crystal."""

    def left_out(self, fold: int, states: Complexes) -> Complexes:
        """What a `ROUGH` product lacks within one fold, for its states [slot, state]."""
        return np.zeros_like(states)

    @abstractmethod
    def whole(self) -> Stored:
        """A form of H that can write out any of its rows on this rank."""

    def fold_weights(self, vectors: Complexes) -> Reals:
        """The weight of each vector in each of this rank's folds, as [fold, vector]."""
        firsts = self.fold_starts[self.folds] - self.local.start
        return np.add.reduceat(vectors.real**2 + vectors.imag**2, firsts)

    @abstractmethod
    def along_z(self, columns: Complexes, points: int) -> Reals:
        """The density of whole vectors on even steps of the third lattice vector, with
        a mean of 1.
        """
