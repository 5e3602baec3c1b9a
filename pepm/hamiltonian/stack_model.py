"""The Hamiltonian of a (001) stack in plane waves: for all k, and at one k."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from pepm.arrays import Integers, Reals
from pepm.hamiltonian.atom_sum import AtomSum, PlaneSampler, StackAtomSum
from pepm.hamiltonian.basis import Basis, Sphere
from pepm.hamiltonian.kramers import for_one_partner
from pepm.hamiltonian.model import Model
from pepm.hamiltonian.operator import PlaneWaveOperator
from pepm.hamiltonian.physics import Physics
from pepm.hamiltonian.potentials import Potential
from pepm.hamiltonian.recipes import add_potential, recipes, weights_on_atoms
from pepm.hamiltonian.table import FourierTable, tabulate
from pepm.hamiltonian.term import BoundTerm, Factors, Term, weighted
from pepm.parallel.communicator import SERIAL, Communicator
from pepm.structure.stack import VALENCE_BANDS, Stack


class StackModel(Model["StackHamiltonian"]):
    """A (001) stack in plane waves, for all k. A `sphere` replaces the one that the basis rule
    gives.
    """

    def __init__(
        self,
        stack: Stack,
        physics: Physics,
        potential: Potential | None = None,
        comm: Communicator = SERIAL,
        sphere: Sphere | None = None,
    ) -> None:
        super().__init__(stack, physics, potential, comm)
        self.sphere = replace(sphere or Sphere.of(physics.rule, stack), stretch=stack.stretch)
        self._samplers: dict[np.dtype[Any], PlaneSampler] = {}

    @property
    def structure(self) -> Stack:
        """The stack itself."""
        return self.stack

    @cached_property
    def terms(self) -> list[Term[FourierTable]]:
        """The terms of H besides the kinetic energy. The local one comes first."""
        terms = [
            Term(
                tabulate(self.stack, self.sphere, sources, self.comm),
                factors,
                shape=shape,
                on_atoms=weights_on_atoms(sources, factors),
            )
            for sources, factors, shape in recipes(self.stack, self.physics)
        ]
        add_potential(terms, self, lambda: FourierTable(self.sphere, self.comm))
        return terms

    @cached_property
    def offset(self) -> float:
        """The constant that puts a bulk crystal's valence top where its set says, if it does."""
        materials = self.physics.parameters.materials
        shares = self.stack.layering.own_shares
        tops = [(materials[name].valence_top_ev, x.mean()) for name, x in shares.items()]
        if any(top is None for top, _ in tops):
            return 0.0
        bare = StackHamiltonian(
            self, Basis(self.sphere, np.zeros(3), None, self.comm), self.terms, 0
        ).whole()
        found = np.linalg.eigvalsh(bare.rows(slice(None)))[bare.valence_bands - 1]
        return float(sum((top or 0) * x for top, x in tops) - found)

    def plane_sampler(self, precision: np.dtype[Any]) -> PlaneSampler:
        """What evaluates waves on the atoms, for the separable terms. It is the same at all k."""
        if precision not in self._samplers:
            self._samplers[precision] = PlaneSampler(self.stack, self.sphere, precision)
        return self._samplers[precision]

    @cached_property
    def of_one_partner(self) -> StackModel:
        """The model for k∥ = 0 that has one state of each Kramers pair. See kramers.py."""
        model = StackModel(
            self.stack,
            replace(self.physics, is_halved=True),
            self.potential,
            self.comm,
            self.sphere,
        )
        model.terms = self.terms
        model.offset = self.offset
        model._samplers = self._samplers
        return model

    def at(self, k: Reals, basis_k: Reals | None = None) -> StackHamiltonian:
        """H(k). For a derivative by k, hold the plane waves to those of `basis_k`."""
        basis = Basis(self.sphere, k, basis_k, self.comm)
        return StackHamiltonian(self, basis, self.terms, self.offset)


