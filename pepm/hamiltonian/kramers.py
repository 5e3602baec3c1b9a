"""One state of each Kramers pair of a stack at k∥ = 0, as the state of a problem without spin.

There the twofold rotation about z commutes with H. In one partner of every pair, ψ↑ is even in G∥
and ψ↓ is odd. So one vector holds both:

    φ = ψ↑ + g ψ↓,   g = exp(iπ/4)

Terms that leave the spin alone act on φ as they would without spin. In the spin-orbit term, the
projectors along x and y see ψ↓ alone, and that along z sees ψ↑. The other partner is the image in a
(110) mirror plane. With this g, that mirror and time reversal together make H real at k_z = 0.
"""

import numpy as np

from pepm.arrays import Complexes
from pepm.hamiltonian.basis import Basis, images_under
from pepm.hamiltonian.term import Factors

GAUGE = np.exp(0.25j * np.pi)
SPIN_SEEN = np.array([1, 1, 0])  # by the projectors along x, y and z
MIRROR_ON_SPIN = np.array([[0, GAUGE], [GAUGE.conjugate(), 0]])  # (σ_x − σ_y)/√2


def for_one_partner(factors: Factors) -> Factors:
    """The factors of a term as it acts on φ."""
    if factors.coupling.shape[1] == 1:
        return factors
    axes = np.arange(3)
    coupling = factors.coupling[axes[:, None], SPIN_SEEN[:, None], axes, SPIN_SEEN]
    phases = GAUGE**SPIN_SEEN
    return Factors(factors.projectors, (phases[:, None] * coupling / phases)[:, None, :, None])


def both_partners(basis: Basis, vectors: Complexes) -> Complexes:
    """The two spinors of each φ, as [(wave, spin), (state, partner)]."""
    turned = vectors[images_under(basis.labels, [0, 1, 2], [-1, -1, 1])]
    first = np.stack([vectors + turned, (vectors - turned) / GAUGE], axis=1) / 2
    second = MIRROR_ON_SPIN @ first[images_under(basis.labels, [1, 0, 2], [1, 1, 1])]
    return np.stack([first, second], axis=3).reshape(2 * len(vectors), 2 * vectors.shape[1])


def spin_reversed(spinors: Complexes) -> Complexes:
    """Time reversal, as far as it acts on the coefficients and the spin of [..., spin, vector]."""
    reversed_ = spinors[..., ::-1, :].conj()
    reversed_[..., 0, :] *= -1
    return reversed_
