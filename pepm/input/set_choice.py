"""Choosing a parameter set that can do what an input asks, or naming one that could."""

from typing import NamedTuple

from pepm.errors import InputError, located, refuse_any
from pepm.hamiltonian.physics import Physics
from pepm.input.listed import Listed, of_listed
from pepm.input.schema import ModelInput, RunInput
from pepm.input.source import Document
from pepm.input.structures import build_stack, read_layers
from pepm.input.supercells import mean_material, of_stack
from pepm.input.wells import well_stack
from pepm.materials.catalogue import DEFAULTS, SHIPPED, find_set, shipped_set
from pepm.materials.material import parse_material
from pepm.materials.parameter_set import BasisRule, ParameterSet
from pepm.structure.layering import Layer
from pepm.structure.prepared import PreparedCell
from pepm.structure.stack import Stack
from pepm.units import reciprocal_unit

SMALLEST_RADIUS = 2.3  # 2π/a; a smaller sphere may hold no conduction band at some k


class Choice(NamedTuple):
    """A parameter set that can do what is asked, and the structure as that set has it."""

    stack: Stack
    prepared: PreparedCell | None  # for a supercell, and for anything in tight binding
    physics: Physics  # at the run's temperature, and as yet without its correction
    cold: ParameterSet  # as it is given, at 0 K


def choose_physics(given: RunInput, document: Document, listed: Listed | None) -> Choice:
    """The set that the input names, or else the first shipped one that can do what it asks.

    Sets that were fitted with the run's choice of spin-orbit are tried first.
    """
    if given.model.parameters is None:
        layers = (
            [Layer(mean_material(listed.cell), 2)] if listed else read_layers(given.structure)[1]
        )
        materials = {face for layer in layers for face in layer.faces}
        with located(given.structure.ends_key):
            materials |= set(map(parse_material, given.structure.ends))

        def drawbacks(each: ParameterSet) -> tuple[int, bool]:
            compounds = {name for face in materials for name in each.resolve(face).compounds}
            other_way = given.model.spin_orbit not in (None, each.spin_orbit)
            return len(compounds - set(each.materials)), other_way

        names = [name for name in SHIPPED if not (document.with_first_sets and name in DEFAULTS)]
        first, *others = sorted(map(shipped_set, names), key=drawbacks)
    else:
        with located("model.parameters"):
            first = find_set(given.model.parameters, document.folder)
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


def build_structure(
    given: RunInput, parameters: ParameterSet, listed: Listed | None, further: bool = False
) -> tuple[Stack, PreparedCell | None]:
    """The stack of an input, and its cell if it is solved as one.

    With `further`, a period that is not whole is rounded away from the nearest whole one.
    """
    structure = given.structure
    is_tight_binding = bool(parameters.basis.orbitals)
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
    model = given.model
    if structure.ends:
        stack = well_stack(given, parameters)
    else:
        stack = build_stack(structure, model.interface, parameters, model.temperature_k, further)
    if is_tight_binding and stack.is_strained:
        raise InputError(
            f"structure: {parameters.name} has no law for strain. Leave the layers unstrained."
        )
    if is_tight_binding or structure.is_supercell:
        return of_stack(stack, structure, parameters)
    return stack, None


def _with_set(given: RunInput, cold: ParameterSet, listed: Listed | None) -> Choice:
    parameters = cold.at_temperature(given.model.temperature_k)
    stack, prepared = build_structure(given, parameters, listed)
    compounds = list(
        stack.layering.atom_shares() | (prepared.built.bonding.bond_shares if prepared else {})
    )
    for name in (*compounds, *stack.layering.own_shares) if given.model.temperature_k else ():
        if cold.materials[name].thermal is None:
            raise InputError(
                f"model.temperature_k: {cold.name} does not know how {name} changes with "
                "temperature."
            )
    spin_orbit = parameters.spin_orbit if given.model.spin_orbit is None else given.model.spin_orbit
    for name in compounds if spin_orbit else ():
        if not parameters.materials[name].has_spin_orbit:
            raise InputError(
                f"model.spin_orbit: {parameters.name} has no spin-orbit term for {name}. "
                "Set it to false."
            )
    physics = Physics(parameters, _basis_rule(given.model, parameters, stack), spin_orbit)
    for kind, table in given.asked_tables.items():
        kind.check_set(table, physics, compounds)
    return Choice(stack, prepared, physics, cold)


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
    """Refuse a basis that is too small to have a conduction band at every k."""
    cutoff = (SMALLEST_RADIUS * reciprocal_unit(lattice_constant)) ** 2
    key, least = ("g_max", SMALLEST_RADIUS) if rule.g_max else ("cutoff_ry", cutoff)
    if getattr(rule, key) < least:
        raise InputError(
            f"{table}.{key}: too few plane waves to hold a gap. Give at least {least + 0.049:.1f}."
        )
