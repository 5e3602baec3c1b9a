"""The valleys of the bulk zone."""

import itertools

import numpy as np

from pepm.arrays import Reals

VALLEYS = ("gamma", "x_z", "x_xy", "l")
DELTA_VALLEY = 0.85  # of ΓX: in a diamond crystal, this point stands for X
_SIGNS = np.array(list(itertools.product((1, -1), repeat=3)))
# With the images of each point under the reciprocal lattice, in the cube [−1, 1]³ of side 2 × 2π/a.
_CENTRES = (
    np.vstack([[0, 0, 0], _SIGNS]),
    np.vstack([_SIGNS * [0, 0, 1], _SIGNS * [1, 1, 0]]),
    np.vstack([_SIGNS * axes for axes in ([1, 0, 0], [0, 1, 1], [0, 1, 0], [1, 0, 1])]),
    _SIGNS / 2,
)


def valley_shares(wave_vectors: Reals) -> Reals:
    """The valley that each wave vector is nearest to, as [wave vector, valley]. A tie is split
    evenly.
    """
    bulk_k = (wave_vectors + 1) % 2 - 1
    distances = np.column_stack(
        [np.linalg.norm(bulk_k[:, None] - centres, axis=2).min(axis=1) for centres in _CENTRES]
    )
    nearest = distances < distances.min(axis=1, keepdims=True) + 1e-9
    return nearest / nearest.sum(axis=1, keepdims=True)
