"""Choosing a parameter set that can do what an input asks, or naming one that could."""

import itertools
from pathlib import Path
from typing import NamedTuple

from pepm.errors import InputError, located, refuse_any
from pepm.hamiltonian.model import Physics
from pepm.hamiltonian.thermal import at_temperature, expanded
from pepm.io.schema import ModelInput, RunInput
from pepm.io.structure_schema import StructureInput
from pepm.materials.catalogue import SHIPPED, find_set, shipped_set
from pepm.materials.material import parse_material
from pepm.materials.parameter_set import BasisRule, ParameterSet
from pepm.structure.layering import Layer
from pepm.structure.stack import Stack
from pepm.structure.supercell import Supercell
from pepm.units import reciprocal_unit
from pepm.wells.complex_bands import obstacle
from pepm.workflow.structures import build_stack, read_layers, require_curves, require_gradients
from pepm.workflow.supercells import Specimen, mean_material, of_listed, of_stack
from pepm.workflow.well_input import well_stack

SMALLEST_RADIUS = 2.3  # 2π/a; a smaller sphere may hold no conduction band at some k


class Choice(NamedTuple):
    stack: Stack
    specimen: Specimen | None  # for a supercell, and for anything in tight binding
    physics: Physics


def choose_physics(given: RunInput, folder: Path, listed: Supercell | None) -> Choice:
    """With no set named, the first shipped one that can; those fitted the way asked for lead."""
    if given.model.parameters is None:
        layers = [Layer(mean_material(listed), 2)] if listed else read_layers(given.structure)[1]
        materials = {face for layer in layers for face in layer.faces}
        with located("structure.barriers"):
            materials |= set(map(parse_material, given.structure.barriers or []))

        def drawbacks(each: ParameterSet) -> tuple[int, bool]:
            compounds = {name for face in materials for name in each.resolve(face).compounds}
            other_way = given.model.spin_orbit not in (None, each.spin_orbit)
            return len(compounds - set(each.materials)), other_way

        first, *others = sorted(map(shipped_set, SHIPPED), key=drawbacks)
    else:
        with located("model.parameters"):
            first = find_set(given.model.parameters, folder)
        others = []
    try:
        return _with_set(given, first, listed)
    except InputError as error:
        refusal = str(error)
    able = {}
    for each in others or map(shipped_set, SHIPPED):
        try:
            able[each.name] = _with_set(given, each, listed)
        except InputError:
            continue
    if able and others:
        return next(iter(able.values()))
    raise InputError(refusal + (f" These sets can do this: {', '.join(able)}." if able else ""))


def _structure(
    given: RunInput, parameters: ParameterSet, listed: Supercell | None
) -> tuple[Stack, Specimen | None]:
    structure, is_tight_binding = given.structure, bool(parameters.basis.orbitals)
    if is_tight_binding:
        keys = {
            "structure.barriers": structure.barriers,
            "model.g_max": given.model.g_max,
            "model.cutoff_ry": given.model.cutoff_ry,
        }
        refuse_any(
            keys, f"this is for plane waves, and {parameters.name} is tight binding. Remove it."
        )
    if listed:
        return of_listed(listed, structure, parameters)
    if structure.barriers:
        return well_stack(given, parameters), None
    stack = build_stack(structure, given.model.interface, parameters)
    if is_tight_binding and stack.is_strained:
        raise InputError(
            f"structure: {parameters.name} has no law for strain. Leave the layers unstrained."
        )
    if is_tight_binding or structure.is_supercell:
        return of_stack(stack, structure, parameters)
    if given.unfold:
        with located("unfold"):
            require_curves(parameters, list(stack.layering.own_shares))
    return stack, None


