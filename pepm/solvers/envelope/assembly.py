"""The envelope Hamiltonian of a whole stack, as a banded matrix on its monolayers.

Each monolayer begins with the k·p model of its material. The exact H is then applied to each Bloch
function with a constant envelope. Where the result differs, as at interfaces, in graded layers and
in a field, the matrix is corrected to match. So it has the stack's true interface terms.
"""

import numpy as np
import scipy.fft

from pepm.arrays import Reals
from pepm.solvers.envelope.chain import REACH, segment_ends
from pepm.solvers.envelope.space import EnvelopeSpace

FUNCTIONS_AT_ONCE = 8  # bounds the memory of the products with H


def envelope_hops(space: EnvelopeSpace) -> Reals:
    """The `hops` of a `Chain`, for any k_z at this k∥. All ranks of the pool must call it."""
    valley = space.valley
    shares = valley.line.set_up.shares  # [site, material]
    sites = len(shares)
    comm = space.comm
    # A hop belongs to the materials at both of its ends. These are as [d, site, material].
    onward = np.array([(shares + np.roll(shares, -d, axis=0)) / 2 for d in range(REACH + 1)])
    errors = _exact_row_sums(space)
    for d in range(REACH + 1):
        errors -= np.tensordot(onward[d], valley.hops[:, d], 1)
        if d:
            errors -= np.tensordot(
                np.roll(onward[d], d, axis=0), valley.hops[:, d].swapaxes(1, 2), 1
            )
    # Far outside the valley the Bloch functions say little, so the correction fades out there.
    series = scipy.fft.rfft(errors, axis=0)
    fading = np.clip(4 * scipy.fft.rfftfreq(sites) - 1, 0, 1)
    series *= np.cos(np.pi / 2 * fading)[:, None, None] ** 2
    errors = scipy.fft.irfft(series, sites, axis=0)

    ends = segment_ends(sites, comm.size)
    own = np.arange(ends[comm.rank] - REACH, ends[comm.rank + 1]) % sites
    hops = np.array([np.tensordot(onward[d, own], valley.hops[:, d], 1) for d in range(REACH + 1)])
    hops[0] += (errors[own] + errors[own].swapaxes(1, 2)) / 2
    # An antisymmetric error is the slope of a term linear in k. Inside the layers that term is 0.
    linear = np.cumsum(errors - errors.swapaxes(1, 2), axis=0) / 2
    linear -= linear[-1] * np.arange(1, sites + 1)[:, None, None] / sites
    hops[1] += linear[own] - np.median(linear, axis=0)
    return hops


def _exact_row_sums(space: EnvelopeSpace) -> Reals:
    """The envelopes of H b_n, as [site, function, n], on every rank."""
    valley = space.valley
    line = valley.line
    stack = line.model.stack
    # The k_z at which one fold lies in the very middle of the valley.
    k = line.k + np.array(
        [0, 0, line.centre * stack.monolayers % 2 / stack.monolayers / stack.stretch]
    )
    if not np.array_equal(k, space.frame.exact.k):
        space = EnvelopeSpace(line.set_up.frame(line.model.at(k)), valley)
    frame = space.frame
    hamiltonian = frame.exact
    count = valley.functions.shape[1]
    sizes = np.diff(segment_ends(space.sites, space.comm.size))
    reference = float(np.linalg.eigvalsh(valley.at(np.zeros(1)))[:, 0, line.filled - 1].mean())

    # All these envelopes are real, so one complex product serves two functions.
    pairs = np.eye(count, count + count % 2).view(np.complex128)
    sums = np.empty((space.sites, count, pairs.shape[1]), np.complex128)
    for first in range(0, pairs.shape[1], FUNCTIONS_AT_ONCE // 2):
        some = slice(first, first + FUNCTIONS_AT_ONCE // 2)
        envelopes = np.tile(pairs[:, some], (sizes[space.comm.rank], 1))
        vectors = frame.to_exact(space.expand(envelopes))
        images = frame.to_flat(hamiltonian.apply(vectors) - reference * vectors)
        found = space.restrict(images)
        sums[..., some] = space.comm.join(found, count * sizes).reshape(space.sites, count, -1)
    return sums.view(np.float64)[..., :count] + reference * np.eye(count)
