"""The keys and the materials' constants that `[scattering]` and `[cascade]` share."""

import numpy as np
from pydantic import Field

from pepm.arrays import Reals
from pepm.documents import Table
from pepm.electrostatics.grid import NodeGrid
from pepm.errors import InputError
from pepm.intersubband.rates import Scatterers
from pepm.materials.permittivity import FREQUENCIES, Permittivity
from pepm.materials.scattering import alloy_variance, has_scattering_constants, phonon_energy
from pepm.structure.stack import Stack
from pepm.system import System
from pepm.units import thermal_energy


class ScatteringInput(Table):
    """The keys of `[scattering]`."""

    electron_temperature_k: float | None = Field(default=None, ge=0, le=2000)
    interface_height: float = Field(default=1.2, ge=0, le=10)
    interface_length: float = Field(default=90.0, ge=1, le=1000)
    alloy_potential_ev: float | None = Field(default=None, ge=0, le=5)
    phonon_ev: float | None = Field(default=None, ge=0.005, le=0.2)


def check_materials(name: str, system: System) -> None:
    """Refuse a stack whose electrons do not scatter as those of Γ in a III-V crystal do."""
    if system.stack.is_bulk:
        raise InputError(f"{name}: a bulk crystal has no subbands. Give wells and barriers.")
    for material in system.stack.layering.materials:
        if not has_scattering_constants(material):
            raise InputError(
                f"{name}: this is for III-V materials, and not for {material.name}. Remove it."
            )


def scatterers_of(table: ScatteringInput, system: System, stack: Stack, edges: Reals) -> Scatterers:
    """Those of a stack whose layers have these `edges` at Γ, as [layer, its start and end].

    The phonon is that of the deepest well's material.
    """
    layer, face = np.unravel_index(edges.argmin(), edges.shape)
    well = stack.layers[layer].faces[face]
    static, optical = (Permittivity().of(well, x) for x in FREQUENCIES)
    variances = [
        [alloy_variance(x, table.alloy_potential_ev) for x in y.faces] for y in stack.layers
    ]
    grid = NodeGrid(stack)
    on_nodes = grid.to_nodes(grid.site_width * grid.on_sites(np.array(variances))) / grid.step
    offsets = edges[:, 0] - np.roll(edges[:, 1], 1)
    offsets[0] *= not system.well  # a single well's barriers do not meet
    own = table.electron_temperature_k
    return Scatterers(
        phonon=table.phonon_ev or phonon_energy(well),
        polarity=1 / optical - 1 / static,
        lattice_thermal=thermal_energy(system.temperature_k),
        electron_thermal=thermal_energy(system.temperature_k, own),
        interfaces=stack.boundaries[:-1],
        offsets=offsets,
        roughness_height=table.interface_height,
        roughness_length=table.interface_length,
        alloy=stack.lattice_constant**3 / 4 * on_nodes,
    )
