"""The coarse space B of the two-level solver.

In each fold, B spans the materials' Bloch states that lie in an energy window. These are split
into their parts in the valence and in the conduction bands of the average crystal. The split
keeps spurious levels out of the gap, and tells how many coarse states are valence states.
"""

import numpy as np

from pepm.arrays import Booleans, Complexes, Integers, overlap, put_rows
from pepm.solvers.bulk_bands import BulkBands

# A direction in which the Bloch states reach less far than this is left to the refinement.
SMALLEST_AMPLITUDE = 3e-3


class CoarseSpace:
    """The orthonormal columns B, fold by fold, for a window of energies.

    Coarse vectors are arrays [this rank's coarse row, vector], ordered by rank and then by fold. A
    window has an end, in eV, on each side of the gap that it covers. The `outer` window adds states
    that serve only to speed up the iterations, and takes fewer vectors for each.
    """

    def __init__(self, bands: BulkBands, inner: dict[int, float], outer: dict[int, float]) -> None:
        self.bands = bands
        self.frame = bands.frame
        self.comm = bands.comm
        chosen, is_plain = choose(bands, inner, outer)
        self.folds: Integers = np.flatnonzero(chosen.any(axis=(0, 2)))
        chosen = chosen[:, self.folds].swapaxes(0, 1)
        is_plain = is_plain[self.folds, None, None]
        average = bands.average_states(self.folds)
        taken = np.flatnonzero(np.any(self.comm.collect(chosen.any(axis=(0, 1))), axis=0))
        bloch = bands.bloch_states(self.folds)[..., taken] * chosen[:, None, :, taken]
        bloch = bloch.reshape(*average.shape[:2], bloch.shape[2] * len(taken))
        # Single precision leaves the average's states a little short of orthonormal.
        filled = average[..., : bands.valence_bands]
        filled = filled @ (1.5 * np.eye(bands.valence_bands) - overlap(filled, filled) / 2)
        is_valence = np.tile(taken < bands.valence_bands, chosen.shape[1])
        in_filled = np.where(is_plain, bloch * is_valence, filled @ overlap(filled, bloch))
        valence, in_valence = _span(in_filled)
        conduction, in_conduction = _span(bloch - in_filled)
        used = np.hstack([in_valence, in_conduction])
        slots = max(self.comm.collect(int(used.sum(axis=1).max(initial=0))))
        order = np.argsort(~used, axis=1, kind="stable")[:, :slots]
        # As [fold, slot, coarse slot].
        self.vectors = np.take_along_axis(np.dstack([valence, conduction]), order[:, None], axis=2)
        self.vectors *= bands.folds.filled[self.folds, :, None]
        self._rows = bands.folds.rows[self.folds]
        self._filled = np.flatnonzero(bands.folds.filled[self.folds])
        self.in_average_bands: Complexes = overlap(average, self.vectors)
        self.used: Booleans = np.take_along_axis(used, order, axis=1)  # [fold, coarse slot]
        self.local_sizes: Integers = np.array(self.comm.collect(int(used.sum())))
        self.size = int(self.local_sizes.sum())
        self.valence_size: int = sum(self.comm.collect(int(in_valence.sum())))

    def pad(self, coarse: Complexes) -> Complexes:
        """Coarse vectors as [fold, coarse slot, vector]."""
        padded = np.zeros((*self.used.shape, coarse.shape[1]), np.complex128)
        padded[self.used] = coarse
        return padded

    def expand(self, coarse: Complexes) -> Complexes:
        """B c, in the flat basis."""
        full = np.zeros((len(self.bands.folds.places), coarse.shape[1]), np.complex128)
        self.add_expanded(full, self.pad(coarse))
        return full

    def add_expanded(self, vectors: Complexes, padded: Complexes) -> None:
        """Add B c to `vectors` in place, for c as `pad` lays it out."""
        part = (self.vectors @ padded).reshape(-1, padded.shape[2]).take(self._filled, axis=0)
        rows = self._rows.take(self._filled)
        put_rows(vectors, rows, part + vectors.take(rows, axis=0))

    def restrict(self, vectors: Complexes) -> Complexes:
        """B†ψ, from the flat basis."""
        return self.restrict_padded(vectors)[self.used]

    def restrict_padded(self, vectors: Complexes) -> Complexes:
        """B†ψ, as `pad` lays it out."""
        return overlap(self.vectors, vectors.take(self._rows, axis=0))


def choose(
    bands: BulkBands, inner: dict[int, float], outer: dict[int, float]
) -> tuple[Booleans, Booleans]:
    """The Bloch states to take, as [material, fold, band]; and the folds that leave them unsplit.

    A band that is in the window in one material is taken from all, since states tunnel into them.
    But beyond the inner window, a fold in which one material alone has any takes just those.
    """
    sides = sorted(outer, reverse=True)  # conduction first: it may add bands to every array
    wide, narrow = (
        np.any([bands.within(s, ends[s]) for s in sides], axis=0) for ends in (outer, inner)
    )
    is_plain = (wide.any(axis=2).sum(axis=0) == 1) & ~narrow.any(axis=(0, 2)) & (len(sides) == 1)
    return wide | (wide.any(axis=0) & ~is_plain[:, None]), is_plain


def _span(states: Complexes) -> tuple[Complexes, Booleans]:
    """Orthonormal columns for each fold's states, and which of those are kept rather than zero."""
    axes, amplitudes, _ = np.linalg.svd(states, full_matrices=False)
    kept = amplitudes > SMALLEST_AMPLITUDE
    return axes * kept[:, None, :], kept
