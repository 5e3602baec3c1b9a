"""From the `[structure]` table to a supercell."""

from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from pepm.errors import InputError, located
from pepm.io.schema import RunInput
from pepm.io.structure_files import read_atoms, table_of
from pepm.io.structure_schema import StructureInput
from pepm.materials.catalogue import require_compounds
from pepm.materials.material import ANIONS, CATIONS, ELEMENTS, Material
from pepm.materials.parameter_set import ParameterSet
from pepm.structure.disorder import Disorder
from pepm.structure.keating import relax
from pepm.structure.layering import Layer, Layering, repeated
from pepm.structure.repeats import repeat
from pepm.structure.stack import Stack
from pepm.structure.strain import Film, film_of, grow
from pepm.structure.supercell import MAX_ATOMS, Supercell
from pepm.workflow.structures import require_curves

MOST_STRETCH = 0.2  # of a bond
UNSTRAINED = 1e-3  # a bond that is stretched less counts as such in tight binding


@dataclass(frozen=True, eq=False)
class Specimen:
    """A supercell as it was built."""

    built: Supercell
    parameters: ParameterSet
    relaxes: bool
    name: str
    warnings: tuple[str, ...] = ()

    @cached_property
    def relaxed(self) -> Supercell:
        return relax(self.built, self.parameters)


def read_listed(given: RunInput, folder: Path) -> tuple[RunInput, Supercell | None]:
    """The atoms that the input lists, and the input with the checksum of their file."""
    from pepm.structure.network import connect

    structure = given.structure
    if not structure.is_listed:
        return given, None
    with located(_key(structure)):
        if structure.atoms:
            table = structure.atoms.model_dump()
        else:
            atoms, digest = read_atoms(folder / Path(structure.file or "").expanduser())
            if structure.sha256 not in (None, digest):
                raise InputError("it is not the file that structure.sha256 is of. Remove that key.")
            structure, table = structure.model_copy(update={"sha256": digest}), table_of(atoms)
        if len(table["symbols"]) != len(table["positions"]):
            raise InputError("give as many positions as symbols.")
        symbols = [name.strip().capitalize() for name in table["symbols"]]
        cell = connect(symbols, np.array(table["positions"]), np.array(table["cell"]))
    return given.model_copy(update={"structure": structure}), cell


def mean_material(cell: Supercell) -> Material:
    means = {name: float(x.mean()) for name, x in cell.bonding.occupants.items()}
    sites = []
    for others in (ANIONS, CATIONS):
        names = [name for name in ELEMENTS if name in means and name not in others]
        total = sum(means[name] for name in names)
        sites.append(tuple((name, means[name] / total) for name in names))
    return Material(*sites)


def of_listed(
    cell: Supercell, given: StructureInput, parameters: ParameterSet
) -> tuple[Stack, Specimen]:
    """With a stack of its virtual crystal, which is as long as its third lattice vector."""
    material = mean_material(cell)
    with located(_key(given)):
        elements = cell.bonding.elements
        for compound, share in cell.bonding.atom_shares().items():
            with located(cell.name_of(share.argmax())):
                require_compounds(parameters, [compound])
        require_compounds(parameters, material.compounds)
        layering = Layering((Layer(material, 2 * int(2 * np.linalg.norm(cell.cell[2]) + 1.5)),))
        strain = cell.lattice_constant / film_of(material, parameters).relaxed_lattice_constant - 1
        stack = grow(layering, parameters, cell.lattice_constant, strain * (abs(strain) > 1e-12))
        name = "".join(f"{x}{elements.count(x)}" for x in ELEMENTS if x in cell.bonding.occupants)
        return stack, _checked(Specimen(cell, parameters, bool(given.relax), name))


def _key(given: StructureInput) -> str:
    return "structure.atoms" if given.atoms else f"structure.file: {given.file}"


