"""The Hamiltonian at one k-point."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import iadd
from typing import TYPE_CHECKING

import numpy as np

from pepm.arrays import Complexes, Integers, Reals
from pepm.hamiltonian.basis import Basis
from pepm.hamiltonian.term import BoundTerm, FactoredTerm, Factors, Term, weighted
from pepm.structure.stack import VALENCE_BANDS

if TYPE_CHECKING:
    from pepm.hamiltonian.model import Model


class PlaneWaveOperator:
    """H = the kinetic diagonal + terms. Vectors are arrays [local row, vector].

    A row is a plane wave, or with spin-orbit a wave and its spin, the spin running fastest.
    """

    def __init__(
        self, diagonal: Reals, terms: Sequence[FactoredTerm], spins: int, size: int
    ) -> None:
        self.diagonal, self.terms, self.spins, self.size = diagonal, terms, spins, size

    def rows_of(self, waves: Integers) -> Integers:
        """Along the last axis."""
        rows = self.spins * waves[..., None] + np.arange(self.spins)
        return rows.reshape(*waves.shape[:-1], self.spins * waves.shape[-1])

    def apply(self, vectors: Complexes) -> Complexes:
        """H ψ, without forming H. Collective."""
        spinors = vectors.reshape(len(vectors) // self.spins, self.spins, vectors.shape[1])
        result = self.diagonal[:, None, None].astype(vectors.real.dtype, copy=False) * spinors
        for term in self.terms:
            result += term.apply(spinors)
        return result.reshape(vectors.shape)

    def potential(self, rows: Integers, columns: Integers) -> Complexes:
        """The terms' elements between waves, as [..., (wave, spin), (wave, spin)]."""
        spins, (*batch, height), width = self.spins, rows.shape, columns.shape[-1]
        if spins == 1:
            return reduce(iadd, (term.elements(rows, columns) for term in self.terms))[..., 0, :, 0]
        matrix = np.zeros((*batch, height, spins, width, spins), np.complex128)
        for term in self.terms:
            part = term.elements(rows, columns)
            if part.shape[-1] == spins:
                matrix += part
            for s in range(spins) if part.shape[-1] == 1 else ():
                matrix[..., s, :, s] += part[..., 0, :, 0]
        return matrix.reshape(*batch, height * spins, width * spins)

    def rows(self, waves: slice) -> Complexes:
        """Of a `whole` H: these waves' rows, in Fortran order, as LAPACK and PETSc store them."""
        everything, spins = np.arange(len(self.diagonal)), self.spins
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


class Hamiltonian(PlaneWaveOperator):
    """That of a stack.

    The last two arguments are for `folded`: the waves' `indices` in the terms' tables, and a
    `stretch` of all z.
    """

    terms: Sequence[BoundTerm]

    def __init__(
        self,
        model: Model,
        basis: Basis,
        terms: list[Term],
        offset: float,
        indices: Integers | None = None,
        stretch: float = 1,
    ) -> None:
        self.model, self.basis, self.comm, self.k = model, basis, basis.comm, basis.k
        spins = model.physics.spins
        self.valence_bands = VALENCE_BANDS * spins * model.stack.monolayers
        self.local_sizes = spins * basis.local_sizes
        self.local = slice(spins * basis.local.start, spins * basis.local.stop)
        self._given, self._offset = terms, offset
        waves: Reals = basis.wave_vectors / np.array([1, 1, stretch])
        diagonal = model.physics.kinetic_ev * model.unit**2 * (waves**2).sum(axis=1) + offset
        indices = basis.indices if indices is None else indices
        bound = [
            BoundTerm(term.table, self._factors(term, waves, stretch), basis, indices)
            for term in terms
        ]
        super().__init__(diagonal, bound, spins, spins * basis.size)

    def _factors(self, term: Term, waves: Reals, stretch: float) -> Factors | None:
        """The term's own, times the weight that the cutoff gives to each wave."""
        sphere, own, centre = self.model.sphere, self.basis.sphere, self.basis.k - self.basis.held_k
        waves, stretch = waves / np.array([1, 1, term.stretch]), stretch * term.stretch
        longest = own.radius * max(1, own.height / own.stretch) + float(np.linalg.norm(centre))
        unit = self.model.unit
        factors = (
            term.factors(waves * unit, longest * unit / min(stretch, 1)) if term.factors else None
        )
        is_cut = sphere.taper_from or own != sphere or abs(stretch - 1) > 1e-13
        return (
            weighted(factors, sphere.weights(waves, centre)) if term.tapered and is_cut else factors
        )

    def whole(self) -> Hamiltonian:
        """The same on each rank alone, for the methods that store H. Collective."""
        if self.comm.size == 1:
            return self
        terms = [replace(term, table=term.table.whole()) for term in self._given]
        return Hamiltonian(self.model, self.basis.whole(), terms, self._offset)

    def folded(self, terms: list[Term], offset: float, stretch: float = 1) -> Hamiltonian:
        """An operator whose block in each fold is that of a bulk crystal with these terms."""
        return Hamiltonian(self.model, self.basis, terms, offset, self.basis.bulk_indices, stretch)

    def average_crystal(self) -> Hamiltonian:
        """An operator that has just the blocks within each fold. Collective."""
        terms = [replace(term, table=term.table.of_the_average_crystal()) for term in self._given]
        return self.folded(terms, self._offset)

    @cached_property
    def mirror(self) -> Integers | None:
        """Where k_z is 0: the order of rows that, with conjugation, commutes with H.

        That is the twofold rotation about z followed by time reversal. It turns over K_z and spin.
        """
        waves = self.basis.mirror
        return None if waves is None else self.rows_of(waves[:, None])[:, ::-1].ravel()
