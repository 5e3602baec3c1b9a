"""A strained stack in the coordinate u(z) in which its planes are evenly spaced.

Strain moves atoms off any one lattice, by an amount that adds up through a layer, so folds in z
no longer match the materials' Bloch states. In u they do. This *flat* Hamiltonian is exact inside
each layer and approximate at interfaces; it guides the two-level solver, and never gives a level.
"""

import weakref
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft

from pepm.arrays import Complexes, Reals, sparse_product
from pepm.hamiltonian.basis import Basis
from pepm.hamiltonian.resample import Resampler
from pepm.hamiltonian.stack_model import StackHamiltonian, StackModel
from pepm.hamiltonian.table import FourierTable
from pepm.hamiltonian.term import Factors, Term
from pepm.hamiltonian.transform import COLUMNS_AT_ONCE, RodTransform

SMOOTHING_PLANES = 1.0  # a kink in u(z) would scatter waves far beyond the cutoff


class Warp:
    """The map between z and u of one stack, and the flat terms, for all k.

    `stretches` are the materials' plane spacings over the stack's mean one. Here z and u are
    fractions of the period, and s = dz/du is the local stretch.
    """

    def __init__(self, model: StackModel, stretches: list[float]) -> None:
        from scipy.interpolate import CubicSpline
        from scipy.ndimage import gaussian_filter1d

        stack = model.stack
        planes = model.stack.layering.planes
        even = np.arange(planes + 1) / planes
        shifts = gaussian_filter1d(
            stack.heights / stack.period - even[:-1], SMOOTHING_PLANES, mode="wrap"
        )
        self._shift = CubicSpline(even, np.append(shifts, shifts[0]), bc_type="periodic")  # z − u
        self._nodes = np.unique(np.round(stretches, 12))
        # The flat basis holds every material's sphere, with room for the spread of an envelope.
        longest = max(self._nodes[-1], 1) + 0.01 + 0.5 / stack.monolayers
        self.sphere = replace(model.sphere, height=model.sphere.height * longest)
        self._model = weakref.proxy(model)  # the model's cache holds the warp

    @cached_property
    def terms(self) -> list[Term]:
        """Each term once for each material's stretch, kept to where the stack is so stretched."""
        model = self._model
        kinetic = FourierTable(self.sphere, model.comm)
        u = np.arange(kinetic.points) / kinetic.points
        shift = self._shift(u)
        stretch = 1 + self._shift(u, 1)
        shares = np.array(
            [np.interp(stretch, self._nodes, one) for one in np.eye(len(self._nodes))]
        )
        resampler = Resampler(u + shift, model.terms[0].table.reach, 10)
        terms = []
        for term in model.terms:
            tables = [FourierTable(self.sphere, model.comm) for _ in self._nodes]
            source = term.table
            line = np.zeros(resampler.points, np.complex128)
            scale = resampler.scale(source.along)
            for place, row in enumerate(source.own_rows):
                line[source.along] = source.own[place] * scale
                values = resampler.matrix @ scipy.fft.ifft(line, norm="forward")
                values *= np.exp(
                    -1j * np.pi * source.rods[row, 1] * (model.stack.monolayers % 2) * shift
                )
                series = scipy.fft.fft(shares * values, norm="forward")[:, kinetic.along]
                for table, components in zip(tables, series, strict=True):
                    table.own[place] = components
            pairs = zip(tables, self._nodes, strict=True)
            terms += [replace(term, table=table, stretch=node) for table, node in pairs]
        excess = scipy.fft.fft(model.physics.kinetic_ev * (stretch**-2 - 1), norm="forward")
        kinetic.add_uniform(excess[kinetic.along])
        return [*terms, Term(kinetic, _along_z, tapered=False)]

    def inverse(self, z: Reals) -> tuple[Reals, Reals]:
        """The u and the s at these z, by Newton's method."""
        u = z
        for _ in range(12):
            u = u - np.clip((u + self._shift(u) - z) / (1 + self._shift(u, 1)), -0.1, 0.1)
        return u, 1 + self._shift(u, 1)

    def at(self, exact: StackHamiltonian) -> "WarpedFrame":
        """The flat basis at the k of this exact Hamiltonian, with the maps between the two."""
        return WarpedFrame(exact, self)


def _along_z(waves: Reals, _longest: float) -> Factors:
    return Factors(waves[:, 2:], np.ones((1, 1, 1, 1), np.complex128))