def of_stack(
    stack: Stack, given: StructureInput, parameters: ParameterSet
) -> tuple[Stack, Specimen]:
    """With cubes, the stack grows to their height."""
    name, lateral, key = stack.formula, given.lateral, "structure"
    if repeats := given.cubes or lateral:
        name, key = (
            f"{name} {'x'.join(map(str, repeats))}",
            f"structure.{'cubes' if given.cubes else 'lateral'}",
        )
    with located(key):
        if given.cubes and not stack.is_bulk:
            raise InputError("these repeat a bulk crystal. For a stack, give lateral = [nx, ny].")
        atoms = (
            8 * np.prod(given.cubes, dtype=float)
            if given.cubes
            else 4.0 * stack.monolayers * np.prod(lateral or 0.5)
        )
        if atoms > MAX_ATOMS:
            raise InputError(f"{atoms:,.0f} atoms are past the limit of {MAX_ATOMS:,}. Give fewer.")
        if given.cubes:
            lateral, layer = given.cubes[:2], replace(stack.layers[0], planes=4 * given.cubes[2])
            layering = replace(stack.layering, layers=tuple(repeated([layer], 1)))
            stack = grow(layering, parameters, stack.lattice_constant, stack.imposed_growth_strain)
        length = given.roughness_length / stack.lattice_constant
        blurs = given.roughness_monolayers, length, given.intermixing_monolayers
        disorder = Disorder(given.seed, given.alloy == "random", *blurs)
        if (disorder.roughness or disorder.intermixing) and len(stack.layers) == 1:
            raise InputError("one layer has no interface to be rough or intermixed. Give a stack.")
        cell = repeat(stack, lateral, disorder)
        if disorder.is_random and not set(cell.bonding.occupants) <= set(ELEMENTS):
            raise InputError(
                f"{parameters.name} has this alloy only as a virtual crystal. Use another set."
            )
        require_compounds(parameters, cell.bonding.bond_shares)
        relaxes = bool(disorder) if given.relax is None else given.relax
        return stack, _checked(Specimen(cell, parameters, relaxes, name, _rounding(stack, cell)))


def _rounding(stack: Stack, cell: Supercell) -> tuple[str, ...]:
    """Where whole atoms cannot make the composition that was asked for."""
    layering, wrong = stack.layering, []
    for name in sorted(set().union(*layering.sites)):
        shares = [x[name][parity::2].sum() for parity, x in enumerate(layering.sites) if name in x]
        asked, found = (
            sum(shares) * cell.atoms / layering.planes,
            np.sum(cell.bonding.occupants.get(name, 0)),
        )
        if abs(found - asked) > 1e-3:
            wrong.append(f"{found:.0f} {name} in place of {asked:.6g}")
    if not wrong:
        return ()
    return (f"whole atoms make this cell {mean_material(cell).name}: it has {', '.join(wrong)}.",)


def _checked(specimen: Specimen) -> Specimen:
    parameters, shares = specimen.parameters, specimen.built.bonding.bond_shares
    require_curves(parameters, list(shares))
    cell = specimen.built.with_set(parameters)
    stretches = np.abs(cell.stretches - 1).max(axis=1)
    if (most := stretches.max()) > MOST_STRETCH:
        raise InputError(
            f"a bond of {cell.name_of(stretches.argmax())} is strained by {most:.0%}, "
            f"past the limit of {MOST_STRETCH:.0%}. Check the materials and the lengths."
        )
    bonds = cell.bonds / np.linalg.norm(cell.bonds, axis=2, keepdims=True)
    most = max(most, np.abs(bonds @ bonds.swapaxes(1, 2) + (1 - 4 * np.eye(4)) / 3).max() / 2)
    relaxes, warnings = specimen.relaxes and most > 1e-9, specimen.warnings
    if relaxes:
        with located("to relax the atoms"):
            Film(shares, parameters).mean("c11_gpa")
    if parameters.basis.orbitals and most > UNSTRAINED:
        warnings += (
            f"{parameters.name} has no law for strain, and this cell has up to {most:.1%}. Its "
            "bonds keep the integrals of unstrained ones.",
        )
    return replace(specimen, built=cell, relaxes=relaxes, warnings=warnings)
