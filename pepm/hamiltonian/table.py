"""The Fourier components S(G − G') of a sum over atoms, for every difference of two waves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.fft

from pepm.arrays import Complexes, Integers, Reals
from pepm.hamiltonian.basis import Sphere
from pepm.hamiltonian.resample import Resampler
from pepm.parallel.communicator import SERIAL, Communicator, shares
from pepm.structure.stack import LATERAL_POSITIONS, Stack
from pepm.units import reciprocal_unit

FEW_PLANES = 1500  # for which a plain sum is quicker than a nonuniform FFT
KERNEL_WIDTH = 18  # of that FFT, for a relative error of 1e-14


@dataclass(frozen=True)
class Source:
    """Atoms of one kind: their weight on each site, and their form factor f(q, shell) if any."""

    weights: Reals
    form_factor: Callable[[Reals, Integers | None], Reals] | None = None


class FourierTable:
    """The values S for each row Δ(h, k) and each Δl. They are the same at all k, and begin as zero.

    S(−G) = S(G)*, so half of the rows are stored, and the ranks of a pool share those out.
    """

    def __init__(self, sphere: Sphere, comm: Communicator) -> None:
        self.sphere = sphere
        self.comm = comm
        lateral, self.reach = sphere.reach
        self._side = 2 * lateral + 1
        # Only every second (h, k) of the square is a lattice point, and `_row` numbers those.
        self.rods = np.indices((self._side, self._side)).reshape(2, -1).T[::2] - lateral
        self.along: Integers = np.arange(-self.reach, self.reach + 1)
        self.centre = len(self.rods) // 2  # the row of Δ(h, k) = 0
        in_reach = np.linalg.norm(self.rods, axis=1) <= 2 * sphere.radius
        self.half_rows: Integers = np.flatnonzero(in_reach[: self.centre + 1])
        self.own_rows: Integers = self.half_rows[comm.share_of(len(self.half_rows))]
        self.own: Complexes = np.zeros((len(self.own_rows), len(self.along)), np.complex128)
        # On a grid this long, no product of S and a wave aliases onto another wave.
        self.points: int = scipy.fft.next_fast_len(len(self.along))
        self._mixing: dict[tuple[bytes, Any], Any] = {}

    def add_uniform(self, series: Complexes) -> None:
        """Add a potential that depends on z alone."""
        self.own[self.own_rows == self.centre] += series

    def _row(self, indices: Integers) -> Integers:
        return (indices[..., 0] * self._side + indices[..., 1]) // 2

    def look_up(self, differences: Integers) -> Complexes:
        """S for each Δ(h, k, l), or zero beyond its reach. All ranks must call it, with the same
        differences.
        """
        rows = self._row(differences)
        along = np.where(rows > 0, -differences[..., 2], differences[..., 2])
        place = np.full(self.centre + 2, -1)  # among this rank's rows, by distance from the centre
        place[self.centre - self.own_rows] = np.arange(len(self.own_rows))
        own = place[np.minimum(np.abs(rows), self.centre + 1)]
        here = (own >= 0) & (np.abs(along) <= self.reach)
        here &= np.abs(differences[..., 1]) <= self._side // 2
        found = np.zeros(rows.shape, np.complex128)
        found[here] = self.own[own[here], along[here] + self.reach]
        found.imag[rows > 0] *= -1
        return self.comm.sum(found)

    def whole(self) -> "FourierTable":
        """The table with all of its rows on each rank. All ranks of the pool must call it."""
        table = FourierTable(self.sphere, SERIAL)
        table.own = np.vstack(self.comm.collect(self.own))
        return table

    def of_the_average_crystal(self) -> "FourierTable":
        """A table of the entries at bulk reciprocal vectors alone, on each rank. All ranks must
        call it.
        """
        table = FourierTable(self.sphere.of_one_monolayer(), SERIAL)
        monolayers = self.sphere.monolayers
        h, k = table.rods[table.own_rows].T[..., None]
        along = monolayers * table.along - k * (monolayers // 2)
        table.own = self.look_up(np.stack(np.broadcast_arrays(h, k, along), axis=-1))
        return table

    @cached_property
    def values(self) -> Complexes:
        """All rows, as [row, Δl]. The table must be whole on this rank."""
        values = np.zeros((len(self.rods), len(self.along)), np.complex128)
        values[-1 - self.half_rows] = self.own[:, ::-1].conj()
        values[self.half_rows] = self.own
        return values

    def address(self, indices: Integers) -> Integers:
        """A number for each (h, k, l), linear in it, by which `between` finds a pair of waves."""
        return self._row(indices) * len(self.along) + indices[..., 2]

    def between(self, rows: Integers, columns: Integers) -> Complexes:
        """S(G − G') as [..., row, column], from the waves' addresses. On one rank."""
        centred = rows + self.values.size // 2
        return self.values.take(centred[..., :, None] - columns[..., None, :])

    @cached_property
    def is_uniform(self) -> bool:
        """Whether S is a potential of z alone. All ranks must ask, once the table is complete."""
        return not any(self.comm.collect(self.own[self.own_rows != self.centre].any()))

    @cached_property
    def profile(self) -> Reals:
        """The mean of S over the plane, on the grid along z. All ranks must ask for it."""
        series = np.zeros(self.points, np.complex128)
        series[self.along] = self.own[self.own_rows == self.centre].sum(axis=0)
        return scipy.fft.ifft(self.comm.sum(series), norm="forward").real

    def mixing(self, rods: Integers, precision: np.dtype[Any]) -> Any:
        """S(rod − rod') as [local z, rod, rod'] on this rank's share of the grid.

        Every atom lies on a twofold axis along z, which makes this real for an even period. All
        ranks of the pool must call it.
        """
        key = rods.tobytes()
        if (key, precision) not in self._mixing:
            self._mixing = {old: x for old, x in self._mixing.items() if old[0] == key}
            rows = self._row(rods[:, None] - rods)
            slab = self._slab()
            slab = slab.astype(precision if np.iscomplexobj(slab) else np.finfo(precision).dtype)
            matrices = slab.take(
                np.searchsorted(self.half_rows, self.centre - np.abs(rows)), axis=1
            )
            if np.iscomplexobj(slab):
                matrices.imag *= np.where(rows > 0, -1, 1)
            self._mixing[key, precision] = matrices
        return self._mixing[key, precision]

    def _slab(self) -> Any:
        """S as [local z, half row]."""
        lines = np.zeros((self.points, len(self.own_rows)), np.complex128)
        lines[self.along] = self.own.T
        lines = scipy.fft.ifft(lines, axis=0, norm="forward", overwrite_x=True)
        rows, heights = (
            np.diff(shares(n, self.comm.size)) for n in (len(self.half_rows), self.points)
        )
        own = heights[self.comm.rank]
        arrived = self.comm.exchange(lines.reshape(-1, 1), heights * len(self.own_rows), own * rows)
        parts = np.split(
            arrived if self.sphere.monolayers % 2 else arrived.real, own * np.cumsum(rows)[:-1]
        )
        return np.hstack([part.reshape(own, n) for part, n in zip(parts, rows, strict=True)])


class LatticeSums:
    """The geometry of a table: where its entries lie in q, and structure factors on them.

    Entries are arrays [this rank's row, Δl]. Many share one length of G: `places` indexes `q`.
    """

    def __init__(self, stack: Stack, table: FourierTable) -> None:
        self._stack = stack
        odd = stack.monolayers % 2
        rods = table.rods[table.own_rows]
        # G_z = π n/L, where n = 2l − k (M mod 2) is even unless the period is odd.
        step = 2 - odd
        top = 2 * table.reach + odd * int(table.rods.max())
        self._n = np.arange(-top, top + 1, step)
        self._columns = (2 * table.along - odd * rods[:, 1:] + top) // step
        self._lateral_phases = np.exp(-2j * np.pi * rods @ LATERAL_POSITIONS.T)  # [row, plane % 4]
        squares, ring = np.unique((rods**2).sum(axis=1), return_inverse=True)
        upper = self._n[len(self._n) // 2 :]
        g_z = upper / (stack.monolayers * stack.stretch)
        self.q: Reals = np.sqrt(squares[:, None] + g_z**2).ravel() * reciprocal_unit(
            stack.lattice_constant
        )
        self.shell = (squares[:, None] + upper**2).ravel() if stack.monolayers == 1 else None
        self.places: Integers = ring[:, None] * len(upper) + np.abs(self._columns - top // step)

    def structure_factor(self, weights: Reals) -> Complexes:
        """Σ_planes w exp(−i G·r) for each entry, with a weight w on each plane."""
        x = self._stack.heights / self._stack.period / 2
        if len(x) > FEW_PLANES:
            sums = [self._by_fft(kind, weights[kind::4]) for kind in range(4)]
        else:
            sums = [_sum_over_planes(x[kind::4], weights[kind::4], self._n) for kind in range(4)]
        factors = self._lateral_phases @ np.array(sums)
        if self._stack.monolayers % 2:
            return np.take_along_axis(factors, self._columns, axis=1)
        return factors

    @cached_property
    def _resamplers(self) -> list[Resampler]:
        step = self._n[1] - self._n[0]
        x = self._stack.heights / self._stack.period / 2 * step
        return [Resampler(x[kind::4] % 1, len(self._n) // 2, KERNEL_WIDTH) for kind in range(4)]

    def _by_fft(self, kind: int, weights: Reals) -> Complexes:
        """`_sum_over_planes` for the planes at one lateral position, by a nonuniform FFT."""
        if not weights.any():
            return np.zeros(len(self._n), np.complex128)
        resampler = self._resamplers[kind]
        upper = np.arange(len(self._n) // 2 + 1)
        upward = scipy.fft.rfft(resampler.matrix.T @ weights)[upper] * resampler.scale(upper)
        return np.concatenate([upward[:0:-1].conj(), upward])


def tabulate(
    stack: Stack, sphere: Sphere, sources: Sequence[Source], comm: Communicator
) -> FourierTable:
    """The table of S(G) = Σ_sources f(|G|) Σ_planes w exp(−i G·r)."""
    table = FourierTable(sphere, comm)
    sums = LatticeSums(stack, table)
    for source in sources:
        form_factor = (
            source.form_factor(sums.q, sums.shell)[sums.places] if source.form_factor else 1
        )
        table.own += form_factor * sums.structure_factor(source.weights)
    return table


def _sum_over_planes(x: Reals, weights: Reals, n: Integers) -> Complexes:
    """Σ_p w_p exp(−2πi n x_p) for evenly spaced n, symmetric about 0.

    Splitting n into a coarse and a fine part makes the sum one matrix product.
    """
    x = x[weights != 0]
    weights = weights[weights != 0]
    upper = n[len(n) // 2 :]
    fine = int(np.sqrt(len(upper))) + 1
    sums = np.zeros((len(upper[::fine]), fine), np.complex128)
    for first in range(0, len(x), 256):
        some = slice(first, first + 256)
        coarse_phases = np.exp(-2j * np.pi * np.outer(upper[::fine], x[some]))
        sums += (coarse_phases * weights[some]) @ np.exp(
            -2j * np.pi * np.outer(x[some], upper[:fine])
        )
    upward = sums.ravel()[: len(upper)]
    return np.concatenate([upward[:0:-1].conj(), upward])
