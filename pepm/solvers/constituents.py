"""The few bulk materials that stand for a stack in the two-level solver."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from pepm.arrays import Reals
from pepm.hamiltonian.stack_model import StackHamiltonian, StackModel
from pepm.hamiltonian.warp import Frame, Warp
from pepm.materials.material import Material
from pepm.structure.strain import bulk_in

MAX_CONSTITUENTS = 4


@dataclass(frozen=True)
class Constituent:
    """One bulk material of a stack, strained as it is there."""

    model: StackModel  # of the bulk crystal
    wide: StackModel  # the same, with tables that reach as far as the flat basis
    offset: float
    stretch: float  # relative to the stack's
    lowest_shift: float  # that a field gives to it anywhere in the stack, eV
    highest_shift: float


class SetUpCache:
    """What the solver keeps of a model from one k-point to the next."""

    def __init__(self, model: StackModel) -> None:
        stack = model.stack
        physics = model.physics
        chosen = representatives(stack.layering.materials)
        crystals = {bulk: bulk_in(stack, bulk, physics.parameters) for bulk in chosen.values()}
        stretches = {bulk: crystal.stretch / stack.stretch for bulk, crystal in crystals.items()}
        self.warp = None if stack.is_even else Warp(model, list(stretches.values()))
        self.flat_sphere = self.warp.sphere if self.warp else model.sphere

        shifts: dict[Material, list[float]] = {bulk: [] for bulk in crystals}
        on_planes = model.potential(stack.heights) if model.potential else 0 * stack.heights
        on_each_plane = np.zeros((stack.layering.planes, len(crystals)))
        for layer, start in zip(stack.layers, stack.layering.starts, strict=False):
            planes = np.arange(start, start + max(layer.planes, 1)) % len(on_planes)
            here = on_planes[planes]
            for face, half in zip(layer.faces, np.array_split(planes, 2), strict=True):
                on_each_plane[half] = np.eye(len(crystals))[list(crystals).index(chosen[face])]
            for face in layer.faces:
                shifts[chosen[face]] += [here.min(), here.max()]
        # Each constituent's share of each monolayer.
        self.shares: Reals = (on_each_plane[::2] + on_each_plane[1::2]) / 2
        self.constituents = []
        for bulk, crystal in crystals.items():
            wide = StackModel(crystal, physics, sphere=self.flat_sphere.of_one_monolayer())
            own = StackModel(crystal, physics)
            extremes = min(shifts[bulk]), max(shifts[bulk])
            self.constituents.append(
                Constituent(own, wide, model.offset, stretches[bulk], *extremes)
            )

    def frame(self, exact: StackHamiltonian) -> Frame:
        """The flat Hamiltonian that goes with this exact one, and the maps between them."""
        return self.warp.at(exact) if self.warp else Frame(exact)


_SET_UPS: "WeakKeyDictionary[StackModel, SetUpCache]" = WeakKeyDictionary()


def set_up_for(model: StackModel) -> SetUpCache:
    """The cache of a model. It is made at the first call, and lives as long as the model."""
    if model not in _SET_UPS:
        _SET_UPS[model] = SetUpCache(model)
    return _SET_UPS[model]


def representatives(materials: list[Material]) -> dict[Material, Material]:
    """For each material, the nearest of the few that lie furthest apart in composition."""
    shares = [material.compounds for material in materials]
    compounds = sorted(set().union(*shares))
    points = np.array([[share.get(name, 0) for name in compounds] for share in shares])
    chosen = [int(np.linalg.norm(points - points.mean(axis=0), axis=1).argmax())]
    while True:
        distances = np.linalg.norm(points[:, None] - points[chosen], axis=2)
        if len(chosen) == MAX_CONSTITUENTS or not distances.min(axis=1).any():
            nearest = [materials[chosen[index]] for index in distances.argmin(axis=1)]
            return dict(zip(materials, nearest, strict=True))
        chosen.append(int(distances.min(axis=1).argmax()))
