"""The atomistic states of one valley on its mesh, and the carriers that they hold."""

from dataclasses import dataclass

import numpy as np

from pepm.arrays import Booleans, Reals
from pepm.electrostatics.rays import RayMesh, between_radii, occupations

TRANSFER_AT_THE_RIM = 0.01  # of one electron, at any k


@dataclass(frozen=True, eq=False)
class Subbands:
    """Its arrays begin with the axes of the mesh: [k_z, ray, radius]."""

    mesh: RayMesh
    states_per_area: float  # of one band, in 1/Å² for each (2π/a)²
    valence: int  # the number of valence bands
    energies: Reals  # [..., band], in eV
    densities: Reals  # [..., band, node], each of which adds up to 1
    # The electrons on each node when the valence bands are full, less those of the neutral state.
    transferred: Reals
    is_balanced: bool  # whether every k has as many hole-like states as valence bands

    def _bands(self, side: int) -> slice:
        return slice(self.valence, None) if side > 0 else slice(self.valence)

    def depths(self, side: int) -> Reals:
        """The levels of one side, with the sign that makes them grow away from the gap."""
        return side * self.energies[..., self._bands(side)]

    def rim(self, side: int) -> float:
        """The least depth at the ends of the rays."""
        return float(self.depths(side)[:, self.mesh.ends_on_the_rim, -1].min())

    def reaches(self, side: int, depth: float) -> bool:
        """Whether the rays go on to this depth, and past any crossing of electrons and holes."""
        moved = np.abs(self.transferred[:, :, -1]).sum(axis=-1).max() / 2
        return self.rim(side) >= depth and moved < TRANSFER_AT_THE_RIM

    def last_band(self, side: int) -> float:
        """The least depth of the outermost band."""
        return float(self.depths(side).max(axis=-1).min())

    def cut(self, side: int) -> float:
        """The depth up to which it has every state of its valley."""
        return min(self.rim(side), self.last_band(side))

    def heights_within(self, side: int, depth: float) -> Booleans:
        """Which k_z have a state within this depth."""
        return self.depths(side).min(axis=(1, 2, 3)) < depth

    def _held(self, side: int, fermi: Reals, thermal: float) -> Reals:
        """The carriers in 1/Å², as [k_z, ray, stretch, band, Fermi level]."""
        shares = occupations(self.depths(side), side * fermi, thermal, self.cut(side))
        return self.states_per_area * self.mesh.areas[..., None, None] * shares

    def count(self, side: int, fermi: float, thermal: float) -> float:
        """The carriers of one side, in 1/Å²."""
        return float(self._held(side, np.array([fermi]), thermal).sum())

    def carriers(self, side: int, fermi: Reals, thermal: float) -> Reals:
        """The carriers of one side in 1/Å², as [node, Fermi level]."""
        held = self._held(side, fermi, thermal)
        found = np.zeros((self.densities.shape[-1], len(fermi)))
        for height, weights in enumerate(held):
            densities = between_radii(
                self.densities[height : height + 1, ..., self._bands(side), :]
            )
            found += np.tensordot(densities[0], weights, ((0, 1, 2), (0, 1, 2)))
        return found

    @property
    def transfer_by_stretch(self) -> Reals:
        """The electrons that a broken gap moves, in 1/Å², as [stretch of the rays, node]."""
        moved = between_radii(self.transferred)
        return self.states_per_area * np.einsum("zar,zarn->rn", self.mesh.areas, moved)

    def electrons_by_stretch(self, fermi: float, thermal: float) -> Reals:
        """The electrons less the holes, in the same form."""
        found = self.transfer_by_stretch
        for side in (side for side in (-1, 1) if self.depths(side).size):
            held = self._held(side, np.array([fermi]), thermal)[..., 0]
            densities = between_radii(self.densities[..., self._bands(side), :])
            found += side * np.einsum("zarb,zarbn->rn", held, densities)
        return found
