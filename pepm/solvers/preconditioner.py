"""Approximate inverses of H − σ whose number of negative directions is known exactly.

    P = B (C − σ)⁻¹ B† + R

C is the coarse matrix in the space B, and R is a positive inverse on the rest. The coarse inverse
is nearly singular along the coarse states that stand for the states being refined. Those are
*tracked*: their amplitudes, as [tracked, residual], go through a function `divide` instead.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pepm.arrays import Complexes, Numbers
from pepm.hamiltonian.warp import Frame
from pepm.solvers.arithmetic import Operator
from pepm.solvers.embedding import BasisEmbedding
from pepm.solvers.envelope.chain import ChainFactorisation
from pepm.solvers.envelope.rest import ValleyRest
from pepm.solvers.factor import Factorisation
from pepm.solvers.fold_rest import RestInverse


def tracking(
    factor: Factorisation | ChainFactorisation, tracked: Numbers, divide: Operator
) -> Operator:
    """(C − σ)⁻¹, but for the tracked states."""
    comm = factor.comm

    def inverse(coarse: Complexes) -> Complexes:
        along = comm.overlap(tracked, coarse)
        coarse = factor.solve(coarse - tracked @ along)
        return coarse + tracked @ (divide(along) - comm.overlap(tracked, coarse))

    return inverse


@dataclass(frozen=True)
class Preconditioner:
    """P for one shift σ."""

    frame: Frame
    factor: Factorisation | ChainFactorisation
    rest: RestInverse | ValleyRest

    def operator(
        self, embedding: BasisEmbedding, tracked: Numbers, divide: Operator, energy: float
    ) -> Operator:
        """The function that turns the residuals of states near `energy` into corrections."""
        return partial(self.apply, embedding, tracking(self.factor, tracked, divide))

    def apply(
        self, embedding: BasisEmbedding, coarse_inverse: Operator | None, residuals: Complexes
    ) -> Complexes:
        """R times the residuals, plus B `coarse_inverse` B† if that is given."""
        flat = self.frame.to_flat(residuals[: embedding.shared])
        result = self.frame.to_exact(self.rest.apply(flat, coarse_inverse))
        if len(result) == len(residuals):
            return result.astype(np.complex128, copy=False)
        extra = slice(embedding.shared, None)
        return np.vstack([result, residuals[extra] / embedding.diagonal[extra, None]])
