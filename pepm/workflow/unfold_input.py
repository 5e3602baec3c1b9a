"""The bulk wave vectors that `[unfold]` asks for."""

from dataclasses import replace

import numpy as np

from pepm.arrays import Reals
from pepm.hamiltonian.model import Physics
from pepm.io.schema import RunInput
from pepm.structure.kpoints import KPoints, along_path, from_list, named_point
from pepm.structure.stack import Stack
from pepm.structure.strain import crystal
from pepm.structure.supercell import Structure, Supercell

PATH_POINTS = 21
_X_FIRST = [1, 0, 2]  # X lies along x here, as does the long side of the usual cell


def unfolded_points(
    given: RunInput, structure: Structure, stack: Stack, physics: Physics
) -> KPoints | None:
    """Named points follow the crystal's own axes, however it is turned or strained."""
    if not (table := given.unfold):
        return None
    axes = np.diag([1, 1, stack.stretch])
    if isinstance(structure, Supercell) and structure.tiling:
        axes = structure.tiling.axes / structure.lattice_constant
    bulk = crystal(stack.layers[0].material, physics.parameters)

    def cartesian(named: Reals) -> Reals:
        return np.round(named[..., _X_FIRST] @ np.linalg.inv(axes).T, 14) + 0.0

    if table.path is not None:
        path = along_path(table.path, table.count or PATH_POINTS, bulk)
        return replace(path, points=cartesian(path.points))
    given_points = table.points or [[0, 0, 0]]
    points = np.array(
        [cartesian(named_point(k, bulk)) if isinstance(k, str) else k for k in given_points], float
    )
    return replace(from_list((points @ axes.T)[:, _X_FIRST], bulk), points=points)
