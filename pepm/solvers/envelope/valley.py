"""The bulk bands of a stack's materials in one valley, as a k·p model in a few Bloch functions."""

from dataclasses import dataclass

import numpy as np

from pepm.arrays import Complexes, Reals, adjoint
from pepm.solvers.arithmetic import RealArithmetic
from pepm.solvers.envelope.chain import REACH
from pepm.solvers.envelope.line import BulkLine, part_centres

SAMPLE_WEIGHTS = (1, 0.5, 0.15)  # of the Bloch states in the middle of parts 0, ±1 and ±2
WEIGHT_EV = 0.5  # a Bloch state this far from the gap has a quarter of the weight
SMALLEST_AMPLITUDE = 3e-3  # a direction in which the weighted states reach less far is left out
MOST_FUNCTIONS = 24  # for each spin
FACE_EV = 6.0  # how far the model's valence bands are pushed down at δ = ±1


def _stencils() -> Complexes:
    """Weights c_d for which Σ_d c_d exp(iκd) is κ^n up to order 2 REACH, as [n, d from −REACH]."""
    d = np.arange(-REACH, REACH + 1)
    powers = np.arange(len(d))
    factorials = np.cumprod(np.maximum(powers, 1))
    return np.linalg.inv((1j * d[:, None]) ** powers / factorials)


@dataclass(frozen=True)
class ValleyModel:
    """Each material's bands as H(δ) = Σ_d h_d exp(iπδd), in fixed Bloch functions.

    That is true to the bulk bands within the valley. Beyond it, a term that grows as δ⁶ keeps the
    gap open, as Wilson's does in lattice field theory. The functions make all h_d real.
    """

    line: BulkLine
    functions: Complexes  # orthonormal, as [row, function]
    hops: Reals  # h_d in eV, as [material, d from 0 to REACH, function, function]

    def at(self, deltas: Reals) -> Complexes:
        """H as [material, δ, function, function]."""
        phases = np.exp(1j * np.pi * np.outer(deltas, np.arange(REACH + 1)))
        phases[:, 0] /= 2
        half = np.einsum("kd,mdab->mkab", phases, self.hops)
        return half + adjoint(half)


def valley_arrays(line: BulkLine) -> tuple[Complexes, Reals]:
    """The `functions` and the `hops` of the model that holds the line's `samples`."""
    samples = line.samples
    functions = _bloch_functions(line, samples)
    parts = np.arange(len(samples))
    values = np.array([adjoint(functions) @ line.matrices(n) @ functions for n in parts])
    values = np.concatenate([values[:0:-1].conj(), values])
    kappas = np.pi * part_centres(np.append(-parts[:0:-1], parts))
    powers = np.tensordot(np.linalg.inv(np.vander(kappas, increasing=True)), values, 1)
    stencils = _stencils()
    hops = np.einsum("nd,nmab->mdab", stencils[: len(powers), REACH:], powers).real

    valence = np.linalg.eigh(powers[0].real.mean(axis=0))[1][:, : line.filled]
    sixth = stencils[-1, REACH:].real / 4**REACH  # of sin⁶(κ/2)
    hops -= FACE_EV * sixth[:, None, None] * (valence @ valence.T)
    return functions, hops


def _bloch_functions(line: BulkLine, samples: list[tuple[Reals, Complexes]]) -> Complexes:
    """The fewest functions that span the materials' states, above all those at the gap."""
    top, bottom = np.transpose([each[:, line.filled - 1 : line.filled + 1] for each, _ in samples])
    columns = []
    for (levels, states), weight in zip(samples, SAMPLE_WEIGHTS, strict=True):
        is_valence = np.arange(levels.shape[1]) < line.filled
        depths = np.where(
            is_valence, top.max(axis=1)[:, None] - levels, levels - bottom.min(axis=1)[:, None]
        )
        weights = weight / (1 + depths / WEIGHT_EV) ** 2
        if weight == 1:  # the count of states needs every valence band
            weights[:, is_valence] = weights[:, is_valence].clip(3 * SMALLEST_AMPLITUDE)
        columns.append(np.hstack(list(states * weights[:, None])))
    # The real and imaginary parts in the basis W also span the states at −δ.
    arithmetic = RealArithmetic(line.mirror)
    in_real_basis = arithmetic.to_real_basis(np.hstack(columns))
    parts = np.ascontiguousarray(in_real_basis).view(np.float64)
    axes, amplitudes, _ = np.linalg.svd(parts, full_matrices=False)
    count = min(int((amplitudes > SMALLEST_AMPLITUDE).sum()), MOST_FUNCTIONS * line.spins)
    return arithmetic.to_waves(axes[:, :count])