def _with_set(given: RunInput, parameters: ParameterSet, listed: Supercell | None) -> Choice:
    kelvin = given.model.temperature_k
    stack, specimen = _structure(given, expanded(parameters, kelvin), listed)
    compounds = list(
        stack.layering.atom_shares() | (specimen.built.bonding.bond_shares if specimen else {})
    )
    if kelvin:
        with located("model.temperature_k"):
            parameters = at_temperature(
                parameters, kelvin, sorted({*compounds, *stack.layering.own_shares})
            )
    spin_orbit = parameters.spin_orbit if given.model.spin_orbit is None else given.model.spin_orbit
    for name in compounds if spin_orbit else ():
        if not parameters.materials[name].has_spin_orbit:
            raise InputError(
                f"model.spin_orbit: {parameters.name} has no spin-orbit term for {name}. "
                "Set it to false."
            )
    if given.analysis.deformation_potentials:
        with located("analysis.deformation_potentials"):
            require_gradients(parameters, compounds)
    physics = Physics(parameters, _basis_rule(given.model, parameters, stack), spin_orbit)
    if given.complex_bands and (
        reason := obstacle(parameters.atoms_of(compounds), spin_orbit, bool(physics.rule.g_max))
    ):
        raise InputError(
            f"complex_bands: {parameters.name} has {reason}, so H is no polynomial in k_z. Use a "
            "local set with a fixed basis, which model.g_max gives."
        )
    return Choice(stack, specimen, physics)


def _basis_rule(given: ModelInput, parameters: ParameterSet, stack: Stack) -> BasisRule:
    rule = parameters.basis
    if given.cutoff_ry:
        rule = BasisRule(cutoff_ry=given.cutoff_ry, taper_from=rule.taper_from)
    elif given.g_max:
        rule = BasisRule(g_max=given.g_max)
    if not rule.orbitals:
        require_a_gap(rule, stack.lattice_constant, "model")
    return rule


def require_a_gap(rule: BasisRule, lattice_constant: float, table: str) -> None:
    cutoff = (SMALLEST_RADIUS * reciprocal_unit(lattice_constant)) ** 2
    key, least = ("g_max", SMALLEST_RADIUS) if rule.g_max else ("cutoff_ry", cutoff)
    if getattr(rule, key) < least:
        raise InputError(
            f"{table}.{key}: too few plane waves to hold a gap. Give at least {least + 0.049:.1f}."
        )


def physics_warnings(physics: Physics, stack: Stack, structure: StructureInput) -> tuple[str, ...]:
    """How a run departs from the way that its set was fitted."""
    parameters, warnings = physics.parameters, []
    if physics.rule != parameters.basis:
        warnings.append(
            f"{parameters.name} was fitted with {parameters.basis}, and its levels shift in any "
            f"other basis. This run uses {physics.rule}."
        )
    if physics.spin_orbit != parameters.spin_orbit:
        warnings.append(
            f"{parameters.name} was fitted {'with' if parameters.spin_orbit else 'without'} "
            f"spin-orbit coupling, so this run's gaps are off by about Δ0/3. "
            f"{parameters.spin_orbit_note}".strip()
        )
    is_mixed = any(len(material.compounds) > 1 for material in stack.layering.materials)
    if structure.is_listed or structure.alloy == "random":
        if parameters.bowing and is_mixed:
            warnings.append(
                f"{parameters.name} was fitted to virtual alloys only, so the gap of one with real "
                "atoms may be off by 0.15 eV."
            )
    elif parameters.bowing and (unknown := _without_bowing(parameters, stack)):
        warnings.append(
            f"{parameters.name} has no bowing for {', '.join(unknown)}, so the gaps of that alloy "
            "are those of a plain mixture of potentials, which may be off by some 0.1 eV."
        )
    if parameters.fit and not parameters.fit.converged:
        warnings.append(f"{parameters.name} comes from a fit that stalled or missed its targets.")
    return tuple(warnings)


def _without_bowing(parameters: ParameterSet, stack: Stack) -> list[str]:
    """The pairs of compounds with a common element that are mixed on some plane."""
    shares = stack.layering.own_shares
    return [
        f"{first}/{second}"
        for first, second in itertools.combinations(sorted(shares), 2)
        if parse_material(first).elements & parse_material(second).elements
        and (shares[first] * shares[second]).any()
        and f"{first}/{second}" not in parameters.bowing
    ]
