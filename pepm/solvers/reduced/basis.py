"""The reduced basis of one region, and H(k) in it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import scipy

from pepm.arrays import Booleans, Complexes, Integers, Reals, adjoint, overlap
from pepm.errors import ConvergenceError
from pepm.hamiltonian.choice import AnyHamiltonian, AnyModel
from pepm.hamiltonian.operator import Accuracy
from pepm.parallel.communicator import Communicator
from pepm.parallel.machine import require_memory
from pepm.parallel.pools import Pools
from pepm.solvers.reduced.regions import Polynomial
from pepm.solvers.reduced.split import AverageBands

PROBES = 24  # random vectors that measure a residual, to about a fifth
COLUMNS_AT_ONCE = 32  # bounds the memory of the products with H


@dataclass(frozen=True)
class WholeVectors:
    """Vectors with all their rows, in a form that any pool can take in."""

    keys: Integers  # of the rows, ascending
    vectors: Complexes

    def on(self, keys: Integers) -> Complexes:
        """The vectors on the rows that have these keys."""
        return on_rows(self.vectors, self.keys, keys)

    def weighted(self, weights: Reals) -> "WholeVectors":
        """The same with these factors on their squares. A basis takes less of small ones."""
        return WholeVectors(self.keys, self.vectors * np.sqrt(weights).astype(np.float32))

    @classmethod
    def joined(cls, keys: Integers, vectors: Complexes, comm: Communicator) -> "WholeVectors":
        """Those whose rows are spread over a pool. All of its ranks must call it."""
        each = comm.collect(keys)
        order = np.argsort(np.hstack(each))
        whole = comm.join(vectors.astype(np.complex64), [len(x) for x in each])
        return cls(np.hstack(each)[order], whole[order])


@dataclass(frozen=True)
class ReducedStates:
    """The states at one k, as columns of coefficients in a reduced basis."""

    basis: "ReducedBasis"
    k: Reals
    energies: Reals
    coefficients: Complexes
    likely_errors: Reals  # of the levels in eV, from their residuals on the exact H

    def in_plane_waves(self, hamiltonian: AnyHamiltonian, states: slice) -> Complexes:
        """Some of them, on this rank's rows of the Hamiltonian at their k."""
        vectors = self.basis.vectors @ self.coefficients[:, states].astype(np.complex64)
        vectors = on_rows(vectors, self.basis.keys, hamiltonian.row_keys).astype(np.complex128)
        return vectors / hamiltonian.comm.norms(vectors)

    def velocities(self, left: slice, right: slice) -> Complexes:
        """⟨left|ħv|right⟩ in eV Å, as [axis of the crystal, left, right]."""
        structure = self.basis.model.structure
        slopes = self.basis.combined(self.basis.polynomial.slopes(self.k, structure.crystal_axes))
        bras, kets = (self.coefficients[:, each].astype(np.complex64) for each in (left, right))
        elements = (adjoint(bras) @ (slopes @ kets)).astype(np.complex128)
        return elements * self.basis.model.stack.lattice_constant / (2 * np.pi)


def on_rows(vectors: Complexes, keys: Integers, wanted: Integers) -> Complexes:
    """Vectors whose rows have these ascending `keys`, on the `wanted` ones. Any that lack are 0."""
    if not len(keys):
        return np.zeros((len(wanted), vectors.shape[1]), vectors.dtype)
    places = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    result = vectors.take(places, axis=0)
    result[keys[places] != wanted] = 0
    return result


