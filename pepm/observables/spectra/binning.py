"""Sums over a mesh, resolved in energy."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from scipy.ndimage import gaussian_filter1d

from pepm.arrays import Integers, Reals
from pepm.observables.spectra.tetrahedra import in_bins
from pepm.structure.mesh import Mesh

GAUSSIAN_REACH = 5  # in σ


@dataclass(frozen=True)
class Binning:
    """How the states of a mesh become a function of energy."""

    step: float  # eV
    smearing: float  # a Gaussian's σ
    tetrahedra: bool

    @property
    def margin(self) -> float:
        """How far beyond its ends a spectrum feels the states, in eV."""
        return GAUSSIAN_REACH * self.smearing + 2 * self.step

    def edges(self, low: float, high: float) -> Reals:
        """The edges of bins that cover this range. They lie on multiples of the step."""
        return self.step * np.arange(np.floor(low / self.step), np.ceil(high / self.step) + 1)

    def contents(
        self,
        mesh: Mesh,
        points: Integers,
        values: Reals,
        energies_at: Callable[[Integers], Reals],
        edges: Reals,
    ) -> Reals:
        """What some k-points add to the sum over the mesh in each bin, as [bin, column].

        `values` are theirs, as [point, band, column]. `energies_at` gives [point, band] for any.
        """
        if not self.tetrahedra:
            energies = energies_at(points).ravel()
            weighted = values * mesh.weights[points, None, None]
            return at_points(energies, weighted.reshape(len(energies), values.shape[2]), edges)
        # The sum is linear in the values, so those at the other corners may be left at zero.
        corners, sizes = mesh.tetrahedra
        is_ours = np.zeros(len(mesh.weights), bool)
        is_ours[points] = True
        touched = is_ours[corners].any(axis=1)
        involved = np.union1d(points, corners[touched])
        padded = np.zeros((len(involved), *values.shape[1:]))
        padded[np.searchsorted(involved, points)] = values
        own_corners = np.searchsorted(involved, corners[touched])
        return in_bins(own_corners, sizes[touched], energies_at(involved), padded, edges)

    def smoothed(self, contents: Reals, edges: Reals) -> Reals:
        """The bins' contents for each eV, smeared. Any wider bins at the end are not smeared."""
        widths = np.diff(edges)
        density = contents / widths[:, None]
        even = widths < self.step * (1 + 1e-6)
        if self.smearing:
            width = self.smearing / self.step
            density[even] = gaussian_filter1d(density[even], width, 0, truncate=GAUSSIAN_REACH)
        return density


def centres_of(edges: Reals) -> Reals:
    """The middle of each bin."""
    return np.round((edges[1:] + edges[:-1]) / 2, 12)


def at_points(energies: Reals, values: Reals, edges: Reals) -> Reals:
    """Each row of `values` is shared between the two bins that are nearest to its energy."""
    inside = np.flatnonzero((energies >= edges[0]) & (energies < edges[-1]))
    bins = len(edges) - 1
    below, share = np.divmod(np.interp(energies[inside], centres_of(edges), np.arange(bins)), 1)
    places = np.append(below, below + 1).astype(int), np.tile(inside, 2)
    matrix = scipy.sparse.csr_matrix((np.append(1 - share, share), places), (bins + 1, len(values)))
    return (matrix @ values)[:-1]
