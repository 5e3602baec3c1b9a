"""A preconditioner for levels that lie closer together than their coarse error.

Identical wells give such a cluster, with a state for each well. Refining them all would cost in
proportion to their number. Instead, each product improves whatever coarse states it meets:

    P = Φ (C − σ)⁻¹ Φ† + W R W†,   Φ = G^m B F + W B (1 − F).

F = (σ − σ') (C − σ')⁻¹ picks out the cluster, for a shift σ' that keeps away from it. One *sweep*
G = 1 − P' (H − E) takes errors out of a state, where P' is a plain preconditioner that leaves the
cluster alone. W is the Taylor series of (1 − G)^(−1/2), which sharpens P' at no further cost. Any Φ
and W leave the number of negative directions as it is.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from pepm.arrays import Complexes, Numbers
from pepm.solvers.arithmetic import Operator
from pepm.solvers.embedding import BasisEmbedding
from pepm.solvers.envelope.chain import ChainFactorisation
from pepm.solvers.factor import Factorisation
from pepm.solvers.preconditioner import Preconditioner, tracking


@dataclass(frozen=True)
class Smoother:
    """P' for a cluster at this `level`.

    Its corrections have no part within the cluster. Davidson's method would chase even a harmless
    one, at the cost of the rest of the residual.
    """

    plain: Preconditioner
    level: float

    def operator(
        self, embedding: BasisEmbedding, tracked: Numbers, divide: Operator, energy: float
    ) -> Operator:
        """The function that turns the residuals of states near `energy` into corrections."""
        apart = self.level - self.plain.factor.shift
        inverse = tracking(self.plain.factor, tracked, np.zeros_like)
        return partial(self.plain.apply, embedding, lambda x: inverse(x - apart * inverse(x)))


@dataclass(frozen=True)
class ClusterPreconditioner:
    """P, made of a `plain` preconditioner at σ', the `factor` at σ, and m `sweeps`."""

    plain: Preconditioner
    factor: Factorisation | ChainFactorisation
    sweeps: int

    def operator(
        self, embedding: BasisEmbedding, tracked: Numbers, divide: Operator, energy: float
    ) -> Operator:
        """The function that turns the residuals of states near `energy` into corrections."""
        plain = self.plain
        apart = self.factor.shift - plain.factor.shift
        inverse = tracking(self.factor, tracked, divide)
        smooth = Smoother(plain, self.factor.shift).operator(embedding, tracked, divide, energy)
        over_apart = tracking(plain.factor, tracked, lambda along: along / apart)
        series = np.cumprod([1, *(1 - 0.5 / np.arange(1, self.sweeps + 1))])

        def shifted(vectors: Complexes) -> Complexes:
            return embedding.apply(vectors) - energy * vectors

        def apply(residuals: Complexes) -> Complexes:
            swept = summed = residuals
            for weight in series[1:]:
                swept = swept - shifted(smooth(swept))
                summed = summed + weight * swept
            of_swept = plain.rest.restrict(plain.frame.to_flat(swept[: embedding.shared]))
            near = np.zeros_like(residuals, np.complex128)

            def beyond(of_summed: Complexes) -> Complexes:
                amplitudes = inverse(of_summed + apart * over_apart(of_swept - of_summed))
                within = apart * over_apart(amplitudes)
                near[: embedding.shared] = plain.frame.to_exact(plain.rest.expand(within))
                return amplitudes - within

            far = plain.apply(embedding, beyond, summed)
            result = near + series[-1] * far
            for weight in series[-2::-1]:
                result += weight * far - smooth(shifted(result))
            return result

        return apply
