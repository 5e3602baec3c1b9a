"""A term of a supercell: its table S(G), and its product with a vector by three-dimensional FFT."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft
import scipy.sparse

from pepm.arrays import Complexes, Integers, Reals
from pepm.hamiltonian.cells.waves import Waves
from pepm.hamiltonian.resample import Resampler
from pepm.hamiltonian.table import Source
from pepm.hamiltonian.term import FactoredTerm, Factors, Term
from pepm.structure.supercell import Supercell
from pepm.units import reciprocal_unit

KERNEL_WIDTH = 16  # for a relative error of 1e-12
POINTS_IN_THE_CACHE = 50_000
FEW_ATOMS = 64  # for which a plain sum is quicker than a nonuniform FFT


class GridTable:
    """S for every difference of two waves, with G = 0 at the centre. Each rank has all of it."""

    def __init__(self, cell: Supercell, waves: Waves, sources: Sequence[Source]) -> None:
        self.reach = waves.reach
        self.values: Complexes = np.zeros(tuple(2 * self.reach + 1), np.complex128)
        self.along: Integers = np.arange(-self.reach[2], self.reach[2] + 1)
        self._in_space: dict[Any, Reals] = {}
        # S(−G) = S(G)*, so the sums are taken over half of the shortest axis, which comes first.
        order = np.argsort(self.reach)
        reach = self.reach[order]
        view = self.values.transpose(order)
        half = view[reach[0] :]
        axes = [np.arange(-n, n + 1) for n in reach]
        grid = np.ix_(axes[0][reach[0] :], *axes[1:])
        within = _lengths(grid, waves.metric[order]) <= 2 * waves.sphere.radius
        q = _lengths(grid, waves.reciprocal[order])[within] * reciprocal_unit(cell.lattice_constant)
        for source in (each for each in sources if each.weights.any()):
            sums = _structure_factor(cell.fractions[:, order], source.weights, reach)[within]
            half[within] += sums * source.form_factor(q, None) if source.form_factor else sums
        view[: reach[0]] = half[:0:-1, ::-1, ::-1].conj()

    def add_uniform(self, series: Complexes) -> None:
        """Add a potential that depends on z alone."""
        self.values[self.reach[0], self.reach[1]] += series

    def in_space(self, precision: Any) -> Reals:
        """S(r), on a grid so fine that no product of S and a wave aliases onto another wave."""
        if precision not in self._in_space:
            shape = [scipy.fft.next_fast_len(n, real=True) for n in self.values.shape]
            series = np.zeros((*shape[:2], shape[2] // 2 + 1), np.complex128)
            places = np.ix_(
                *(np.arange(-n, n + 1) for n in self.reach[:2]), np.arange(self.reach[2] + 1)
            )
            series[places] = self.values[..., self.reach[2] :]
            values = scipy.fft.irfftn(series, shape, norm="forward", overwrite_x=True)
            self._in_space[precision] = values.astype(precision, copy=False)
        return self._in_space[precision]


def _lengths(grid: Sequence[Integers], vectors: Reals) -> Reals:
    return np.sqrt(sum((grid[0] * x + grid[1] * y + grid[2] * z) ** 2 for x, y, z in vectors.T))


def _structure_factor(fractions: Reals, weights: Reals, reach: Integers) -> Complexes:
    """Σ w exp(−2πi g·x) for g₁ ≥ 0: directly along that axis, by nonuniform FFT on the others."""
    fractions = fractions[weights != 0] % 1
    weights = weights[weights != 0]
    if len(weights) <= FEW_ATOMS:
        return _plain_sum(fractions, weights, reach)
    second, third = (Resampler(fractions[:, n], int(reach[n]), KERNEL_WIDTH) for n in (1, 2))
    (near, across), (far, along) = (
        (each.matrix.indices.reshape(-1, KERNEL_WIDTH), each.matrix.data.reshape(-1, KERNEL_WIDTH))
        for each in (second, third)
    )
    places = near[..., None] * third.points + far[:, None]
    kernel = across[..., None] * along[:, None]
    layout = kernel.ravel(), places.ravel(), np.arange(len(weights) + 1) * KERNEL_WIDTH**2
    spread = scipy.sparse.csc_matrix(layout, (second.points * third.points, len(weights)))
    phases = weights[:, None] * np.exp(-2j * np.pi * np.outer(fractions[:, 0], range(reach[0] + 1)))
    sums = (
        (spread @ phases.view(np.float64))
        .view(np.complex128)
        .reshape(second.points, third.points, -1)
    )
    for axis, each in enumerate((second, third)):
        indices = np.arange(-reach[axis + 1], reach[axis + 1] + 1)
        sums = scipy.fft.fft(sums, axis=axis, overwrite_x=True).take(indices, axis)
        sums *= each.scale(indices).reshape(-1, *[1] * (2 - axis))
    return np.moveaxis(sums, 2, 0)


def _plain_sum(fractions: Reals, weights: Reals, reach: Integers) -> Complexes:
    """The same sum, atom by atom."""
    first, second, third = (
        np.exp(-2j * np.pi * np.outer(np.arange(-n, n + 1), x))
        for n, x in zip(reach, fractions.T, strict=True)
    )
    return (first[reach[0] :, None] * weights * second) @ third.T


class Box:
    """The smallest block of indices that holds the waves of one k-point."""

    def __init__(self, indices: Integers) -> None:
        self.indices = indices
        corner = indices.min(axis=0)
        self.shape = tuple(indices.max(axis=0) - corner + 1)
        self._places = np.ravel_multi_index(tuple((indices - corner).T), self.shape)

    def filled(self, columns: Complexes) -> Complexes:
        """Vectors [wave, vector] laid out in the box, as [vector, *shape]. Their transform is ψ(r),
        but for a phase.
        """
        box = np.zeros((columns.shape[1], math.prod(self.shape)), columns.dtype)
        box[:, self._places] = columns.T
        return box.reshape(-1, *self.shape)

    def multiplied(self, columns: Complexes, potential: Reals) -> Complexes:
        """Vectors times a function on a grid in space. Lines that are all padding are never
        transformed.
        """
        points = potential.shape
        result = np.empty_like(columns)
        together = max(1, POINTS_IN_THE_CACHE // potential.size)
        planes = max(1, POINTS_IN_THE_CACHE // potential[0].size)
        for first in range(0, columns.shape[1], together):
            some = slice(first, first + together)
            lines = scipy.fft.ifft(self.filled(columns[:, some]), points[0], axis=1)
            for x in range(0, points[0], planes):
                slab = scipy.fft.ifft(lines[:, x : x + planes], points[1], axis=2)
                slab = scipy.fft.ifft(slab, points[2])
                slab *= potential[x : x + planes]
                slab = scipy.fft.fft(slab, overwrite_x=True)[..., : self.shape[2]]
                lines[:, x : x + planes] = scipy.fft.fft(slab, axis=2)[:, :, : self.shape[1]]
            lines = scipy.fft.fft(lines, axis=1, overwrite_x=True).reshape(len(lines), -1)
            result[:, some] = lines.take(self._places, axis=1).T
        return result


class GridTerm(FactoredTerm):
    """One term of a supercell at one k. It acts on whole vectors, in their own precision."""

    def __init__(self, term: Term[GridTable], factors: Factors | None, box: Box) -> None:
        self._table = term.table
        self.on_atoms = term.on_atoms
        self.factors = factors
        self._box = box

    @cached_property
    def _addresses(self) -> Integers:
        values = self._table.values
        return self._box.indices @ np.array(values.strides) // values.itemsize

    def _between(self, rows: Integers, columns: Integers) -> Complexes:
        values = self._table.values
        centred = self._addresses[rows] + values.size // 2
        return values.take(centred[..., :, None] - self._addresses[columns][..., None, :])

    def _convolve(self, columns: Complexes) -> Complexes:
        return self._box.multiplied(columns, self._table.in_space(columns.real.dtype))
