"""The inverse of the materials' mean crystal on all that the envelope functions leave out."""

import numpy as np

from pepm.arrays import Complexes, Reals, adjoint, overlap
from pepm.solvers.arithmetic import Operator
from pepm.solvers.envelope.line import VALLEY_PARTS, ZONE_PARTS, part_centres
from pepm.solvers.envelope.space import EnvelopeSpace

NEAREST_EV = 0.15  # no band of the mean crystal is taken to lie nearer to σ


class ValleyRest:
    """R = A⁻¹ − B (B†A B)⁻¹ B† in each part of the line, where A is the mean crystal's H − σ.

    In A, valence bands always count as negative and conduction bands as positive. Within the
    valley, B are the model's Bloch functions. Beyond it the model is not true to any bands. There
    B is chosen so that B†A B is the model's own mean, and the whole preconditioner is about A⁻¹.
    """

    def __init__(self, space: EnvelopeSpace, shift: float) -> None:
        self.space = space
        self.shift = shift
        line = space.valley.line
        half = ZONE_PARTS // 2
        inverses: list[Complexes] = [np.empty(0, np.complex64)] * ZONE_PARTS
        functions = list(inverses)
        for part in range(half + 1):
            own = self._in_part(part)
            inverses[half + part], functions[half + part] = own
            order = np.searchsorted(
                space.part_rows[half + part], line.mirror[space.part_rows[half - part]]
            )
            if part:
                inverses[half - part] = own[0][np.ix_(order, order)].conj()
                functions[half - part] = own[1][order].conj()
        self._inverses = space.padded(inverses, is_square=True)
        self._functions = space.padded(functions)
        self.keeps_count = True  # by the choice of B

    def _in_part(self, part: int) -> tuple[Complexes, Complexes]:
        """R and B."""
        valley = self.space.valley
        filled = valley.line.filled
        levels, states = valley.line.mean_states(part)
        gaps = _kept_apart(levels - self.shift, filled)
        rows = self.space.part_rows[ZONE_PARTS // 2 + part]
        inside = overlap(states, valley.functions[rows])  # B, in the mean crystal's bands
        projected = overlap(inside, gaps[:, None] * inside)
        signs = np.linalg.eigvalsh(projected) < 0
        if part >= VALLEY_PARTS or signs.sum() != filled:
            own, turn = np.linalg.eigh(valley.at(part_centres(np.array([part])))[:, 0].mean(axis=0))
            own = _kept_apart(own - self.shift, filled)
            scaled = np.sqrt(np.abs(gaps))[:, None] * (inside @ turn) / np.sqrt(np.abs(own))
            nearest = np.zeros_like(scaled)
            for bands in (slice(filled), slice(filled, None)):
                left, _, right = np.linalg.svd(scaled[bands, bands], full_matrices=False)
                nearest[bands, bands] = left @ right
            inside = nearest * np.sqrt(np.abs(own) / np.abs(gaps)[:, None]) @ adjoint(turn)
            projected = (turn * own) @ adjoint(turn)
        functions = states @ inside.astype(np.complex64)
        inverse = (states / gaps.astype(np.float32)) @ adjoint(states)
        inverse -= functions @ np.linalg.inv(projected).astype(np.complex64) @ adjoint(functions)
        return inverse, functions

    def apply(self, vectors: Complexes, coarse_inverse: Operator | None) -> Complexes:
        """This inverse on vectors of the flat basis, plus any B `coarse_inverse` B†."""
        space = self.space
        parts = space.to_parts(vectors)
        result = self._inverses @ parts
        if coarse_inverse:
            envelopes = coarse_inverse(space.to_envelopes(parts, self._functions))
            result += space.from_envelopes(envelopes, self._functions)
        return space.from_parts(result)

    def restrict(self, vectors: Complexes) -> Complexes:
        """B† times vectors of the flat basis."""
        return self.space.to_envelopes(self.space.to_parts(vectors), self._functions)

    def expand(self, envelopes: Complexes) -> Complexes:
        """B times envelopes."""
        return self.space.from_parts(self.space.from_envelopes(envelopes, self._functions))


def _kept_apart(gaps: Reals, filled: int) -> Reals:
    """Levels from σ, with the valence bands kept well below it and the others well above."""
    return np.append(np.minimum(gaps[:filled], -NEAREST_EV), np.maximum(gaps[filled:], NEAREST_EV))
