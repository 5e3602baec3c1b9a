"""The form that every potential term has, and its uses.

    V(K s, K' t) = S(G − G') Σ_pq F_p(K) C_pq(s, t) F_q(K')

S is a table over the atoms, F are real projectors, and C couples them and the spins s and t.
A term applies itself by FFT, gives matrix elements, also between blocks of vectors, and gives
their derivatives by S.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
import scipy.fft
import scipy.sparse

from pepm.arrays import Complexes, Integers, Numbers, Reals
from pepm.hamiltonian.basis import Basis
from pepm.hamiltonian.table import FourierTable, Source
from pepm.hamiltonian.transform import COLUMNS_AT_ONCE, RodTransform

Table_co = TypeVar("Table_co", covariant=True)
_FEW_WAVES = 160
_HEIGHTS_AT_ONCE = 128  # their products stay in the cache


@dataclass(frozen=True)
class Factors:
    """The part of a term that depends on the wave vectors K and K' one at a time."""

    projectors: Reals  # F as [wave, p]
    coupling: Complexes  # C as [p, s, q, t]; s and t have length 1 where spin is not touched

    def matrix(self, spins: int) -> Complexes:
        """C as a matrix on (p, spin)."""
        count, own_spins = self.coupling.shape[:2]
        return np.kron(self.coupling.reshape(count * own_spins, -1), np.eye(spins // own_spins))


def weighted(factors: Factors | None, weights: Reals) -> Factors:
    """The factors times the weight that a cutoff gives to each wave."""
    if factors is None:
        return Factors(weights[:, None], np.ones((1, 1, 1, 1), np.complex128))
    return Factors(weights[:, None] * factors.projectors, factors.coupling)


# Takes K as [wave, 3], and a bound on |K| that is the same on all ranks; both in 1/bohr.
FactorsOf = Callable[[Reals, float], Factors]
Separable = tuple[Source, FactorsOf]  # a term before it is tabulated


@dataclass(frozen=True)
class Term(Generic[Table_co]):
    """One term of a model, which is the same at all k. A local term has no `factors`."""

    table: Table_co
    factors: FactorsOf | None = None
    tapered: bool = True  # whether a smooth cutoff acts on it
    stretch: float = 1  # it sees K_z divided by this
    shape: Hashable = None  # that of its channels, if it has any
    on_atoms: Reals | None = None  # its weights, if S is a plain sum over the atoms


class FactoredTerm(ABC):
    """A term in one basis, on this rank's waves. Vectors are arrays [..., wave, spin, vector]."""

    factors: Factors | None
    on_atoms: Reals | None  # as in `Term`

    @property
    def acts_on_spin(self) -> bool:
        """Whether this is a spin-orbit term."""
        return self.factors is not None and self.factors.coupling.shape[1] > 1

    @abstractmethod
    def _between(self, rows: Integers, columns: Integers) -> Complexes:
        """S(G − G') as [..., row, column]."""

    @abstractmethod
    def _convolve(self, columns: Complexes) -> Complexes:
        """Σ_G' S(G − G') x(G')."""

    def elements(self, rows: Integers, columns: Integers) -> Complexes:
        """The matrix elements between waves, as [..., row, s, column, t]. s and t have length 1
        where spin is not touched.
        """
        structure = self._between(rows, columns)
        if self.factors is None:
            return structure[..., :, None, :, None]
        left = self.factors.projectors[rows]
        coupling = self.factors.coupling
        right = self.factors.projectors[columns].swapaxes(-1, -2)
        spins = coupling.shape[1]
        matrix = np.empty((*left.shape[:-1], spins, right.shape[-1], spins), np.complex128)
        for s, t in np.ndindex(spins, spins):
            between: Numbers = coupling[:, s, :, t]
            if not between.imag.any():
                between = between.real
            np.multiply(structure, left @ between @ right, out=matrix[..., s, :, t])
        return matrix

    def between_vectors(self, rows: Integers, columns: Integers, vectors: Complexes) -> Complexes:
        """V ψ on the waves `rows`, for vectors that have only the waves `columns`."""
        fields = self.couple(self.spread(vectors, columns)).reshape(len(columns), -1)
        fields = self._between(rows, columns).astype(vectors.dtype) @ fields
        if self.factors is not None:
            projectors = self.factors.projectors[rows].astype(vectors.real.dtype)
            parts = fields.view(projectors.dtype).reshape(*projectors.shape, -1)
            fields = np.einsum("wp,wpv->wv", projectors, parts).view(vectors.dtype)
        return fields.reshape(len(rows), *vectors.shape[1:])

    def spread(self, vectors: Complexes, waves: Integers | slice) -> Complexes:
        """Each vector times each projector F, as [..., wave, (p, spin), vector]."""
        if self.factors is None:
            return vectors
        projectors = self.factors.projectors[waves].astype(vectors.real.dtype, copy=False)
        spread = projectors[..., None, None] * vectors[..., None, :, :]
        return spread.reshape(*vectors.shape[:-2], np.prod(spread.shape[-3:-1]), vectors.shape[-1])

    def couple(self, spread: Complexes) -> Complexes:
        """C applied to what `spread` gave."""
        if self.factors is None:
            return spread
        spins = spread.shape[-2] // self.factors.projectors.shape[1]
        return self.factors.matrix(spins).astype(spread.dtype) @ spread

    def apply(self, vectors: Complexes) -> Complexes:
        """V ψ on this rank's waves. All ranks of the pool must call it."""
        waves, spins, width = vectors.shape
        if self.factors is None:
            return self._convolve(vectors.reshape(waves, spins * width)).reshape(vectors.shape)
        projectors = self.factors.projectors.astype(vectors.real.dtype, copy=False)
        if projectors.shape[1] == 1:  # a local term under a smooth cutoff is the common case
            columns = projectors * vectors.reshape(waves, spins * width)
            columns = self._convolve(columns)
            columns *= projectors * float(self.factors.coupling.real.item())
            return columns.reshape(vectors.shape)
        result = np.empty_like(vectors)
        step = max(1, 3 * COLUMNS_AT_ONCE // (spins * projectors.shape[1]))
        for first in range(0, width, step):
            fields = self.couple(self.spread(vectors[..., first : first + step], slice(None)))
            shape = (waves, projectors.shape[1], spins, fields.shape[2])
            fields = self._convolve(fields.reshape(waves, np.prod(shape[1:]))).reshape(shape)
            result[..., first : first + step] = np.einsum("wp,wpsv->wsv", projectors, fields)
        return result


class BoundTerm(FactoredTerm):
    """One term of a stack, in the plane waves of one k."""

    def __init__(
        self, term: Term[FourierTable], factors: Factors | None, basis: Basis, indices: Integers
    ) -> None:
        self.table = term.table
        self.on_atoms = term.on_atoms
        self.factors = factors
        self._basis = basis
        self._indices = indices

    @cached_property
    def _addresses(self) -> Integers:
        return self.table.address(self._indices)

    def _between(self, rows: Integers, columns: Integers) -> Complexes:
        return self.table.between(self._addresses[rows], self._addresses[columns])

    def pair_densities(self, vectors: Complexes, pairs: Integers) -> Complexes:
        """The derivative of ⟨i|V|j⟩ by each entry of S, as [entry, pair (i, j)]. On one rank.

        Addresses are linear in G, so this is a correlation in one dimension.
        """
        entries = self.table.values.size
        spread = self.spread(vectors, slice(None))
        if self.factors is not None and len(vectors) <= _FEW_WAVES:
            return self._pair_by_pair(spread, pairs)
        reach = int(np.ptp(self._addresses))
        points = scipy.fft.next_fast_len(2 * reach + 1, real=True)  # no factors above 5

        def transformed(fields: Complexes) -> Complexes:
            grid = np.zeros((*fields.shape[:0:-1], points), np.complex128)  # [vector, part, point]
            grid[..., self._addresses % points] = fields.T
            return scipy.fft.fft(grid, overwrite_x=True)

        left = transformed(spread)
        right = left if self.factors is None else transformed(self.couple(spread))
        products = np.einsum("pcz,pcz->pz", left.conj()[pairs[:, 0]], right[pairs[:, 1]])
        densities = scipy.fft.fft(products, norm="forward", overwrite_x=True).T
        result = np.zeros((entries, len(pairs)), np.complex128)
        centre = entries // 2
        result[centre : centre + reach + 1] = densities[: reach + 1]
        result[centre - reach : centre] = densities[points - reach :]
        return result

    def _pair_by_pair(self, spread: Complexes, pairs: Integers) -> Complexes:
        """`pair_densities` as a plain sum, which is quicker for few waves with many projectors."""
        left = spread.transpose(2, 0, 1).conj()
        right = self.couple(spread).transpose(2, 1, 0)
        products = (left[pairs[:, 0]] @ right[pairs[:, 1]]).reshape(len(pairs), -1)
        entries = self.table.values.size
        places = (self._addresses[:, None] - self._addresses).ravel() + entries // 2
        layout = (np.ones(len(places)), places, np.arange(len(places) + 1))
        return scipy.sparse.csc_matrix(layout, (entries, len(places))) @ products.T

    @cached_property
    def _transform(self) -> RodTransform:
        return RodTransform(self._basis, self.table.points, self.table.comm)

    def _convolve(self, columns: Complexes) -> Complexes:
        """Transform along z, multiply by S at each z, and transform back."""
        step = self._transform.columns_at_once * 16 // columns.itemsize
        multiply = self._by_profile if self.table.is_uniform else self._by_matrices
        parts = [multiply(columns[:, x : x + step]) for x in range(0, columns.shape[1], step)]
        return np.hstack(parts) if parts[1:] else parts[0]

    def _by_profile(self, columns: Complexes) -> Complexes:
        """A potential V(z) leaves each rod to itself."""
        values = self._transform.to_rods(columns)
        values *= self.table.profile.astype(columns.real.dtype)[:, None]
        return self._transform.from_rods(values)

    def _by_matrices(self, columns: Complexes) -> Complexes:
        matrices = self.table.mixing(self._basis.rods, columns.dtype)

        def mix(values: Complexes, first: int) -> None:
            by_height = values.view(matrices.dtype).transpose(1, 0, 2)  # [z, rod, column]
            for z in range(0, len(by_height), _HEIGHTS_AT_ONCE):
                some = by_height[z : z + _HEIGHTS_AT_ONCE]
                some[...] = matrices[first + z : first + z + len(some)] @ some

        return self._transform.through_slab(columns, mix)