class ReducedBasis:
    """Orthonormal vectors on the plane waves of a region's centre, and H at its nodes in them.

    Every pool has the same vectors, each spread over its ranks. They are in single precision, which
    is good to some µeV. It begins empty, and is for levels near `energy`. All ranks must make it,
    and `add` to it, together.
    """

    def __init__(
        self, model: AnyModel, polynomial: Polynomial, energy: float, pools: Pools
    ) -> None:
        self.model = model
        self.region = region = polynomial.region
        self.polynomial = polynomial
        self._pools = pools
        centre = model.at(region.centre)
        self._bands = AverageBands(centre)
        # The rows are kept in the order of their keys. These are their places in H.
        self._order = np.argsort(centre.row_keys)
        self._back = np.argsort(self._order)
        self.keys: Integers = centre.row_keys[self._order]
        self.vectors: Complexes = np.zeros((len(self.keys), 0), np.complex64)
        self.is_valence: Booleans = np.zeros(0, bool)  # for each vector
        # The overlaps of a few random vectors with H at each node give the residuals at any k. The
        # first pool draws them.
        probes = self._bands.probes(energy, PROBES).take(self._order, axis=0)
        whole = pools.everyone.broadcast(WholeVectors.joined(self.keys, probes, pools.own))
        self._probes = whole.on(self.keys)
        self._probed: Complexes = np.zeros((len(self.polynomial.nodes), PROBES, 0), np.complex128)
        self._probed_vectors: Complexes = np.zeros((PROBES, 0), np.complex128)
        # H at the first node, and what the others add to it, as [node, row, column].
        self._first: Complexes = np.zeros((0, 0), np.complex128)
        self._changes: Complexes = np.zeros((len(self.polynomial.nodes), 0, 0), np.complex64)

    @property
    def size(self) -> int:
        """The number of its vectors."""
        return self.vectors.shape[1]

    @property
    def valence_size(self) -> int:
        """The number of its vectors that lie in the valence bands of the average crystal."""
        return int(self.is_valence.sum())

    def on_rows_of_h(self) -> Complexes:
        """Its vectors, on this rank's rows of H at the centre."""
        return self.vectors.take(self._back, axis=0)

    def move_to(self, model: AnyModel) -> None:
        """Take on a model that differs from the present one in its potential V(z) alone."""
        before, after = (each.at(self.region.centre) for each in (self.model, model))
        bras = np.hstack([self.vectors, self._probes]).take(self._back, axis=0)
        images = (
            after.apply(x, Accuracy.ROUGH) - before.apply(x, Accuracy.ROUGH)
            for x in _blocks(bras[:, : self.size])
        )
        found = np.hstack([self._pools.own.overlap(bras, x) for x in images])
        change, probed = np.split(self._pools.everyone.broadcast(found), [self.size])
        self._first += (change + adjoint(change)) / 2
        self._probed += probed
        self.model = model

    def add(self, samples: Sequence[WholeVectors], smallest: float) -> None:
        """Take in the directions in which the samples have an amplitude above `smallest`."""
        comm = self._pools.own
        columns = sum(sample.vectors.shape[1] for sample in samples)
        require_memory(16 * len(self.keys) * (self.size + 3 * columns), "the reduced basis", comm)
        states = np.hstack([each.on(self.keys) for each in samples])
        valence = np.hstack(
            [
                self._bands.valence_part(block.take(self._back, axis=0)).take(self._order, axis=0)
                for block in _blocks(states)
            ]
        )
        states -= valence
        before = self.size
        self._extend(valence, smallest)
        new_valence = self.size - before
        self._extend(states, smallest)
        self.is_valence = np.append(self.is_valence, np.arange(self.size - before) < new_valence)
        del states, valence
        if self.size > before:
            self._project(before)

    def _extend(self, block: Complexes, smallest: float) -> None:
        comm = self._pools.own
        everyone = self._pools.everyone
        # The first pass finds the directions, and the second mends what rounding did to them.
        for least in (smallest, 0.5):
            block -= self.vectors @ comm.overlap(self.vectors, block)
            gram: Any = sum(overlap(part, part) for part in _in_double(block))
            weights, axes = everyone.on_root(partial(np.linalg.eigh, comm.sum(gram)))
            kept = weights > least**2
            block = block @ (axes[:, kept] / np.sqrt(weights[kept])).astype(np.complex64)
        self.vectors = np.hstack([self.vectors, block])

    def _product(self, hamiltonian: AnyHamiltonian, vectors: Complexes) -> Complexes:
        return hamiltonian.apply(vectors.take(self._back, axis=0)).take(self._order, axis=0)

    def _project(self, first: int) -> None:
        """Add the rows and columns of the vectors from this one on. The pools share the nodes."""

        def at_node(k: Reals) -> Complexes:
            hamiltonian = self.model.at(k, self.region.centre)
            images = (self._product(hamiltonian, x) for x in _blocks(self.vectors[:, first:]))
            return np.hstack([comm.overlap(bras, x) for x in images])

        comm = self._pools.own
        bras = np.hstack([self.vectors, self._probes])
        found = np.array(self._pools.map(at_node, list(self.polynomial.nodes)))
        columns, probed = np.split(found, [self.size], axis=1)
        self._probed = np.dstack([self._probed, probed])
        self._probed_vectors = comm.overlap(self._probes, self.vectors)
        matrices = np.zeros((len(columns), self.size, self.size), np.complex64)
        matrices[:, :first, :first] = self._first + self._changes
        matrices[:, :, first:] = columns
        matrices[:, first:, :first] = adjoint(columns[:, :first])
        new = matrices[:, first:, first:]
        new[...] = (new + adjoint(new)) / 2
        self._first = matrices[0].astype(np.complex128)
        self._changes = matrices - matrices[0]

    def combined(self, weights: Reals) -> Complexes:
        """Σ w (H at a node − H at the first node), for weights [..., node]."""
        parts = self._changes.view(np.float32).reshape(len(self._changes), -1)
        summed = (weights.astype(np.float32) @ parts).view(np.complex64)
        return summed.reshape(*weights.shape[:-1], self.size, self.size)

    def states(
        self, k: Reals, valence: int, conduction: int, added: Complexes | float = 0.0
    ) -> ReducedStates:
        """So many states on each side of the gap. All ranks of the pool must call it.

        A matrix may be `added` to H. The likely errors then mean nothing.
        """
        first, stop = self.valence_size - valence, self.valence_size + conduction
        if first < 0 or stop > self.size:
            raise ConvergenceError("the reduced basis has too few states")

        def solve() -> tuple[Reals, Complexes, Reals]:
            weights = self.polynomial.weights(k)
            matrix = self._first + self.combined(weights) + added
            # Single precision finds the states twice as fast. Double precision then parts them.
            rough = _eigenvectors(matrix.astype(np.complex64), first, stop).astype(np.complex128)
            energies, turn = scipy.linalg.eigh(
                overlap(rough, matrix @ rough), overlap(rough, rough)
            )
            found = rough @ turn
            residuals = np.tensordot(weights, self._probed, 1) @ found
            residuals -= self._probed_vectors @ found * energies
            return energies, found, (np.abs(residuals) ** 2).sum(axis=0)

        return ReducedStates(self, k, *self._pools.own.on_root(solve))

    def all_states(self, k: Reals) -> tuple[Reals, Complexes]:
        """Every level at k, in single precision, with its coefficients as a column."""
        matrix = self._first + self.combined(self.polynomial.weights(k))
        levels, vectors = scipy.linalg.eigh(matrix.astype(np.complex64), driver="evd")
        return levels.astype(float), vectors

    def corrections(self, states: ReducedStates) -> WholeVectors:
        """What these states lack, roughly. All ranks of the pool must call it."""
        vectors = (self.vectors @ states.coefficients.astype(np.complex64)).take(self._back, axis=0)
        images = self.model.at(states.k, self.region.centre).apply(vectors)
        residuals = images - vectors * states.energies.astype(np.float32)
        found = self._bands.corrections(residuals, states.energies)
        return WholeVectors.joined(self.keys, found.take(self._order, axis=0), self._pools.own)


def _eigenvectors(matrix: Complexes, first: int, stop: int) -> Complexes:
    return scipy.linalg.eigh(matrix, subset_by_index=(first, stop - 1), check_finite=False)[1]


def _blocks(vectors: Complexes) -> list[Complexes]:
    return np.array_split(vectors, -(-vectors.shape[1] // COLUMNS_AT_ONCE), axis=1)


def _in_double(block: Complexes) -> Iterator[Complexes]:
    """A few rows at a time."""
    return (part.astype(np.complex128) for part in np.array_split(block, 1 + len(block) // 4096))
