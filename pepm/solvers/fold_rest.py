"""The inverse of the average crystal on all that a coarse space of folds leaves out."""

import numpy as np

from pepm.arrays import Complexes, adjoint, overlap
from pepm.solvers.arithmetic import Operator
from pepm.solvers.coarse import CoarseSpace
from pepm.solvers.folds import in_chunks

# No band of the average crystal is taken to lie nearer to σ than this, in eV.
NEAREST_BAND = 0.3


class RestInverse:
    """A⁻¹ − B (B†A B)⁻¹ B†, where A is the average crystal's H − σ.

    It inverts A on the vectors that A does not couple to B. Taking those that are merely orthogonal
    to B needs twice the iterations. In A, valence bands always count as negative and conduction
    bands as positive.
    """

    def __init__(self, space: CoarseSpace, shift: float) -> None:
        (levels, states) = space.bands.average
        filled = space.bands.valence_bands
        self.space = space
        self.shift = shift
        gaps = levels - shift
        gaps[:, :filled] = np.minimum(gaps[:, :filled], -NEAREST_BAND)
        gaps[:, filled:] = np.maximum(gaps[:, filled:], NEAREST_BAND)
        self.inverse = np.empty_like(states)  # A⁻¹ in each source fold
        for some in in_chunks(np.arange(len(states))):
            self.inverse[some] = (
                states[some] * (1 / gaps[some, None]).astype(np.float32)
            ) @ adjoint(states[some])
        parts = space.in_average_bands
        own = space.bands.folds.among_sources[space.folds]
        projected = overlap(parts, gaps[own, :, None] * parts)
        fold, slot = np.nonzero(~space.used)
        projected[fold, slot, slot] = 1
        self.excess = np.linalg.inv(projected)
        # P has as many negative directions as the coarse matrix implies only if this holds.
        negative = int((np.linalg.eigvalsh(projected) < 0).sum())
        self.keeps_count = sum(space.comm.collect(negative)) == space.valence_size

    def apply(self, vectors: Complexes, coarse_inverse: Operator | None) -> Complexes:
        """This inverse on vectors of the flat basis, plus any B `coarse_inverse` B†."""
        space = self.space
        vectors = vectors.astype(np.complex128, copy=False)
        restricted = space.restrict_padded(vectors)
        coarse = -self.excess @ restricted
        if coarse_inverse:
            coarse += space.pad(coarse_inverse(restricted[space.used]))
        result = space.bands.folds.multiply(self.inverse, vectors)
        space.add_expanded(result, coarse)
        return result

    def restrict(self, vectors: Complexes) -> Complexes:
        """B† times vectors of the flat basis."""
        return self.space.restrict(vectors)

    def expand(self, coarse: Complexes) -> Complexes:
        """B times coarse vectors."""
        return self.space.expand(coarse)
