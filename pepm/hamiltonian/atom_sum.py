"""The product of all separable terms with a vector, taken atom by atom.

    V ψ(K) = Σ_a exp(−i G·r_a) Σ_pq w_ap F_p(K) C_pq A_aq,   A_aq = Σ_G' exp(i G'·r_a) F_q(K') ψ(K')

The amplitudes A are needed on the atoms alone, so they take a far smaller transform than a product
on a grid would. In a stack, the atoms have only four places in the plane. All rods whose phases on
those places agree are added up first, which leaves four lines to transform for each projector.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.sparse

from pepm.arrays import Complexes, Reals, put_rows, sparse_product
from pepm.hamiltonian.basis import Basis, Sphere
from pepm.hamiltonian.resample import Resampler
from pepm.hamiltonian.term import Factors
from pepm.parallel.communicator import shares
from pepm.structure.stack import LATERAL_POSITIONS, Stack

# The width of the nonuniform FFT's kernel that reaches the rounding error of each precision.
KERNEL_WIDTHS = {np.dtype(np.complex64): 8, np.dtype(np.complex128): 16}
LINE_RODS = np.array([[0, 0], [2, 0], [1, -1], [1, 1]])  # one rod (h, k) of each of the four lines
BYTES_AT_ONCE = 8e6  # of the grids of the columns that are transformed together


class AtomSum(ABC):
    """Separable terms, each given by its `Factors` and its weights on the atoms."""

    def __init__(self, terms: Sequence[tuple[Factors, Reals]], spins: int) -> None:
        self.projectors: Reals = np.hstack([factors.projectors for factors, _ in terms])
        counts = [factors.projectors.shape[1] for factors, _ in terms]
        weights = np.column_stack([weights for _, weights in terms])
        self._weights = weights.repeat(spins * np.array(counts), axis=1)  # [atom, (p, spin)]
        self._coupling = scipy.linalg.block_diag(*(factors.matrix(spins) for factors, _ in terms))

    @abstractmethod
    def on_atoms(self, columns: Complexes) -> Complexes:
        """The amplitudes A of columns [wave, column], as [atom, projector, column]."""

    @abstractmethod
    def from_atoms(self, amplitudes: Complexes) -> Complexes:
        """The adjoint of `on_atoms`."""

    @abstractmethod
    def _columns_at_once(self, itemsize: int) -> int:
        """How many columns are best transformed together, if each number takes so many bytes."""

    def add_product(self, result: Complexes, spinors: Complexes) -> None:
        """Add V ψ to `result`, in the precision of ψ. Both are [wave, spin, vector]."""
        waves, spins, width = spinors.shape
        coupling = self._coupling.astype(spinors.dtype)
        weights = self._weights.astype(spinors.real.dtype)[..., None]
        step = max(1, self._columns_at_once(spinors.itemsize) // spins)
        for first in range(0, width, step):
            count = min(step, width - first)
            some = np.ascontiguousarray(spinors[..., first : first + step])
            amplitudes = self.on_atoms(some.reshape(waves, spins * count))
            coupled = weights * (coupling @ amplitudes.reshape(len(weights), -1, count))
            image = self.from_atoms(coupled.reshape(amplitudes.shape))
            result[..., first : first + step] += image.reshape(waves, spins, count)


class PlaneSampler:
    """It evaluates the four lines of a stack on its atoms, in one precision and at any k."""

    def __init__(self, stack: Stack, sphere: Sphere, precision: np.dtype[Any]) -> None:
        heights = stack.heights / stack.period
        highest = sphere.reach[1] // 2 + 2
        self.resampler = Resampler(heights, highest, KERNEL_WIDTHS[precision])
        self.points = self.resampler.points

        lateral = LATERAL_POSITIONS[np.arange(len(heights)) % 4]
        phases = np.cos(2 * np.pi * lateral @ LINE_RODS.T).round()  # [plane, line], each ±1
        if stack.monolayers % 2:  # the rods of odd k then lie half a step lower
            phases = phases * np.exp(-1j * np.pi * np.outer(heights, LINE_RODS[:, 1] % 2))
        else:
            precision = np.finfo(precision).dtype
        kernel = self.resampler.matrix
        values = kernel.data.reshape(len(heights), -1, 1) * phases[:, None]
        columns = len(LINE_RODS) * kernel.indices[:, None] + np.arange(len(LINE_RODS))
        layout = values.ravel().astype(precision), columns.ravel(), kernel.indptr * len(LINE_RODS)
        # From the grid [(point, line)] to the planes, and back.
        self.matrix = scipy.sparse.csr_matrix(layout, (len(heights), len(LINE_RODS) * self.points))
        self.adjoint = self.matrix.conj().T


class StackAtomSum(AtomSum):
    """The sum for a stack at one k, in one precision. The ranks of a pool share out the projectors.

    All of them must make it together, and call `add_product` together.
    """

    def __init__(
        self,
        terms: Sequence[tuple[Factors, Reals]],
        spins: int,
        basis: Basis,
        sampler: PlaneSampler,
    ) -> None:
        super().__init__(terms, spins)
        self._sampler = sampler
        self._comm = comm = basis.comm
        count = self.projectors.shape[1]
        self._counts = np.diff(shares(count, comm.size))
        self._own = comm.share_of(count)

        sphere = basis.sphere
        h, k, along = basis.indices.T
        origin = round(-basis.held_k[2] * sphere.stretch * sphere.monolayers / 2)
        along = along - k // 2 * (sphere.monolayers % 2) - origin
        line = 2 * (k % 2) + (h + k) // 2 % 2
        places = len(LINE_RODS) * (along % sampler.points) + line
        channels = np.arange(count)
        if comm.size == 1:
            rows = count * places[:, None] + channels
            height = len(LINE_RODS) * sampler.points * count
        else:
            # All waves of one place lie in one fold, and so on one rank.
            places, numbers = np.unique(places, return_inverse=True)
            rows = numbers[:, None] + len(places) * channels
            height = len(places) * count
            own = self._counts[comm.rank]
            theirs = comm.collect(places)
            self._sent = len(places) * self._counts
            self._received = own * np.array([len(each) for each in theirs])
            self._slots = np.hstack([(own * x + channels[:own, None]).ravel() for x in theirs])
        values = self.projectors * sampler.resampler.scale(along)[:, None]
        real = np.finfo(sampler.matrix.dtype).dtype
        layout = values.ravel().astype(real), rows.ravel(), np.arange(len(along) + 1) * count
        self._spread = scipy.sparse.csc_matrix(layout, (height, len(along)))
        self._gather = self._spread.T
        del self.projectors

    def _columns_at_once(self, itemsize: int) -> int:
        return int(
            BYTES_AT_ONCE / (len(LINE_RODS) * self._sampler.points * self._counts[0] * itemsize)
        )

    def on_atoms(self, columns: Complexes) -> Complexes:
        """By a nonuniform FFT along each of the four lines."""
        comm = self._comm
        width = columns.shape[1]
        own = self._counts[comm.rank]
        places = len(LINE_RODS) * self._sampler.points
        lines = sparse_product(self._spread, columns)
        if comm.size > 1:
            arrived = comm.exchange(lines, self._sent, self._received)
            lines = np.zeros((places * own, width), columns.dtype)
            put_rows(lines, self._slots, arrived)
        lines = lines.reshape(self._sampler.points, len(LINE_RODS) * own * width)
        lines = scipy.fft.ifft(lines, axis=0, norm="forward", overwrite_x=True)
        found = sparse_product(self._sampler.matrix, lines.reshape(places, own * width))
        if comm.size == 1:
            return found.reshape(len(found), own, width)
        amplitudes = np.zeros((len(found), self._counts.sum(), width), columns.dtype)
        amplitudes[:, self._own] = found.reshape(len(found), own, width)
        return comm.sum(amplitudes)

    def from_atoms(self, amplitudes: Complexes) -> Complexes:
        """The same steps in reverse."""
        planes, _, width = amplitudes.shape
        own = self._counts[self._comm.rank]
        points = self._sampler.points
        lines = sparse_product(
            self._sampler.adjoint, amplitudes[:, self._own].reshape(planes, own * width)
        )
        lines = lines.reshape(points, len(LINE_RODS) * own * width)
        lines = scipy.fft.fft(lines, axis=0, overwrite_x=True).reshape(-1, width)
        if self._comm.size > 1:
            lines = self._comm.exchange(lines.take(self._slots, axis=0), self._received, self._sent)
        return sparse_product(self._gather, lines)
