"""A single well with a stretch of each barrier, and the potentials on it."""

from dataclasses import dataclass, replace

import numpy as np

from pepm.arrays import Reals
from pepm.hamiltonian.choice import AnyModel, model_of
from pepm.hamiltonian.physics import Physics
from pepm.hamiltonian.potentials import EV_PER_ANGSTROM, Ramps
from pepm.hamiltonian.stack_model import StackModel
from pepm.materials.material import Material
from pepm.states.profile import band_edges
from pepm.structure.stack import Stack
from pepm.structure.strain import bulk_in, grow, side_by_side


@dataclass(frozen=True, eq=False)
class WellLayout:
    """A single well as a finite stack. Its first and its last layer are the barriers."""

    stack: Stack
    physics: Physics
    is_matched: bool  # or else solved as a supercell
    channels: int
    field_kv_per_cm: float
    shifts: dict[Material, float]  # of a material's bands, eV
    # The potential of any charges: heights from the first interface in Å, and its values in eV.
    bending: tuple[Reals, Reals] | None = None
    has_leads: bool = False  # whether waves pass through its ends, so that no state is sought

    def widened(self, monolayers: int, above: int | None = None) -> "WellLayout":
        """The same well with this much more of each barrier, or with so much more `above`."""
        first, *inner, last = self.stack.layers
        first = replace(first, planes=first.planes + 2 * monolayers)
        last = replace(last, planes=last.planes + 2 * (monolayers if above is None else above))
        layering = replace(self.stack.layering, layers=(first, *inner, last))
        place = side_by_side if self.is_matched else grow
        stack = place(layering, self.physics.parameters, self.stack.lattice_constant)
        return replace(self, stack=stack)

    @property
    def thickness(self) -> float:
        """The distance between the barriers, in Å."""
        return float(self.stack.boundaries[-2] - self.stack.boundaries[1])

    @property
    def potential(self) -> Ramps:
        """V(z) of the field, of any band shifts, and of any charges."""
        applied = self._applied
        if self.bending is None:
            return applied
        ends = applied.ends
        z = self.bending[0] + ends[1]
        is_clear = np.abs(z[:, None] - ends).min(axis=1) > 1e-6
        corners = np.union1d(ends, z[is_clear & (z > ends[0]) & (z < ends[-1])])
        pieces = np.column_stack([corners[:-1] + 1e-8, corners[1:] - 1e-8])
        return Ramps(corners, applied(pieces) + np.interp(pieces, z, self.bending[1]))

    @property
    def _applied(self) -> Ramps:
        """The field acts between the barriers, and is 0 midway."""
        ends = self.stack.boundaries
        within = ends.clip(ends[1], ends[-2]) - ends[1] - self.thickness / 2
        field = EV_PER_ANGSTROM * self.field_kv_per_cm * np.column_stack([within[:-1], within[1:]])
        shifts = [[self.shifts.get(face, 0.0) for face in each.faces] for each in self.stack.layers]
        return Ramps(ends, field + shifts)

    @property
    def materials(self) -> list[Material]:
        """The material of each atomic plane."""
        names = [each.material for each in self.stack.layers for _ in range(each.planes)]
        return (
            names[-self.stack.layering.first_plane :]
            + names[-1:] * -self.stack.layering.first_plane
        )

    @property
    def barrier_potentials(self) -> Reals:
        """The constant V in the lower and in the upper barrier, in eV."""
        return self._applied.values[[0, -1], 0] + (self.bending[1][[0, -1]] if self.bending else 0)

    def lowest_other_valley(self) -> float:
        """The lowest bulk edge of the X(x, y) and L valleys, below which they have no state."""
        lowest = self._applied.values.min(axis=1) + (self.bending[1].min() if self.bending else 0)
        layers = zip(self.stack.layers, lowest, strict=True)
        faces = {(face, shift) for layer, shift in layers for face in layer.faces}
        return min(min(band_edges(self.stack, x, self.physics)[3:]) + shift for x, shift in faces)

    def end(self, side: int) -> AnyModel:
        """The bulk crystal of the first layer (`side` 0) or of the last (−1), in any set."""
        material = self.stack.layers[side].material
        return model_of(bulk_in(self.stack, material, self.physics.parameters), self.physics)

    def bulk(self, material: Material) -> StackModel:
        """The model of one material as a bulk crystal, strained as it is in this well."""
        return StackModel(bulk_in(self.stack, material, self.physics.parameters), self.physics)
