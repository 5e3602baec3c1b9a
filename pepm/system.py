"""The physical system of one calculation: its structure, its Hamiltonian and its k-points."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pepm.arrays import Integers, Reals
from pepm.electrostatics.equilibrium import Equilibrium
from pepm.hamiltonian.basis import Sphere
from pepm.hamiltonian.cells.folded import CellModel
from pepm.hamiltonian.cells.plane_waves import PlaneWaveModel
from pepm.hamiltonian.cells.tight_binding import TightBindingModel
from pepm.hamiltonian.choice import AnyModel
from pepm.hamiltonian.model import OtherPeriod
from pepm.hamiltonian.physics import Physics
from pepm.hamiltonian.potentials import OnNodes, Potential, Sawtooth, superposed
from pepm.hamiltonian.stack_model import StackModel
from pepm.layered.layout import WellLayout
from pepm.materials.permittivity import Frequency, Permittivity
from pepm.parallel.communicator import SERIAL, Communicator
from pepm.solvers.states import Request
from pepm.structure.disorder import Disorder
from pepm.structure.fractions import remainder
from pepm.structure.kpoints import KPoints
from pepm.structure.layering import spelt
from pepm.structure.mesh import Mesh
from pepm.structure.prepared import PreparedCell
from pepm.structure.repeats import repeat
from pepm.structure.stack import VALENCE_BANDS, Stack
from pepm.structure.supercell import Structure, Supercell


@dataclass(frozen=True, kw_only=True)
class System:
    """What is to be solved, in the terms of physics. It holds nothing of the input's text."""

    # The layers. In a supercell every alloy is virtual here. A well has a little of each barrier.
    stack: Stack
    prepared: PreparedCell | None  # of a supercell, and of anything in tight binding
    physics: Physics
    temperature_k: float
    kpoints: KPoints
    mesh: Mesh | None  # if the k-points form one
    basis_sizes: Integers  # the plane waves or orbitals at each k-point
    request: Request  # the states that are reported
    method: str  # as it was asked for, so perhaps "auto"
    field: Sawtooth | None = None
    well: WellLayout | None = None
    further: "System | None" = None  # for a period that is not whole: the further whole one
    permittivity: Permittivity
    equilibrium: Equilibrium | None = None  # once the charges are self-consistent
    bending: OnNodes | None = None  # their potential; a well has it in its layout

    def bent_by(self, equilibrium: Equilibrium) -> dict[str, Any]:
        """The fields that change when these charges bend the bands."""
        if self.well:
            well = replace(self.well, bending=(equilibrium.z, equilibrium.bending))
            return {"equilibrium": equilibrium, "well": well}
        bending = OnNodes(equilibrium.bending, self.stack.period)
        further = self.further
        if further:
            own = OnNodes(equilibrium.further_bending, further.stack.period)
            further = replace(further, bending=own)
        return {"equilibrium": equilibrium, "bending": bending, "further": further}

    @property
    def potential(self) -> Potential | None:
        """All that acts on a period besides its atoms: the applied field, and any charges."""
        return superposed(self.field, self.bending)

    @property
    def has_leads(self) -> bool:
        """Whether the layers lie between two leads."""
        return self.well is not None and self.well.has_leads

    @property
    def further_weight(self) -> float:
        """The share that the further period has in the levels."""
        return abs(remainder(self.stack.layers))

    def permittivities(self, stack: Stack, frequency: Frequency = "static") -> Reals:
        """Those of a stack of these materials, as [layer, its start and end]."""
        return np.array(
            [[self.permittivity.of(x, frequency) for x in y.faces] for y in stack.layers]
        )

    @property
    def sphere(self) -> Sphere:
        """The shape of the plane-wave basis."""
        return Sphere.of(self.physics.rule, self.stack)

    @property
    def structure(self) -> Structure:
        """The atoms that repeat, before any relaxation."""
        return structure_of(self.stack, self.prepared)

    @property
    def height_scale(self) -> float:
        """The cell's period over the stack's. It differs from 1 only for listed atoms."""
        return self.structure.period / self.stack.period

    @property
    def the_mesh(self) -> Mesh:
        """The mesh of a system that is known to have one."""
        assert self.mesh
        return self.mesh

    @property
    def is_patch(self) -> bool:
        """Whether the k-points are a mesh that covers only a patch round Γ."""
        return self.mesh is not None and self.mesh.extent is not None

    @property
    def formula(self) -> str:
        """The structure's name. A well has its barriers round it, as in AlSb|(InAs)7|AlSb."""
        if not self.well:
            return self.prepared.name if self.prepared else self.stack.formula
        first, *inner, last = self.stack.layers
        return f"{first.name}|{spelt(inner)}|{last.name}"

    @property
    def thickness(self) -> float:
        """The period, or the distance between a single well's barriers, in Å."""
        return self.well.thickness if self.well else self.stack.period

    @property
    def volume(self) -> float:
        """The volume of the cell, or of a well without its barriers, in Å³."""
        return self.structure.volume * (self.thickness / self.stack.period)

    @property
    def filled(self) -> int:
        """The number of valence bands."""
        return VALENCE_BANDS * self.physics.spins * len(self.structure.positions) // 2

    @property
    def most_bands(self) -> tuple[int, int]:
        """The numbers of valence and of conduction bands that every k-point has."""
        return self.filled, self.physics.spins * int(self.basis_sizes.min()) - self.filled

    @property
    def reported_states(self) -> int:
        """The number of states that are reported at each k-point."""
        return self.request.valence + self.request.conduction

    def rows_with_barriers(self, monolayers: int) -> float:
        """About how many rows H has, if any single well has so much more of each barrier."""
        growth = 1 + 2 * monolayers / self.stack.monolayers if self.well else 1
        return growth * self.physics.spins * float(self.basis_sizes.max())

    def basis_sizes_with(self, stack: Stack) -> Integers:
        """The basis sizes once a well's barriers have grown into this stack.

        A well that is matched has those of a bulk crystal. Any other system keeps its own.
        """
        if not self.well or self.physics.is_tight_binding:
            return self.basis_sizes
        sphere = Sphere.of(self.physics.rule, stack)
        if self.well.is_matched:
            sphere = sphere.of_one_monolayer()
        return np.fromiter((sphere.rods(k)[2].sum() for k in self.kpoints.points), int)

    def model(self, comm: Communicator = SERIAL) -> AnyModel:
        """The Hamiltonian for all k, shared by the ranks of `comm`. All of them must call it."""
        model: AnyModel
        if self.prepared:
            model = self.cell_model(comm)
        else:
            model = StackModel(self.stack, self.physics, self.potential, comm)
        if self.further:
            model.other_period = OtherPeriod(self.further.model(comm), self.further_weight)
        return model

    @cached_property
    def built_cell(self) -> Supercell:
        """The structure as a supercell, even if it is a plain stack, before any relaxation."""
        if self.prepared:
            return self.prepared.built
        return repeat(self.stack, None, Disorder()).with_set(self.physics.parameters)

    def cell_model(self, comm: Communicator = SERIAL) -> CellModel:
        """Like `model`, but as a supercell even for a plain stack. All ranks must call it."""
        cell = self.built_cell
        if (prepared := self.prepared) and prepared.relaxes:
            cell = comm.on_root(lambda: prepared.relaxed)
        kind = TightBindingModel if self.physics.is_tight_binding else PlaneWaveModel
        return kind(cell, self.stack, self.physics, self.potential, comm)


def structure_of(stack: Stack, prepared: PreparedCell | None) -> Structure:
    """The supercell if there is a true one, and otherwise the stack."""
    return prepared.built if prepared and prepared.is_supercell else stack