class Frame:
    """An exact Hamiltonian and its flat one. Where the planes are evenly spaced they are one."""

    def __init__(self, exact: StackHamiltonian) -> None:
        self.exact = exact
        self.basis = exact.basis  # the flat one

    @cached_property
    def flat(self) -> StackHamiltonian:
        """The flat Hamiltonian."""
        return self.exact

    def to_exact(self, vectors: Complexes) -> Complexes:
        """Vectors of the flat basis, in the exact one."""
        return vectors

    def to_flat(self, vectors: Complexes) -> Complexes:
        """Vectors of the exact basis, in the flat one."""
        return vectors


class WarpedFrame(Frame):
    """The frame of a stack whose planes are unevenly spaced."""

    def __init__(self, exact: StackHamiltonian, warp: Warp) -> None:
        self.exact = exact
        self._warp = warp
        comm = exact.comm
        self.basis = basis = Basis(warp.sphere, exact.k, exact.basis.held_k, comm)
        monolayers = basis.sphere.monolayers
        along = basis.indices[:, 2]
        origin = sum(basis.extent) // 2
        highest = basis.extent[1] - origin
        points = scipy.fft.next_fast_len(int(2.1 * highest) + 8)
        z = np.arange(points) / points
        u, stretch = warp.inverse(z)
        resampler = Resampler(u, highest, 8)
        self._matrix = resampler.matrix.astype(np.float32)
        self._transposed = self._matrix.T.tocsr()
        self._scale = resampler.scale(along - origin)[:, None].astype(np.float32)
        self._in_u = RodTransform(basis, resampler.points, comm, origin)
        self._in_z = RodTransform(exact.basis, points, comm, origin)
        # The transforms leave out each rod's carrier wave, which must be mapped too.
        rods = basis.rods[comm.share_of(len(basis.rods)), 1]
        carriers = (
            origin + (basis.k[2] * basis.sphere.stretch * monolayers - rods * (monolayers % 2)) / 2
        )
        carriers, kinds = np.unique(carriers, return_inverse=True)
        factors = np.exp(2j * np.pi * np.outer(carriers, u - z)) / np.sqrt(stretch)
        self._factors = factors.astype(np.complex64)[kinds]

    @cached_property
    def flat(self) -> StackHamiltonian:
        """The flat Hamiltonian. All ranks of the pool must ask for it."""
        return StackHamiltonian(self.exact.model, self.basis, self._warp.terms, 0.0)

    def to_exact(self, vectors: Complexes) -> Complexes:
        """ψ(z) = χ(u(z))/√s, cut to the exact basis. Single precision serves to steer a solver."""

        def convert(block: Complexes) -> Complexes:
            values = _resample(self._matrix, self._in_u.to_rods(block * self._scale))
            values *= self._factors[..., None]
            return self._in_z.from_rods(values)

        return self._by_blocks(convert, vectors)

    def to_flat(self, vectors: Complexes) -> Complexes:
        """The adjoint of that map."""

        def convert(block: Complexes) -> Complexes:
            values = self._in_z.to_rods(block)
            values *= self._factors.conj()[..., None]
            series = self._in_u.from_rods(_resample(self._transposed, values))
            return series * (self._scale * np.float32(self._in_u.points / self._in_z.points))

        return self._by_blocks(convert, vectors)

    def _by_blocks(
        self, convert: Callable[[Complexes], Complexes], vectors: Complexes
    ) -> Complexes:
        spins = self.exact.spins
        width = vectors.shape[1]
        columns = vectors.astype(np.complex64, copy=False).reshape(
            len(vectors) // spins, spins * width
        )
        firsts = range(0, spins * width, COLUMNS_AT_ONCE)
        result = np.hstack(
            [convert(columns[:, first : first + COLUMNS_AT_ONCE]) for first in firsts]
        )
        return result.reshape(len(result) * spins, width)


def _resample(matrix: Any, values: Complexes) -> Complexes:
    """Apply a real sparse matrix along z of [rod, z, column]."""
    rods, points, width = values.shape
    item = np.dtype((np.void, width * values.itemsize))  # whole rows move several times as fast
    by_height = np.ascontiguousarray(np.ascontiguousarray(values).view(item)[..., 0].T)
    found = sparse_product(matrix, by_height.view(values.dtype).reshape(points, rods * width))
    by_rod = np.ascontiguousarray(found.view(item).T)
    return by_rod.view(values.dtype).reshape(rods, len(found), width)
