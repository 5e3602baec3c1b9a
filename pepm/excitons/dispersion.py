"""The subbands' own matrix H(k∥), in the basis of their states at k∥ = 0.

All other states are folded into it. So it has the atomistic dispersion and the mixing of the holes,
and is smooth in k∥ where the levels themselves anticross.
"""

import numpy as np
import scipy.fft
from scipy.interpolate import CubicSpline

from pepm.arrays import Complexes, Reals, adjoint, overlap
from pepm.excitons.pairs import MOMENTA
from pepm.states.axis import AxisStates

# The rays that are solved for lie at −45°, 0° and 45°. Symmetry gives five more.
RAYS = np.array([[1, -1, 0], [2**0.5, 0, 0], [1, 1, 0]]) / 2**0.5
IN_THE_GAP_EV = 0.02  # from the band edge, where the other states are folded in


def folded_matrix(side: int, energies: Reals, amplitudes: Complexes) -> Complexes:
    """H between some states of k∥ = 0, each dressed with what it takes in of the others.

    `energies` are all levels of one side at this k. `amplitudes` are their overlaps with those.
    """
    depths = side * energies
    dressed = amplitudes / (depths - depths.min() + IN_THE_GAP_EV)[:, None]
    # Of all orthonormal bases of that span, this is the nearest to the states themselves.
    span = np.linalg.qr(dressed)[0]
    left, _, right = np.linalg.svd(overlap(span, amplitudes))
    dressed = span @ left @ right
    return overlap(dressed, energies[:, None] * dressed)


def harmonics(on_rays: Complexes, states: AxisStates) -> Complexes:
    """The H_m of H(θ) = Σ H_m exp(imθ), as [m modulo 8, radius, state, state].

    `on_rays` has the matrices along `RAYS`, as [ray, radius, state, state].
    """
    mirror, rotation = states.mirror, states.rotation
    # These are at 0°, 45°, 90° and 135°.
    half = np.concatenate([on_rays[1:], mirror @ on_rays[1::-1] @ adjoint(mirror)])
    series = scipy.fft.fft(np.concatenate([half, rotation @ half @ adjoint(rotation)]), axis=0) / 8
    series[4] = 0  # eight angles cannot tell m = 4 from −4
    return series


def on_rings(series: Complexes, sampled: Reals, radii: Reals, side: int) -> Complexes:
    """Those harmonics at other radii. Beyond the sampled ones, each level goes on as k²."""
    found = CubicSpline(sampled, series, axis=1)(radii.clip(max=sampled[-1]))
    rises = side * (series[0, -1] - series[0, 0]).diagonal().real
    beyond = ((radii / sampled[-1]) ** 2 - 1).clip(0)
    found[0] += side * beyond[:, None, None] * np.diag(rises.clip(0))
    return found


def electron_matrices(series: Complexes, spins: int) -> Complexes:
    """The mean over angles and spins, as [ring, subband, subband]."""
    return np.mean([series[0, :, spin::spins, spin::spins] for spin in range(spins)], axis=0)


def hole_matrices(series: Complexes, spins: int) -> Complexes:
    """H_v as [ring, subband, l, subband, l].

    The rotation about z ties the spin to l. So an even l has the first partner of each subband, and
    an odd l the second. The other way round gives the same levels again.
    """
    subbands = series.shape[2] // spins
    matrices = np.zeros((series.shape[1], *(subbands, len(MOMENTA)) * 2), np.complex128)
    for row, column in np.ndindex(len(MOMENTA), len(MOMENTA)):
        ours, theirs = MOMENTA[row], MOMENTA[column]
        block = series[(theirs - ours) % 8, :, ours % spins :: spins, theirs % spins :: spins]
        matrices[:, :, row, :, column] = block
    return matrices
