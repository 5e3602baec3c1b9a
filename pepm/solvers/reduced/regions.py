"""The regions of k that each get one reduced basis, and polynomials on them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pepm.arrays import Reals

WIDEST = 0.08  # half of a region's longest side, in 2π/a
THINNEST = 2e-3  # even a line of k-points needs some width, to give velocities across it
# A term of H with n factors of k is at most about this many eV, for k in 2π/a.
TERM_EV = 30.0
VELOCITY_EV = 0.02  # a term that adds less to ∂H/∂k is left out; interband ones are about 10
# Each power of a coordinate takes the next of these as a node. Such a Leja sequence keeps
# interpolation stable.
NODES = np.array([0, 1, -1, 0.577, -0.659, 0.839, -0.870])


@dataclass(frozen=True, eq=False)
class Region:
    """A box round some k-points, along their principal axes. All lengths are in 2π/a."""

    points: Reals
    centre: Reals
    axes: Reals  # as rows
    half_widths: Reals

    @classmethod
    def round(cls, points: Reals) -> "Region":
        """The box that just holds these points."""
        offsets = points - points.mean(axis=0)
        axes = np.linalg.eigh(np.round(offsets.T @ offsets, 12))[1].T
        along = points @ axes.T
        low, high = along.min(axis=0), along.max(axis=0)
        return cls(points, (low + high) / 2 @ axes, axes, np.maximum((high - low) / 2, THINNEST))

    def scaled(self, k: Reals) -> Reals:
        """The coordinates of k-points, which run from −1 to 1 within the box."""
        return (k - self.centre) @ self.axes.T / self.half_widths

    def spread_out(self, count: int, taken: Sequence[int] = ()) -> list[int]:
        """So many more of its points, each as far as it can be from all before it.

        With none `taken`, the first is the one nearest to the middle.
        """
        points = self.points
        chosen = list(taken) or [int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmin())]
        distances = np.linalg.norm(points[:, None] - points[chosen], axis=2).min(axis=1)
        while len(chosen) < len(taken) + count and distances.max() > 0:
            chosen.append(int(distances.round(12).argmax()))
            distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
        return chosen[len(taken) :]


def regions_round(points: Reals) -> list[Region]:
    """Halve a set of k-points again and again, until each part fits into one region."""
    region = Region.round(points)
    if region.half_widths.max() <= WIDEST:
        return [region]
    is_low = region.scaled(points)[:, region.half_widths.argmax()] < 1e-9
    return regions_round(points[is_low]) + regions_round(points[~is_low])


class Polynomial:
    """The interpolation of H(k) over a region, from its values at the `nodes`.

    It takes far fewer nodes if it is for the levels alone, and need not give velocities.
    """

    def __init__(self, region: Region, tolerance: float, has_velocities: bool = True) -> None:
        self.region = region
        powers = np.indices((len(NODES),) * 3).reshape(3, -1).T
        # Chebyshev's polynomials show that each power beyond the first counts half.
        sizes = TERM_EV * np.prod(region.half_widths**powers / 2.0 ** (powers - 1).clip(0), axis=1)
        slopes = sizes * (powers / region.half_widths).max(axis=1)
        is_square = (powers.max(axis=1) == 2) & (powers.sum(axis=1) == 2)
        is_needed = (sizes > tolerance / 10) | (slopes > VELOCITY_EV) | is_square
        if not has_velocities:
            # The kinetic energy has no mixed terms, and the potential's are ten times smaller.
            is_kinetic = (powers.sum(axis=1) == powers.max(axis=1)) & (powers.max(axis=1) <= 2)
            is_needed = np.where(is_kinetic, sizes, sizes / 10) > tolerance / 10
        self._powers = powers[is_needed]
        self.nodes: Reals = region.centre + NODES[self._powers] * region.half_widths @ region.axes
        self._from_nodes = np.linalg.inv(
            (NODES[self._powers][:, None] ** self._powers).prod(axis=2)
        )

    def weights(self, k: Reals) -> Reals:
        """The weight of each node at this k."""
        return (self.region.scaled(k) ** self._powers).prod(axis=1) @ self._from_nodes

    def slopes(self, k: Reals, directions: Reals) -> Reals:
        """The derivatives of those weights along some directions, as [direction, node]."""
        step = 1e-6
        return np.array([self.weights(k + x) - self.weights(k - x) for x in step * directions]) / (
            2 * step
        )
