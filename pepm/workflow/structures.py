"""From the `[structure]` table and a parameter set to a stack."""

from dataclasses import replace
from functools import cache

import numpy as np

from pepm.errors import InputError, located
from pepm.io.structure_schema import LayerInput, StrainInput, StructureInput
from pepm.materials.catalogue import SHIPPED, require_compounds, shipped_set
from pepm.materials.material import parse_material
from pepm.materials.parameter_set import ParameterSet
from pepm.structure.formula import parse_formula
from pepm.structure.layering import MAX_DEPTH, Interface, Layer, Layering, arrange, repeated
from pepm.structure.stack import Stack
from pepm.structure.strain import Film, film_of, grow

Keyed = dict[Layer, str]  # the key by which each layer was first given


def read_layers(structure: StructureInput) -> tuple[list[Layer], Keyed]:
    if structure.layers is not None:
        keys: Keyed = {}
        return _flatten(structure.layers, "structure.layers", keys), keys
    with located("structure.formula"):
        layers = parse_formula(structure.formula or "")
    return layers, dict.fromkeys(layers, "structure.formula")


def _flatten(entries: list[LayerInput], key: str, keys: Keyed) -> list[Layer]:
    if key.count("[") > MAX_DEPTH:
        raise InputError(f"structure.layers: groups are nested past the limit of {MAX_DEPTH}.")
    layers: list[Layer] = []
    for index, entry in enumerate(entries):
        place = f"{key}[{index}]"
        group = _flatten(entry.layers, f"{place}.layers", keys) if entry.layers else []
        with located(place):
            if entry.material is not None:
                end = None if entry.graded_to is None else parse_material(entry.graded_to)
                bond = None if entry.bond is None else parse_material(entry.bond).name
                planes = entry.planes or 2 * (entry.monolayers or 0)
                layer = Layer(parse_material(entry.material), planes, end, bond)
                thickness = entry.thickness or 10 * (entry.thickness_nm or 0)
                group = [layer.as_thick_as(thickness) if thickness else layer]
                keys.setdefault(group[0], place)
            layers += repeated(group, entry.repeat)
            if group[1:] or entry.repeat > 1 or index == len(entries) - 1:
                repeated(layers, 1)
    return layers


def resolved_layers(layers: list[Layer], keys: Keyed, parameters: ParameterSet) -> list[Layer]:
    """In terms of the set's own entries."""
    resolved = {}
    for layer, key in keys.items():
        end = layer.end and parameters.resolve(layer.end)
        resolved[layer] = replace(layer, material=parameters.resolve(layer.material), end=end)
        with located(key):
            for face in resolved[layer].faces:
                require_compounds(parameters, face.compounds)
    return [resolved[layer] for layer in layers]


def sized(
    layers: list[Layer], parameters: ParameterSet, lattice_constant: float | None
) -> list[Layer]:
    """Each thickness as the nearest whole number of monolayers, strained as they will be."""
    if not any(layer.thickness for layer in layers):
        return layers
    shares = Layering(tuple(layers)).own_shares
    lattice_constant = lattice_constant or Film(shares, parameters).relaxed_lattice_constant

    @cache
    def fitted(layer: Layer) -> Layer:
        if not layer.thickness:
            return layer
        crystals = (Layering((Layer(face, 2),)) for face in layer.faces)
        step = sum(grow(each, parameters, lattice_constant).period for each in crystals) / 2
        if not (count := round(layer.thickness / step)):
            raise InputError(
                f"{layer.thickness:g} Å of {layer.name} is under half a monolayer of {step:.2f} Å. "
                "Check the unit, or make it thicker."
            )
        return replace(layer, planes=2 * count)

    return repeated(list(map(fitted, layers)), 1)


def roundings(stack: Stack) -> tuple[str, ...]:
    """What became of each thickness."""
    found = zip(stack.layers, np.diff(stack.boundaries), strict=True)
    texts = {
        (layer.name, layer.thickness): (
            f"{layer.thickness:g} Å of {layer.name} was rounded to {layer.planes / 2:g} "
            f"monolayer{'s' * (layer.planes != 2)}, {width:.2f} Å."
        )
        for layer, width in found
        if layer.thickness
    }
    return tuple(texts.values())


def arranged(layers: list[Layer], structure: StructureInput, interface: Interface) -> Layering:
    bond = None if structure.bonds is None else parse_material(structure.bonds).name
    return arrange(layers, interface, bond)


def require_periodic(layering: Layering, parameters: ParameterSet) -> None:
    """What a set must have to solve these layers as one period."""
    if layering.planes > 2 or len(layering.layers) > 1:
        require_curves(parameters, list(layering.own_shares))
    with located("its interfaces have bonds of other compounds"):
        require_compounds(parameters, layering.bond_shares)


def build_stack(structure: StructureInput, interface: Interface, parameters: ParameterSet) -> Stack:
    layers = resolved_layers(*read_layers(structure), parameters)
    with located("structure.substrate"):
        constant = substrate_constant(structure.substrate, parameters)
    with located("structure"):
        layering = arranged(sized(layers, parameters, constant), structure, interface)
        require_periodic(layering, parameters)
    with located("structure.strain" if structure.strain else "structure.substrate"):
        if structure.strain:
            stack = _impose(structure.strain, layering, parameters)
        else:
            stack = grow(layering, parameters, constant)
        if stack.is_strained:
            require_gradients(parameters, list(layering.own_shares))
    return stack


def require_curves(parameters: ParameterSet, compounds: list[str]) -> None:
    for name in compounds:
        if parameters.materials[name].on_shells_only:
            raise InputError(
                f"{parameters.name} knows the form factors of {name} only on bulk shells, and a "
                "supercell needs them at every q. `pepm fit` turns shells into curves."
            )


def require_gradients(parameters: ParameterSet, compounds: list[str]) -> None:
    for name in compounds:
        if any(curve.gradients_ry is None for curve in parameters.materials[name].shell_curves):
            raise InputError(
                f"{parameters.name} has no form-factor gradients for {name}, so cannot strain it."
            )


def substrate_constant(given: str | float | None, parameters: ParameterSet) -> float | None:
    """Its lattice constant: by the set in use, or else by the first shipped set that has it."""
    if not isinstance(given, str):
        return given
    if "".join(filter(str.isalpha, given)).lower() == "freestanding":
        return None
    material = parse_material(given)
    for known in (parameters, *map(shipped_set, SHIPPED)):
        if set(known.resolve(material).compounds) <= set(known.materials):
            return float(film_of(known.resolve(material), known).lattice_constants[0])
    raise InputError(f"no set knows {material.name}. Give its lattice constant in Å instead.")


def _impose(strain: StrainInput, layering: Layering, parameters: ParameterSet) -> Stack:
    material, *others = layering.materials
    if others:
        raise InputError("this strains a crystal of one material. For a stack, give a substrate.")
    film = film_of(material, parameters)
    in_plane: float = strain.hydrostatic or strain.biaxial or strain.in_plane or 0.0
    growth: float | None = strain.hydrostatic or strain.uniaxial or strain.growth or 0.0
    if strain.biaxial is not None:
        growth = None
    if strain.uniaxial:
        ratio = float(film.stiffness_ratio[0])
        in_plane = -ratio / (1 + ratio) * strain.uniaxial  # by Poisson's ratio
    return grow(layering, parameters, film.relaxed_lattice_constant * (1 + in_plane), growth)
