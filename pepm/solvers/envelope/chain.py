"""A banded matrix on a ring of sites, and its factorisation by cyclic reduction.

Its blocks are real. Only the bonds that close the ring carry a Bloch phase. Each rank has a run of
sites, and eliminates all but the first few. What is left is one small dense matrix.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg
from scipy.linalg.lapack import dsytrf, zhetrf

from pepm.arrays import Integers, Numbers, Reals
from pepm.errors import ConvergenceError
from pepm.parallel.communicator import Communicator, shares
from pepm.solvers.factor import negative_pivots

REACH = 3  # each site is coupled to so many on either side
LARGEST_INVERSE = 1e10  # in 1/eV; a pivot that is nearer to singular would spoil the count


def segment_ends(sites: int, ranks: int) -> Integers:
    """The first site of each rank, and the end of the ring. A short ring leaves some ranks out."""
    ends = shares(sites, max(1, min(ranks, sites // (2 * REACH))))
    return np.pad(ends, (0, ranks + 1 - len(ends)), "edge")


@dataclass(frozen=True)
class Chain:
    """Vectors are arrays [(this rank's site, orbital), vector]."""

    # The block from site m to m + d as [d, m, orbital, orbital]. It has this rank's sites,
    # and REACH more before them.
    hops: Reals
    sites: int
    phase: complex  # that a vector gains once round the ring
    comm: Communicator

    @property
    def orbitals(self) -> int:
        """The number of orbitals on each site."""
        return self.hops.shape[2]

    @property
    def ends(self) -> Integers:
        """The first site of each rank, and the number of all sites."""
        return segment_ends(self.sites, self.comm.size)

    @property
    def size(self) -> int:
        """The order of the matrix."""
        return self.sites * self.orbitals

    @property
    def own(self) -> slice:
        """This rank's sites."""
        return slice(*self.ends[self.comm.rank : self.comm.rank + 2])

    def joined(self, vectors: Numbers) -> Numbers:
        """The vectors on all sites, as [site, orbital, vector]. All ranks must call it."""
        whole = self.comm.join(vectors, self.orbitals * np.diff(self.ends))
        return whole.reshape(self.sites, self.orbitals, -1)

    def apply(self, vectors: Numbers) -> Numbers:
        """The matrix times vectors. All ranks must call it."""
        turns, sites = np.divmod(
            np.arange(self.own.start - REACH, self.own.stop + REACH), self.sites
        )
        near = self.joined(vectors)[sites] * (self.phase ** turns.astype(float))[:, None, None]
        parts = np.ascontiguousarray(near).view(np.float64)
        count = len(sites) - 2 * REACH
        result = self.hops[0, REACH:] @ parts[REACH:-REACH]
        for d in range(1, REACH + 1):
            below = slice(REACH - d, REACH - d + count)
            result += self.hops[d, REACH:] @ parts[REACH + d : REACH + d + count]
            result += self.hops[d, below].swapaxes(1, 2) @ parts[below]
        return result.view(near.dtype).reshape(-1, vectors.shape[1])

    def block(self, firsts: Integers, offset: int, size: int = REACH) -> Reals:
        """The blocks from `size` sites to those that lie `offset` further on.

        They are as [first, row, column]. `firsts` count from this rank's first site.
        """
        blocks = np.zeros((len(firsts), size, self.orbitals, size, self.orbitals))
        for row, column in np.ndindex(size, size):
            d = offset + column - row
            if 0 <= d <= REACH:
                blocks[:, row, :, column] = self.hops[d, REACH + firsts + row]
                if d and not offset:
                    blocks[:, column, :, row] = blocks[:, row, :, column].swapaxes(1, 2)
        return blocks.reshape(len(firsts), size * self.orbitals, size * self.orbitals)


class ChainFactorisation:
    """The factors of `matrix` − `shift`, and the number of `levels_below` the shift.

    A shift that falls on a level of some part of the ring is moved a little.
    """

    def __init__(self, matrix: Chain, shift: float) -> None:
        self.matrix = matrix
        self.comm = matrix.comm
        # The sites that each rank keeps. All others come in whole blocks of REACH sites.
        lengths = np.diff(matrix.ends)
        self._kept = np.where(lengths, REACH + lengths % REACH, 0) * matrix.orbitals
        starts = np.cumsum(self._kept) - self._kept
        width = REACH * matrix.orbitals
        self._own = starts[self.comm.rank] + np.arange(self._kept[self.comm.rank])
        following = starts[self.comm.rank] + len(self._own)
        self._phase = matrix.phase if following == self._kept.sum() else 1.0
        self._next = following % self._kept.sum() + np.arange(width)
        for attempt in range(6):
            self.shift = shift + attempt * 1e-8
            if self._eliminate():
                return
        raise ConvergenceError(f"the matrix cannot be factored near {shift} eV; is it finite?")

    def _eliminate(self) -> bool:
        matrix = self.matrix
        rest = np.zeros((self._kept.sum(),) * 2, np.result_type(matrix.phase, float))
        self._steps: list[tuple[Reals, Reals]] = []  # each level's inverses, and their couplings
        below: float = 0
        if len(self._own):
            kept = len(self._own) // matrix.orbitals
            firsts = np.arange(kept - REACH, matrix.own.stop - matrix.own.start, REACH)
            width = len(self._next)
            # The two end blocks begin empty, and gather what the elimination adds to them.
            blocks = np.zeros((len(firsts) + 1, width, width))
            blocks[1:-1] = matrix.block(firsts[1:], 0)
            blocks[1:-1, range(width), range(width)] -= self.shift
            links = matrix.block(firsts, REACH)
            try:
                while len(blocks) > 2:
                    blocks, links, negative = self._halved(blocks, links)
                    below += negative
            except np.linalg.LinAlgError:
                below = np.nan
            last = self._own[-width:]
            own = matrix.block(np.array([0]), 0, kept)[0] - self.shift * np.eye(len(self._own))
            rest[np.ix_(self._own, self._own)] += own
            rest[np.ix_(last, last)] += blocks[0]
            rest[np.ix_(self._next, self._next)] += blocks[-1]
            rest[np.ix_(last, self._next)] += self._phase * links[0]
            rest[np.ix_(self._next, last)] += np.conj(self._phase) * links[0].T
        below = sum(self.comm.collect(below))
        rest = self.comm.sum(rest)
        factors, pivots, fault = (zhetrf if np.iscomplexobj(rest) else dsytrf)(rest)
        is_sound = np.isfinite(below) and np.isfinite(rest).all() and not fault
        if negative_or_none := self.comm.broadcast(is_sound and [negative_pivots(factors, pivots)]):
            self.levels_below = int(below) + negative_or_none[0]
            self._rest = scipy.linalg.lu_factor(rest, check_finite=False)
        return bool(negative_or_none)

    def _halved(self, blocks: Reals, links: Reals) -> tuple[Reals, Reals, int]:
        """Eliminate every second block, but neither end. It also counts their negative levels."""
        count = (len(blocks) - 1) // 2
        width = blocks.shape[1]
        odd = blocks[1 : 2 * count : 2]
        negative = sum(negative_pivots(*dsytrf(each.T)[:2]) for each in odd)
        inverses = np.linalg.inv(odd)
        if not np.abs(inverses).max() < LARGEST_INVERSE:
            raise np.linalg.LinAlgError
        inverses = (inverses + inverses.swapaxes(1, 2)) / 2
        down, up = links[0 : 2 * count : 2], links[1 : 2 * count : 2]
        couplings = inverses @ np.dstack([down.swapaxes(1, 2), up])
        self._steps.append((inverses, couplings))
        blocks = np.concatenate([blocks[0 : 2 * count + 1 : 2], blocks[2 * count + 1 :]])
        from_below = down @ couplings
        blocks[:count] -= from_below[..., :width]
        blocks[1 : count + 1] -= up.swapaxes(1, 2) @ couplings[..., width:]
        return blocks, np.concatenate([-from_below[..., width:], links[2 * count :]]), negative

    def solve(self, right: Numbers) -> Numbers:
        """(A − σ)⁻¹ times vectors. All ranks must call it."""
        kind = np.result_type(right, self.matrix.phase, float)
        kept, width, columns = len(self._own), len(self._next), right.shape[1]
        rest = np.zeros((self._kept.sum(), columns), kind)
        rest[self._own] = right[:kept]
        blocks = np.zeros(((len(right) - kept) // width + 2, width, columns), kind)
        blocks[1:-1] = right[kept:].reshape(-1, width, columns)
        x = blocks.view(np.float64)
        eliminated = []
        for inverses, couplings in self._steps:
            count = len(inverses)
            odd = x[1 : 2 * count : 2]
            eliminated.append(inverses @ odd)
            changes = couplings.swapaxes(1, 2) @ odd
            x = np.concatenate([x[0 : 2 * count + 1 : 2], x[2 * count + 1 :]])
            x[:count] -= changes[:, :width]
            x[1 : count + 1] -= changes[:, width:]
        if kept:
            rest[self._own[-width:]] += x[0].view(kind)
            rest[self._next] += np.conj(self._phase) * x[1].view(kind)
        rest = scipy.linalg.lu_solve(self._rest, self.comm.sum(rest), check_finite=False)
        if not kept:
            return np.zeros((0, columns), kind)
        ends = np.array([rest[self._own[-width:]], self._phase * rest[self._next]])
        x = np.ascontiguousarray(ends).view(np.float64)
        for (_, couplings), odd in zip(self._steps[::-1], eliminated[::-1], strict=True):
            count = len(odd)
            odd -= couplings @ np.hstack([x[:count], x[1 : count + 1]])
            finer = np.empty((len(x) + count, *x.shape[1:]))
            finer[0 : 2 * count + 1 : 2] = x[: count + 1]
            finer[1 : 2 * count : 2] = odd
            finer[2 * count + 1 :] = x[count + 1 :]
            x = finer
        return np.vstack([rest[self._own], x[1:-1].view(kind).reshape(-1, columns)])
