"""The pseudopotential Hamiltonian of a supercell. Its terms are those of a stack."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft

from pepm.arrays import Complexes, Integers, Reals
from pepm.hamiltonian.atom_sum import AtomSum
from pepm.hamiltonian.basis import images_under
from pepm.hamiltonian.cells.atom_sum import MOST_PHASES, CellAtomSum
from pepm.hamiltonian.cells.folded import CellHamiltonian, CellModel
from pepm.hamiltonian.cells.grid import Box, GridTable, GridTerm
from pepm.hamiltonian.cells.waves import Waves
from pepm.hamiltonian.kramers import spin_reversed
from pepm.hamiltonian.operator import Accuracy, PlaneWaveOperator
from pepm.hamiltonian.recipes import add_potential, recipes, weights_on_atoms
from pepm.hamiltonian.term import Factors, Term, weighted


class PlaneWaveModel(CellModel):
    """A supercell in plane waves, for all k."""

    @cached_property
    def waves(self) -> Waves:
        """The rule that gives the plane waves at any k."""
        return Waves(self.cell, self.sphere)

    @cached_property
    def terms(self) -> list[Term[GridTable]]:
        """The terms of H besides the kinetic energy. The local one comes first."""
        terms = [
            Term(
                GridTable(self.cell, self.waves, sources),
                factors,
                on_atoms=weights_on_atoms(sources, factors),
            )
            for sources, factors, _ in recipes(self.cell, self.physics)
        ]
        add_potential(terms, self, lambda: GridTable(self.cell, self.waves, []))
        return terms

    def at(self, k: Reals, basis_k: Reals | None = None) -> "PlaneWaveHamiltonian":
        """H(k). For a derivative by k, hold the plane waves to those of `basis_k`."""
        return PlaneWaveHamiltonian(self, k, k if basis_k is None else basis_k)


class _AllWaves(PlaneWaveOperator):
    def __init__(
        self, diagonal: Reals, terms: Sequence[GridTerm], model: PlaneWaveModel, box: Box
    ) -> None:
        spins = model.physics.spins
        super().__init__(diagonal, spins, spins * len(diagonal))
        self._terms = terms
        self._fractions = model.cell.fractions
        self._box = box

    @property
    def terms(self) -> Sequence[GridTerm]:
        return self._terms

    def _atom_sum(
        self, terms: Sequence[tuple[Factors, Reals]], precision: np.dtype[Any]
    ) -> AtomSum | None:
        if len(self._fractions) * len(self.diagonal) > MOST_PHASES:
            return None
        return CellAtomSum(terms, self.spins, self._fractions, self._box.indices, precision)


class PlaneWaveHamiltonian(CellHamiltonian):
    """H(k) of a supercell in plane waves. It is applied by three-dimensional FFTs, and is never
    stored.
    """

    def __init__(self, model: PlaneWaveModel, k: Reals, held_k: Reals) -> None:
        sphere = model.sphere
        tiling = model.cell.tiling
        indices = model.waves.indices(held_k)
        folds = tiling.fold_of(indices) if tiling else np.arange(len(indices))
        super().__init__(model, k, model.physics.spins * np.bincount(folds))
        self.has_kramers_pairs = self.has_kramers_pairs and not held_k.any()
        self.box = Box(indices[np.argsort(folds, kind="stable")])
        self.lattice_vectors: Reals = self.box.indices @ model.waves.reciprocal
        waves = k + self.lattice_vectors
        centre = k - held_k * sphere.follows_k
        longest = sphere.radius * max(1, sphere.height / sphere.stretch) + np.linalg.norm(centre)
        weights = sphere.weights(waves, centre) if sphere.taper_from else None
        terms = []
        for term in model.terms:
            factors = None
            if term.factors:
                factors = term.factors(waves * model.unit, float(longest * model.unit))
            if term.tapered and weights is not None:
                factors = weighted(factors, weights)
            terms.append(GridTerm(term, factors, self.box))
        kinetic = model.physics.kinetic_ev * model.unit**2
        self._whole = _AllWaves(kinetic * (waves**2).sum(axis=1), terms, model, self.box)

    def whole(self) -> PlaneWaveOperator:
        """The operator on all waves, which every rank has."""
        return self._whole

    def apply_native(self, columns: Complexes, accuracy: Accuracy = Accuracy.FULL) -> Complexes:
        """H ψ for whole vectors of plane-wave coefficients."""
        return self._whole.apply(columns, accuracy)

    @cached_property
    def row_keys(self) -> Integers:
        """A number for each of this rank's rows, which the same wave and spin have at any k."""
        return self._whole.rows_of(self.box.indices @ np.array([1 << 40, 1 << 20, 1]))[self.local]

    def _waves(self, folds: Integers) -> Integers:
        return self.slots[0][folds, :: self.spins] // self.spins

    def between(self, left: Integers, right: Integers) -> Complexes:
        """The potential's blocks between pairs of different folds."""
        return self._whole.potential(self._waves(left), self._waves(right))

    def coupled(self, left: Integers, fold: int, states: Complexes) -> Complexes:
        """The same without the blocks themselves, and without the slight disorder of spin-orbit."""
        rows = self._waves(left).ravel()
        columns = self._waves(np.array(fold))
        spinors = states.reshape(len(columns), self.spins, -1)
        result = np.zeros((len(rows), *spinors.shape[1:]), states.dtype)
        for term in self._whole.terms:
            if not term.acts_on_spin:
                result += term.between_vectors(rows, columns, spinors)
        return result.reshape(len(left), *states.shape)

    @cached_property
    def _opposite_waves(self) -> Integers:
        return images_under(self.box.indices, [0, 1, 2], [-1, -1, -1])

    def time_reversed(self, columns: Complexes) -> Complexes:
        """The Kramers partners of whole vectors, at Γ and with spin."""
        spinors = columns.reshape(-1, 2, columns.shape[1]).take(self._opposite_waves, axis=0)
        return spin_reversed(spinors).reshape(columns.shape)

    def within(self, folds: Integers) -> Complexes:
        """The block of each fold, with the kinetic energy."""
        return self._whole.blocks(self._waves(folds))

    def left_out(self, fold: int, states: Complexes) -> Complexes:
        """The separable terms of the average crystal, times states of one fold."""
        if not (terms := self._whole.separable_terms):
            return np.zeros_like(states)
        waves = self._waves(np.array(fold))
        return self._whole.potential(waves, waves, terms).astype(states.dtype) @ states

    def along_z(self, columns: Complexes, points: int) -> Reals:
        """The density of whole vectors, summed over the plane."""
        density = np.zeros((columns.shape[1], points))
        for row, column in zip(density, columns.T, strict=True):
            values = scipy.fft.ifft(
                self.box.filled(column.reshape(-1, self.spins)), points, norm="forward"
            )
            row[:] = (values.real**2 + values.imag**2).sum(axis=(0, 1, 2))
        return density
