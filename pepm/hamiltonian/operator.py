"""A Hamiltonian in plane waves, as an operator and as a matrix. Stacks and supercells
both use it.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from enum import Enum, auto
from functools import reduce
from operator import iadd
from typing import Any

import numpy as np

from pepm.arrays import Complexes, Integers, Reals
from pepm.hamiltonian.atom_sum import AtomSum
from pepm.hamiltonian.term import FactoredTerm, Factors


class Accuracy(Enum):
    """What a product with H may save on the separable terms: projectors and spin-orbit coupling."""

    FULL = auto()
    NEARLY = auto()  # they are in single precision, which is good to about 1 µeV
    ROUGH = auto()  # they are left out


class PlaneWaveOperator(ABC):
    """H = the kinetic diagonal + the terms, in eV. Vectors are arrays [this rank's row, vector].

    A row is a plane wave. With spin-orbit it is a wave and its spin, with the spin running fastest.
    """

    def __init__(self, diagonal: Reals, spins: int, size: int) -> None:
        self.diagonal = diagonal
        self.spins = spins
        self.size = size
        self._atom_sums: dict[np.dtype[Any], AtomSum | None] = {}

    @property
    @abstractmethod
    def terms(self) -> Sequence[FactoredTerm]:
        """The terms besides the kinetic energy. The local one comes first."""

    @property
    def separable_terms(self) -> list[FactoredTerm]:
        """Those that are a plain sum over the atoms: projectors and spin-orbit coupling."""
        return [term for term in self.terms if term.on_atoms is not None]

    def rows_of(self, waves: Integers) -> Integers:
        """The rows of these waves. Each wave along the last axis becomes a row for each spin."""
        rows = self.spins * waves[..., None] + np.arange(self.spins)
        return rows.reshape(*waves.shape[:-1], self.spins * waves.shape[-1])

    def apply(self, vectors: Complexes, accuracy: Accuracy = Accuracy.FULL) -> Complexes:
        """H ψ in the precision of ψ, without forming H. All ranks of the pool must call it."""
        spinors = vectors.reshape(len(vectors) // self.spins, self.spins, vectors.shape[1])
        result = self.diagonal[:, None, None].astype(vectors.real.dtype, copy=False) * spinors
        single = spinors.astype(np.complex64) if accuracy is Accuracy.NEARLY else spinors
        for term in self.terms:
            if term.on_atoms is None:
                result += term.apply(spinors)
        if self.separable_terms and accuracy is not Accuracy.ROUGH:
            self._add_separable(result, single)
        return result.reshape(vectors.shape)

    def _add_separable(self, result: Complexes, spinors: Complexes) -> None:
        """Add their products to `result`: by a sum over the atoms, or else on their grids."""
        terms = self.separable_terms
        precision = spinors.dtype
        if precision not in self._atom_sums:
            parts = [(x.factors, x.on_atoms) for x in terms if x.factors and x.on_atoms is not None]
            self._atom_sums[precision] = self._atom_sum(parts, precision)
        if atom_sum := self._atom_sums[precision]:
            atom_sum.add_product(result, spinors)
        else:
            for term in terms:
                result += term.apply(spinors)

    @abstractmethod
    def _atom_sum(
        self, terms: Sequence[tuple[Factors, Reals]], precision: np.dtype[Any]
    ) -> AtomSum | None:
        """The sum of these terms over the atoms, unless their grids are to be used."""

    def potential(
        self, rows: Integers, columns: Integers, terms: Sequence[FactoredTerm] = ()
    ) -> Complexes:
        """Some or all terms' elements between waves, as [..., (wave, spin), (wave, spin)]."""
        terms = terms or self.terms
        spins = self.spins
        (*batch, height) = rows.shape
        width = columns.shape[-1]
        if spins == 1:
            return reduce(iadd, (term.elements(rows, columns) for term in terms))[..., 0, :, 0]
        matrix = np.zeros((*batch, height, spins, width, spins), np.complex128)
        for term in terms:
            part = term.elements(rows, columns)
            if part.shape[-1] == spins:
                matrix += part
            for s in range(spins) if part.shape[-1] == 1 else ():
                matrix[..., s, :, s] += part[..., 0, :, 0]
        return matrix.reshape(*batch, height * spins, width * spins)

    def rows(self, waves: slice) -> Complexes:
        """The matrix rows of these waves, in Fortran order, as LAPACK and PETSc store them. This
        rank must have all waves.
        """
        everything = np.arange(len(self.diagonal))
        spins = self.spins
        own = everything[waves]
        matrix = np.empty((spins * len(own), self.size), np.complex128, order="F")
        for first in range(0, len(everything), 64):
            columns = slice(spins * first, spins * (first + 64))
            matrix[:, columns] = self.potential(everything[first : first + 64], own).conj().T
        places = self.rows_of(own)
        matrix[np.arange(len(places)), places] += self.diagonal[own].repeat(spins)
        return matrix

    def blocks(self, waves: Integers) -> Complexes:
        """The diagonal block of H for each set of waves in `waves[block, slot]`."""
        matrices = self.potential(waves, waves)
        slots = np.arange(matrices.shape[1])
        matrices[:, slots, slots] += self.diagonal[waves].repeat(self.spins, axis=1)
        return matrices
