"""A polar mesh round one valley in k∥, and the sum over its occupied states.

Between two points of a ray, each band is taken to be straight in k², and is filled exactly. So a
parabolic band has no error at any temperature, however few the points are.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pepm.arrays import Booleans, Reals


@dataclass(frozen=True, eq=False)
class RayMesh:
    """Rays from the centre of an ellipse to its rim, at several k_z. All k are in 2π/a.

    Every (001) stack has two {110} mirrors and E(k_z) = E(−k_z). So a quarter of the zone in the
    plane, and half of it along z, stand for all of it. A valley that lies on both mirrors has a
    quarter of its ellipse there. A Δ valley has all of it, or as much as the zone's faces leave.
    """

    centre: Reals  # in the plane
    axes: Reals  # the ellipse's half axes, as rows
    is_quarter: bool
    rays: int
    radii: Reals  # from 0 to 1
    heights: Reals  # k_z, from 0 to the zone's face; or 0 alone in a single well

    @property
    def _angle(self) -> float:
        return (np.pi / 2 if self.is_quarter else 2 * np.pi) / self.rays

    @property
    def _angles(self) -> Reals:
        return self._angle * (np.arange(self.rays) + 0.5)

    def _ends(self, angles: Reals) -> tuple[Reals, Reals]:
        """Where the rays would meet the rim, and the share of each that lies within the zone."""
        ends = np.column_stack([np.cos(angles), np.sin(angles)]) @ self.axes
        if self.is_quarter:
            return ends, np.ones(len(angles))
        room = 1 - self.centre[0]
        return ends, room / np.maximum(ends[:, 0] + np.abs(ends[:, 1]), room)

    @property
    def ends_on_the_rim(self) -> Booleans:
        """Which rays leave states beyond their ends."""
        return self._ends(self._angles)[1] == 1

    def points_at(self, angles: Reals) -> Reals:
        """The points of rays at any angles, as [k_z, ray, radius, 3]."""
        ends, lengths = self._ends(angles)
        points = np.zeros((len(self.heights), len(angles), len(self.radii), 3))
        points[..., :2] = self.centre + self.radii[:, None] * (lengths[:, None] * ends)[:, None]
        points[..., 2] = self.heights[:, None, None]
        return points

    @cached_property
    def points(self) -> Reals:
        """The mesh itself, in the same form."""
        return self.points_at(self._angles)

    @cached_property
    def areas(self) -> Reals:
        """The area of the plane that each stretch of a ray stands for, as [k_z, ray, stretch]."""
        gaps = np.diff(self.heights)
        along_z = np.append(gaps, 0) + np.append(0, gaps) if len(gaps) else np.ones(1)
        lengths = self._ends(self._angles)[1]
        sectors = 2 * self._angle * abs(np.linalg.det(self.axes)) * lengths**2
        return np.einsum("z,a,r->zar", along_z / along_z.sum(), sectors, np.diff(self.radii**2))

    def with_more_rays(self) -> "RayMesh":
        """The mesh with twice as many."""
        return replace(self, rays=2 * self.rays)

    def with_more_radii(self, halved: Booleans) -> "RayMesh":
        """The mesh with a point in the middle of these stretches of each ray."""
        return replace(self, radii=_with_middles(self.radii, halved))

    def with_more_heights(self, is_occupied: Booleans) -> "RayMesh":
        """The mesh with a new k_z on both sides of each occupied one."""
        return replace(
            self, heights=_with_middles(self.heights, is_occupied[1:] | is_occupied[:-1])
        )


def _with_middles(nodes: Reals, halved: Booleans) -> Reals:
    return np.sort(np.append(nodes, (nodes[1:] + nodes[:-1])[halved] / 2))


def between_radii(values: Reals) -> Reals:
    """The mean of the two ends of each stretch, for values [k_z, ray, radius, ...]."""
    return (values[:, :, 1:] + values[:, :, :-1]) / 2


def occupations(depths: Reals, fermi_depths: Reals, thermal: float, cut: float) -> Reals:
    """The mean occupation of each stretch of each band, as [k_z, ray, stretch, band, Fermi level].

    `depths` are as [k_z, ray, radius, band]. States beyond the depth `cut` count as empty.
    """
    low = np.minimum(depths[:, :, 1:], depths[:, :, :-1])[..., None]
    high = np.maximum(np.maximum(depths[:, :, 1:], depths[:, :, :-1])[..., None], low + 1e-7)

    def carriers_beyond(depth: Reals) -> Reals:
        return thermal * np.logaddexp(0, (fermi_depths - np.minimum(depth, cut)) / thermal)

    return (carriers_beyond(low) - carriers_beyond(high)) / (high - low)