class StackHamiltonian(PlaneWaveOperator):
    """H(k) of a (001) stack in plane waves, in eV. It is applied by FFT, and is never stored.

    The last two arguments are for `folded`. They are the waves' `indices` in the terms' tables, and
    a `stretch` of all z.
    """

    def __init__(
        self,
        model: StackModel,
        basis: Basis,
        terms: list[Term],
        offset: float,
        indices: Integers | None = None,
        stretch: float = 1,
    ) -> None:
        self.model = model
        self.basis = basis
        self.comm = basis.comm
        self.k = basis.k
        spins = model.physics.spins
        self.valence_bands = VALENCE_BANDS * spins * model.stack.monolayers
        self.local_sizes = spins * basis.local_sizes
        self.local = slice(spins * basis.local.start, spins * basis.local.stop)
        self._given = terms
        self._offset = offset
        waves: Reals = basis.wave_vectors / np.array([1, 1, stretch])
        diagonal = model.physics.kinetic_ev * model.unit**2 * (waves**2).sum(axis=1) + offset
        self._waves = waves
        self._stretch = stretch
        self._indices = basis.indices if indices is None else indices
        super().__init__(diagonal, spins, spins * basis.size)

    @cached_property
    def terms(self) -> Sequence[BoundTerm]:
        """The terms besides the kinetic energy. An interpolated k-point never needs them."""
        return [
            BoundTerm(
                term, self._factors(term, self._waves, self._stretch), self.basis, self._indices
            )
            for term in self._given
        ]

    def _atom_sum(
        self, terms: Sequence[tuple[Factors, Reals]], precision: np.dtype[Any]
    ) -> AtomSum | None:
        if self._given is not self.model.terms:
            return None
        return StackAtomSum(terms, self.spins, self.basis, self.model.plane_sampler(precision))

    def _factors(self, term: Term, waves: Reals, stretch: float) -> Factors | None:
        """The term's own, times the weight that the cutoff gives to each wave."""
        sphere = self.model.sphere
        own = self.basis.sphere
        centre = self.basis.k - self.basis.held_k
        waves = waves / np.array([1, 1, term.stretch])
        stretch = stretch * term.stretch
        longest = own.radius * max(1, own.height / own.stretch) + float(np.linalg.norm(centre))
        unit = self.model.unit
        factors = (
            term.factors(waves * unit, longest * unit / min(stretch, 1)) if term.factors else None
        )
        if factors and self.model.physics.is_halved:
            factors = for_one_partner(factors)
        is_cut = sphere.taper_from or own != sphere or abs(stretch - 1) > 1e-13
        return (
            weighted(factors, sphere.weights(waves, centre)) if term.tapered and is_cut else factors
        )

    @cached_property
    def row_keys(self) -> Integers:
        """A number for each of this rank's rows, which the same wave and spin have at any k."""
        return self.rows_of(self.basis.keys)

    def whole(self) -> StackHamiltonian:
        """The same H with all waves on each rank, for the methods that store it. All ranks of the
        pool must call it.
        """
        if self.comm.size == 1:
            return self
        terms = [replace(term, table=term.table.whole()) for term in self._given]
        return StackHamiltonian(self.model, self.basis.whole(), terms, self._offset)

    def folded(self, terms: list[Term], offset: float, stretch: float = 1) -> StackHamiltonian:
        """An operator whose block in each fold is that of a bulk crystal with these terms."""
        return StackHamiltonian(
            self.model, self.basis, terms, offset, self.basis.bulk_indices, stretch
        )

    def average_crystal(self) -> StackHamiltonian:
        """An operator that has just the blocks within each fold. All ranks must call it."""
        terms = [replace(term, table=term.table.of_the_average_crystal()) for term in self._given]
        return self.folded(terms, self._offset)

    @cached_property
    def mirror(self) -> Integers | None:
        """The order of rows that, with complex conjugation, commutes with H. It is None unless k_z
        is 0.

        That is the twofold rotation about z followed by time reversal. It turns over K_z and the
        spin. For one Kramers partner, a (110) mirror takes the place of the rotation.
        """
        waves = self.basis.mirror(swaps_axes=self.model.physics.is_halved)
        return None if waves is None else self.rows_of(waves[:, None])[:, ::-1].ravel()
