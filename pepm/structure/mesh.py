"""Meshes through Γ, over the whole zone or over a patch round Γ, and their tetrahedra."""

import itertools
from collections import Counter
from functools import cached_property, partial
from typing import Any

import numpy as np

from pepm.arrays import Booleans, Integers, Reals
from pepm.errors import InputError
from pepm.structure.stack import Stack
from pepm.structure.supercell import Structure
from pepm.structure.symmetry import Symmetry


class Mesh:
    """An even grid of k-points that passes through Γ.

    `points` are those to be solved, and `images` names one of them for each node of the grid. A
    patch spans ±`extent` along x and y. Along z it does so in a bulk crystal, and otherwise covers
    the whole zone. With `reduce`, the `group` and time reversal leave one point of each star.
    """

    def __init__(
        self,
        divisions: list[int] | Integers,
        extent: float | None,
        stack: Structure,
        group: Symmetry,
        reduce: bool,
    ) -> None:
        self.with_divisions = partial(Mesh, extent=extent, stack=stack, group=group, reduce=reduce)
        self.divisions = np.array(divisions)
        self.extent = extent
        self._is_bulk = stack.is_bulk
        reciprocal = np.linalg.inv(stack.cell).T
        self._is_open: Booleans = np.array([True, True, self._is_bulk]) & (extent is not None)
        if (self.divisions[self._is_open] % 2).any():
            raise InputError("with an extent, the mesh needs even divisions to pass through Γ.")
        spans = np.diag([2 * extent] * 3) if extent else reciprocal
        spans[2] = spans[2] if self._is_open[2] else reciprocal[2]
        self._steps = spans / self.divisions[:, None]
        self.node_weight = abs(np.linalg.det(self._steps) / np.linalg.det(reciprocal))

        maps = self._steps @ group.rotations.swapaxes(1, 2) @ np.linalg.inv(self._steps)
        keeps_the_grid = np.abs(maps - maps.round()).max(axis=(1, 2)) < 1e-7
        self._maps = np.vstack(
            [sign * maps[keeps_the_grid].round().astype(int) for sign in (1, -1)]
        )
        self.symmetry = group.only(keeps_the_grid) if reduce else Symmetry.none(stack)

        self._shape = tuple(self.divisions + self._is_open)
        self._centre = self.divisions // 2 * self._is_open
        nodes = np.indices(self._shape).reshape(3, -1).T - self._centre
        lowest = np.arange(len(nodes))
        for each in self._maps if reduce else ():
            lowest = np.minimum(lowest, self._number(nodes @ each + self._centre))
        chosen, self.images = np.unique(lowest, return_inverse=True)
        at_an_end = self._is_open & (np.abs(nodes) == self._centre)
        self.weights: Any = np.bincount(self.images, self.node_weight / 2 ** at_an_end.sum(axis=1))
        self.on_the_rim: Booleans = at_an_end[chosen].any(axis=1)
        self.points = _nearest_to_gamma(
            nodes[chosen] @ self._steps, spans * ~self._is_open[:, None]
        )

    def _number(self, nodes: Integers) -> Integers:
        return np.ravel_multi_index(tuple(np.moveaxis(nodes, -1, 0)), self._shape, mode="wrap")

    @property
    def column_weight(self) -> float:
        """The share of the zone that one node has; or in a stack, all nodes of one k∥."""
        return self.node_weight * (1 if self._is_bulk else self.divisions[2])

    @cached_property
    def tetrahedra(self) -> tuple[Integers, Reals]:
        """The points at the corners of each distinct tetrahedron, and its share of the zone."""
        cells = np.indices(tuple(self.divisions)).reshape(3, -1).T
        shapes = self._shapes()
        corners = np.vstack(
            [np.sort(self.images[self._number(cells[:, None] + shape)]) for shape in shapes]
        )
        weights = np.repeat(list(shapes.values()), len(cells)) * self.node_weight / shapes.total()
        first, second = (
            np.unique(pair @ [len(self.points), 1], return_inverse=True)[1]
            for pair in (corners[:, :2], corners[:, 2:])
        )
        _, kept, kind = np.unique(first * len(corners) + second, True, True)
        return corners[kept], np.bincount(kind, weights).astype(float)

    def _shapes(self) -> Counter[tuple[tuple[int, ...], ...]]:
        """Six round a cell's shortest diagonal, and their images, so that no axis is favoured."""
        signs = np.array([[1, 1, 1], [-1, 1, 1], [1, -1, 1], [1, 1, -1]])
        best = signs[np.linalg.norm(signs @ self._steps, axis=1).round(12).argmin()]
        shapes: Counter[tuple[tuple[int, ...], ...]] = Counter()
        for edges, each in itertools.product(itertools.permutations(np.diag(best)), self._maps):
            corners = np.cumsum([0 * best, *edges], axis=0) @ each
            shapes[tuple(sorted(map(tuple, corners - corners.min(axis=0))))] += 1
        return shapes


def _nearest_to_gamma(points: Reals, periods: Reals) -> Reals:
    """Ties are broken alike for a whole star, since a `g_max` basis tells K from U."""

    def distance(k: Reals) -> Reals:
        return (k**2).sum(axis=1) - 1e-8 * (k**4).sum(axis=1) - 1e-11 * k[:, 2] ** 2

    nearest = points.copy()
    for step in itertools.product((0, 1, -1), (0, 1, -1), (0, 1, -1, 2)):
        image = points - step @ periods
        closer = distance(image) < distance(nearest) - 1e-14
        nearest[closer] = image[closer]
    return np.round(nearest, 14) + 0.0


def points_outside(stack: Stack, extent: float | None) -> tuple[Reals, Reals]:
    """Points on the rim of a patch, and the X, Δ and L valleys beyond it. The whole zone has
    neither.
    """
    if extent is None:
        return np.zeros((0, 3)), np.zeros((0, 3))
    top = 1 / (stack.monolayers * stack.stretch)
    rim = np.array([[1, 0, 0], [1, 1, 0], [1, -1, 0]])  # holes are heaviest towards the corners
    valleys = np.array([[1, 0, 0], [0.85, 0, 0], [0.5, 0.5, 0], [0.5, -0.5, 0]])
    if stack.monolayers == 1:
        along_z = [[0, 0, top], [0, 0, 0.85 * top], [0.5, 0.5, top / 2]]
        return extent * np.vstack([rim, [[0, 0, 1], [1, 1, 1]]]), np.vstack([valleys[:2], along_z])
    # These valleys are heavy along z, so a long period leaves them flat.
    heights = [0, top] if stack.monolayers <= 12 else [0]
    return extent * rim, np.vstack([valleys + np.array([0, 0, z]) for z in heights])
