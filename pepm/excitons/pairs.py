"""The Hamiltonian of an electron and a hole with no total momentum.

Both are expanded in the subbands of k∥ = 0. With A[electron, hole] at each k,

    H A(k) = H_c(k) A(k) − A(k) H_v(k) − Σ_k' V(k − k') M_c(k, k') A(k') M_v(k, k')†

Here H_c and H_v are the subbands' own matrices at k, and M is that of exp(iqz) between them. In the
plane, A is a sum of the angular momenta l from −2 to 2, which H_v couples.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from pepm.arrays import Complexes, Integers
from pepm.excitons.coulomb import MOST_L, Rings, ring_kernels

MOMENTA = np.arange(-MOST_L, MOST_L + 1)


@dataclass(frozen=True, kw_only=True)
class PairBands:
    """What the pair's Hamiltonian is made of. A subband stands for both of its spins."""

    period: float  # Å
    periods: int  # in the cell that holds the pair
    orders: Integers  # of each k_z, in 2π over the length of that cell
    rings: Rings
    electrons: Complexes  # H_c as [k_z, ring, subband, subband], in eV
    holes: Complexes  # H_v as [k_z, ring, subband, l, subband, l]
    # ⟨k_z|exp(iqz)|k_z'⟩ for q = k_z − k_z' + G, as [k_z, k_z', G, subband, subband]. G runs from
    # −n to n times 2π/period.
    electron_overlaps: Complexes
    hole_overlaps: Complexes


class PairHamiltonian:
    """Its vectors are as [k_z, ring, electron subband, hole subband, l, column]."""

    def __init__(self, bands: PairBands, permittivity: float) -> None:
        self.bands = bands
        heights, rings, electrons, _ = bands.electrons.shape
        holes = bands.holes.shape[2]
        self.shape = heights, rings, electrons, holes, len(MOMENTA)
        # Its rows and columns are (electron subband, hole subband, l).
        kinetic = np.einsum(
            "zrcd,vw,lm->zrcvldwm", bands.electrons, np.eye(holes), np.eye(len(MOMENTA))
        )
        kinetic -= np.einsum("cd,zrwmvl->zrcvldwm", np.eye(electrons), bands.holes)
        size = electrons * holes * len(MOMENTA)
        self.kinetic: Complexes = kinetic.reshape(heights, rings, size, size)
        self._attraction = _attraction(bands) / np.float32(permittivity)

    def apply(self, vectors: Complexes) -> Complexes:
        """H A, in eV."""
        images = self.kinetic @ vectors.reshape(*self.kinetic.shape[:3], -1)
        images = images.reshape(vectors.shape)
        for size, matrix in enumerate(self._attraction):
            own = np.abs(MOMENTA) == size
            columns = vectors[..., own, :].astype(np.complex64)
            images[..., own, :] -= (matrix @ columns.reshape(len(matrix), -1)).reshape(
                columns.shape
            )
        return images

    def lone_exciton(self, electron: int, hole: int) -> Complexes:
        """The ground state that one pair of subbands would have by itself, as one column."""
        own = np.zeros(self.shape[:4], bool)
        own[:, :, electron, hole] = True
        rows = np.flatnonzero(own)
        levels = self.kinetic.diagonal(axis1=2, axis2=3).reshape(self.shape)[..., MOST_L][own]
        matrix = np.diag(levels) - self._attraction[0][np.ix_(rows, rows)]
        state = np.zeros(self.shape, np.complex128)
        state[own, MOST_L] = scipy.linalg.eigh(matrix, subset_by_index=(0, 0))[1][:, 0]
        return state[..., None]

    def at_zero_distance(self, amplitudes: Complexes) -> Complexes:
        """The pairs that light makes, for amplitudes [k_z, electron, hole, column].

        The square of a state's overlap with these is its strength for each Å² of one period.
        """
        roots = np.sqrt(self.bands.rings.areas / self.bands.periods)
        vectors = np.zeros((*self.shape, amplitudes.shape[-1]), np.complex128)
        vectors[..., MOST_L, :] = amplitudes[:, None] * roots[:, None, None, None]
        return vectors


def _attraction(bands: PairBands) -> Complexes:
    """For ε = 1, as [|l|, row, column]. A row is (k_z, ring, electron subband, hole subband)."""
    heights, rings, electrons, _ = bands.electrons.shape
    pairs = electrons * bands.holes.shape[2]
    reach = bands.electron_overlaps.shape[2] // 2
    shifts = bands.periods * np.arange(-reach, reach + 1)
    most = int(np.ptp(bands.orders) + shifts[-1])
    kernels = ring_kernels(bands.rings, most, bands.periods * bands.period).astype(np.float32)
    matrices = np.empty((MOST_L + 1, *(heights, rings, pairs) * 2), np.complex64)
    for ours, theirs in np.ndindex(heights, heights):
        factors = np.einsum(
            "gcd,gvw->gcvdw",
            bands.electron_overlaps[ours, theirs],
            bands.hole_overlaps[ours, theirs].conj(),
        ).reshape(-1, pairs, pairs)
        orders = np.abs(bands.orders[ours] - bands.orders[theirs] + shifts)
        block = np.tensordot(kernels[:, orders], factors.astype(np.complex64), (1, 0))
        matrices[:, ours, :, :, theirs] = block.swapaxes(2, 3)
    return matrices.reshape(MOST_L + 1, *[heights * rings * pairs] * 2)
