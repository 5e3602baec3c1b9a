"""The coarse problem of a supercell, and the approximate inverse of H − E that it gives.

The coarse space holds the average crystal's states nearest the gap. In it H is diagonalised, and
outside it the average crystal's levels stand in. So the inverse is a function of known levels, and
it is negative on exactly as many directions as there are valence bands.
"""

import numpy as np
import scipy.sparse

from pepm.arrays import Booleans, Complexes, Integers, Reals, overlap
from pepm.hamiltonian.cells.folded import CellHamiltonian
from pepm.hamiltonian.operator import Accuracy
from pepm.parallel.machine import require_memory
from pepm.solvers.cells.average import AverageCrystal
from pepm.solvers.folds import PADDING_EV
from pepm.structure.valleys import valley_shares

NEAREST_BAND = 0.1  # eV; no level outside the coarse space is taken to lie nearer
WIDEST_EV = 1.5  # beyond a band edge; a wider coarse space saves few iterations
# Times the bowing. Where the rest answers a coarse step only roughly, a longer step would add more
# error than it takes away. That stalls a large cell, whose coarse levels lie close together.
LEAST_BLUR = 0.5
_FOLDS_AT_ONCE = 32


class CoarsePreconditioner:
    """That inverse, with up to `counts[side]` coarse states on each side of the gap, and at least
    `least[side]`.
    """

    def __init__(
        self,
        hamiltonian: CellHamiltonian,
        average: AverageCrystal,
        counts: dict[int, int],
        least: dict[int, int],
    ) -> None:
        self.hamiltonian = hamiltonian
        self.average = average
        self.comm = hamiltonian.comm
        self._chosen: Booleans = self._nearest(-1, counts, least) | self._nearest(1, counts, least)
        folds, bands = np.nonzero(self._chosen)
        own = hamiltonian.folds[folds], average.sides[bands], average.levels[folds, bands]
        self._folds, sides, levels = (np.concatenate(self.comm.collect(each)) for each in own)
        self._sizes = np.array(self.comm.collect(len(folds)))
        start = int(self._sizes[: self.comm.rank].sum())
        self._local = slice(start, start + len(folds))
        require_memory(
            80 * len(levels) ** 2, f"a coarse matrix of order {len(levels):,}", self.comm
        )
        states = average.states(folds, bands)
        self._left_out = self._left_out_of(folds, states)
        matrix = self._couplings(np.vstack(self.comm.collect(states)))
        self._outer_bowing = np.zeros(len(average.sides), np.float32)  # of each band
        bowing = self._bowing(sides, levels)
        matrix[np.diag_indices(len(levels))] += bowing
        # Disorder pushes the levels just outside the coarse space as it does those at the gap.
        at_the_gap = {x: bowing[sides == x][(x * levels[sides == x]).argmin()] for x in (-1, 1)}
        self._outer_bowing[:] = np.where(average.sides < 0, at_the_gap[-1], at_the_gap[1])
        is_rough = any(self.comm.collect(self._left_out.count_nonzero()))
        self._least_blur = is_rough * LEAST_BLUR * max(map(abs, at_the_gap.values()))
        self.levels, self._states = self.comm.on_root(lambda: np.linalg.eigh(matrix, "L"))
        self._states = self._states[self._local].astype(np.complex64)
        self.filled = int((sides < 0).sum())  # so many of the coarse levels are valence levels
        self._sides = np.where(np.arange(len(levels)) < self.filled, -1, 1)

    def _nearest(self, side: int, counts: dict[int, int], least: dict[int, int]) -> Booleans:
        levels = self.average.levels
        heights = np.where(
            (self.average.sides == side) & (levels < PADDING_EV / 2), side * levels, np.inf
        )
        lowest = np.sort(np.hstack(self.comm.collect(np.sort(heights, None)[: counts[side]])))
        lowest = lowest[np.isfinite(lowest)][: counts[side]]
        end = max(min(lowest[-1], lowest[0] + WIDEST_EV), lowest[: least[side]][-1])
        return heights <= end + 1e-4

    def _left_out_of(self, folds: Integers, states: Complexes) -> scipy.sparse.csc_matrix:
        """What a rough product lacks within the folds, as [this rank's row, coarse state].

        So it leaves out only the disorder of those terms, which is far smaller than their mean.
        """
        hamiltonian = self.hamiltonian
        images = np.empty_like(states)
        for fold in np.unique(folds):
            own = folds == fold
            images[own] = hamiltonian.left_out(hamiltonian.folds[fold], states[own].T).T
        rows, filled = (each[hamiltonian.folds[folds]] for each in hamiltonian.slots)
        places = rows[filled] - hamiltonian.local.start, np.nonzero(filled)[0]
        shape = hamiltonian.local_sizes[self.comm.rank], len(states)
        return scipy.sparse.csc_matrix((images[filled], places), shape)

    def _couplings(self, states: Complexes) -> Complexes:
        """The lower triangle of the coarse matrix."""
        folds, firsts, sizes = np.unique(self._folds, return_index=True, return_counts=True)
        slots = np.arange(sizes.max())
        order = len(states)
        places = np.where(slots < sizes[:, None], firsts[:, None] + slots, order)  # past the end
        padded = np.vstack([states, 0 * states[:1]])[places].swapaxes(1, 2)
        matrix = np.zeros((order + 1, order + 1), np.complex128)
        for right in range(self.comm.rank, len(folds), self.comm.size):
            own = np.ascontiguousarray(padded[right, :, : sizes[right]])
            columns = slice(firsts[right], firsts[right] + sizes[right])
            block = self.hamiltonian.within(folds[[right]])[0]
            matrix[columns, columns] = overlap(own, block @ own)
            for first in range(right + 1, len(folds), _FOLDS_AT_ONCE):
                left = slice(first, first + _FOLDS_AT_ONCE)
                images = self.hamiltonian.coupled(folds[left], folds[right], own)
                matrix[places[left], columns] = overlap(padded[left], images)
        return self.comm.sum(matrix)[:-1, :-1]

    def _bowing(self, sides: Integers, levels: Reals) -> Reals:
        """How far the states left out push each coarse one, in second order.

        That can reorder valleys, but varies little within one, so one state stands for each.
        """
        cell = self.hamiltonian.model.cell
        assert cell.tiling
        vectors = cell.tiling.bulk_vectors(self.hamiltonian.k, cell.lattice_constant)[self._folds]
        kinds = np.unique(sides * (1 + valley_shares(vectors).argmax(axis=1)), return_inverse=True)[
            1
        ]
        nearest = np.lexsort((sides * levels, kinds))
        nearest = nearest[np.diff(kinds[nearest], prepend=-1) > 0]
        units = (np.arange(len(levels))[self._local, None] == nearest).astype(np.complex64)
        amplitudes = self.average.amplitudes(self.hamiltonian.apply(self._expanded(units)))
        terms = np.abs(amplitudes) ** 2 / self._outer_gaps(levels[nearest])
        terms[self._chosen] = 0
        return -self.comm.sum(terms.sum(axis=(0, 1), dtype=float))[kinds]

    def _expanded(self, coarse: Complexes) -> Complexes:
        amplitudes = np.zeros((*self._chosen.shape, coarse.shape[1]), np.complex64)
        amplitudes[self._chosen] = coarse
        return self.average.vectors(amplitudes)

    def vectors(self, indices: Integers) -> Complexes:
        """These coarse states, on the rows of H."""
        return self._expanded(self._states[:, indices])

    def _outer_gaps(self, energies: Reals) -> Reals:
        sides = self.average.sides[:, None].astype(np.float32)
        levels = self.average.levels.astype(np.float32) + self._outer_bowing
        gaps = levels[..., None] - energies.astype(np.float32)
        return sides * np.maximum(sides * gaps, NEAREST_BAND)

    def _coarse_power(
        self, amplitudes: Complexes, energies: Reals, blur: Reals, exponent: int
    ) -> Complexes:
        coarse = self.comm.overlap(self._states, amplitudes[self._chosen])
        sides = self._sides[:, None]
        gaps = sides * (np.maximum(sides * (self.levels[:, None] - energies), 0) + blur)
        return self._states @ (coarse * gaps**exponent).astype(np.complex64)

    def power(self, vectors: Complexes, energies: Reals, blur: Reals, exponent: int) -> Complexes:
        """Apply about (H − E) to the power ±1, with an E for each vector.

        Coarse levels are moved away from E by `blur`, to the side that their index gives. All ranks
        of the pool must call it.
        """
        amplitudes = self.average.amplitudes(vectors)
        coarse = self._coarse_power(amplitudes, energies, blur, exponent)
        amplitudes *= self._outer_gaps(energies) ** exponent
        amplitudes[self._chosen] = coarse
        return self.average.vectors(amplitudes)

    def corrections(self, residuals: Complexes, energies: Reals, blur: Reals) -> Complexes:
        """Corrections to states with these residuals.

        This is `power` with the exponent −1, but the rest also answers to the coarse step. That
        takes one more product with H, and cuts the iterations by two to seven times.
        """
        blur = blur + self._least_blur
        coarse = self._coarse_power(self.average.amplitudes(residuals), energies, blur, -1)
        images = self.hamiltonian.apply(self._expanded(coarse), Accuracy.ROUGH)
        images += self._left_out @ coarse
        amplitudes = self.average.amplitudes(residuals - images)
        amplitudes /= self._outer_gaps(energies)
        amplitudes[self._chosen] = coarse
        return self.average.vectors(amplitudes)
