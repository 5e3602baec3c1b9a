"""From the `[structure]` table and a parameter set to a stack."""

import itertools
from dataclasses import replace

import numpy as np

from pepm.errors import InputError, located
from pepm.input.structure_schema import LayerInput, StrainInput, StructureInput
from pepm.materials.catalogue import (
    SHIPPED,
    require_compounds,
    require_curves,
    require_gradients,
    shipped_set,
)
from pepm.materials.material import parse_material
from pepm.materials.parameter_set import ParameterSet
from pepm.structure.formula import parse_formula
from pepm.structure.fractions import in_a_whole_period, remainder
from pepm.structure.grading import grade_of, in_linear_pieces
from pepm.structure.layering import MAX_DEPTH, Interface, Layer, Layering, arrange, repeated
from pepm.structure.segregation import AS_GROWN, Segregation
from pepm.structure.stack import Stack
from pepm.structure.strain import Film, film_of, grow

Keyed = dict[Layer, str]  # the key by which each layer was first given
MOST_ROUNDINGS = 3  # that each get a warning of their own


def read_layers(structure: StructureInput) -> tuple[list[Layer], Keyed]:
    """The layers of a formula or of a list, and the key by which each was given."""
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
                layer = Layer(parse_material(entry.material), entry.planes or 0, end, bond)
                layer = replace(layer, dopants=entry.dopants, grade=grade_of(entry.grade))
                if entry.monolayers:
                    layer = layer.with_monolayers(entry.monolayers)
                thickness = entry.thickness or 10 * (entry.thickness_nm or 0)
                group = [layer.as_thick_as(thickness) if thickness else layer]
                keys.setdefault(group[0], place)
            layers += repeated(group, entry.repeat)
            if group[1:] or entry.repeat > 1 or index == len(entries) - 1:
                repeated(layers, 1)
    return layers


def resolved_layers(layers: list[Layer], keys: Keyed, parameters: ParameterSet) -> list[Layer]:
    """The layers in terms of the set's own compounds. One that the set lacks is refused."""
    resolved = {}
    for layer, key in keys.items():
        end = layer.end and parameters.resolve(layer.end)
        resolved[layer] = replace(layer, material=parameters.resolve(layer.material), end=end)
        with located(key):
            for face in resolved[layer].faces:
                require_compounds(parameters, face.compounds)
    return [resolved[layer] for layer in layers]


def sized(
    layers: list[Layer], structure: StructureInput, parameters: ParameterSet, constant: float | None
) -> list[Layer]:
    """The layers with each length turned into monolayers, as strained to this lattice constant in
    the plane. A grade that is not linear is then cut into linear pieces.
    """
    if not any(layer.thickness for layer in layers):
        return in_linear_pieces(layers)
    found = layers
    # A free-standing stack's lattice constant depends on the very thicknesses that are sought.
    for _ in range(1 if structure.round_thickness or constant else 5):
        in_plane = constant or _free_standing_constant(found, parameters)
        counts = {layer: _monolayers(layer, parameters, in_plane) for layer in set(layers)}
        size = _rounded if structure.round_thickness else _exact
        sizes = {layer: size(layer, n) if layer.thickness else layer for layer, n in counts.items()}
        found = repeated([sizes[layer] for layer in layers], 1)
    return in_linear_pieces(found)


def _free_standing_constant(layers: list[Layer], parameters: ParameterSet) -> float:
    if not any(layer.excess for layer in layers):
        return Film(Layering(tuple(layers)).own_shares, parameters).relaxed_lattice_constant
    faces = [(face.compounds, layer.monolayers) for layer in layers for face in layer.faces]
    names = {name for compounds, _ in faces for name in compounds}
    shares = {name: np.array([compounds.get(name, 0) for compounds, _ in faces]) for name in names}
    return Film(shares, parameters, np.array([n for _, n in faces])).relaxed_lattice_constant


def _monolayers(layer: Layer, parameters: ParameterSet, lattice_constant: float) -> float:
    if not layer.thickness:
        return layer.monolayers
    crystals = (Layering((Layer(face, 2),)) for face in layer.faces)
    step = sum(grow(each, parameters, lattice_constant).period for each in crystals) / 2
    return layer.thickness / step


def _exact(layer: Layer, monolayers: float) -> Layer:
    return replace(layer.with_monolayers(monolayers), thickness=None)


def _rounded(layer: Layer, monolayers: float) -> Layer:
    if not round(monolayers):
        raise InputError(
            f"{layer.thickness:g} Å of {layer.name} is under half a monolayer, and would be "
            "rounded to none. Check the unit, or set round_thickness = false."
        )
    return layer.with_monolayers(round(monolayers))


def roundings(stack: Stack) -> tuple[str, ...]:
    """A warning for each length that was rounded to whole monolayers, or one for all of many."""
    texts = {}
    ends = stack.boundaries
    for index, layer in enumerate(stack.layers):
        if layer.thickness:
            count = sum(each.monolayers for each in stack.layers[index : index + layer.pieces])
            width = ends[index + layer.pieces] - ends[index]
            name = layer.name if layer.pieces == 1 else "a graded layer"
            texts[name, layer.thickness] = (
                abs(width - layer.thickness),
                (
                    f"{layer.thickness:g} Å of {name} was rounded to {count:g} "
                    f"monolayer{'' if count == 1 else 's'}, {width:.2f} Å. "
                    "Set structure.round_thickness = false to keep it exactly."
                ),
            )
    if len(texts) > MOST_ROUNDINGS:
        return (f"{len(texts)} lengths were rounded. At the most, {max(texts.values())[1]}",)
    return tuple(text for _, text in texts.values())


def rounded_period(stack: Stack) -> tuple[str, ...]:
    """A warning for a stack whose levels are taken from one whole period, though it has none."""
    if not remainder(stack.layers):
        return ()
    asked = sum(layer.monolayers for layer in stack.layers)
    names = dict.fromkeys(layer.name for layer in stack.layers if layer.slack)
    return (
        f"the period of {asked:g} monolayers was made {stack.monolayers}, by the thickness of "
        f"{', '.join(names)}. Give thicknesses that add up to a whole number of monolayers.",
    )


def arranged(layers: list[Layer], structure: StructureInput, interface: Interface) -> Layering:
    """The layers on atomic planes, with the bonds and the segregation that the input asks for."""
    bond = None if structure.bonds is None else parse_material(structure.bonds).name
    layering = arrange(layers, interface, bond)
    elements = set().union(*(material.elements for material in layering.materials))
    own = structure.segregation or {}
    if strange := sorted(own.keys() - elements):
        raise InputError(f"segregation names {strange[0]}, which no layer has. Remove it.")
    shipped = AS_GROWN if structure.profile == "as-grown" else {}
    coefficients = tuple((name, r) for name, r in (shipped | own).items() if r and name in elements)
    if not coefficients:
        return layering
    return replace(layering, segregation=Segregation(coefficients, bool(structure.ends)))


def require_periodic(layering: Layering, parameters: ParameterSet) -> None:
    """Refuse a set that cannot solve these layers as one period."""
    if layering.planes > 2 or len(layering.layers) > 1:
        require_curves(parameters, list(layering.own_shares))
    with located("its interfaces have bonds of other compounds"):
        require_compounds(parameters, layering.bond_shares)


def build_stack(
    structure: StructureInput,
    interface: Interface,
    parameters: ParameterSet,
    kelvin: float = 0,
    further: bool = False,
) -> Stack:
    """One period of a structure, for a set that is at this temperature.

    With `further`, a period that is not whole is rounded away from the nearest whole one.
    """
    layers = resolved_layers(*read_layers(structure), parameters)
    with located("structure.substrate"):
        constant = substrate_constant(structure.substrate, parameters, kelvin)
    with located("structure"):
        layers = in_a_whole_period(sized(layers, structure, parameters, constant), further)
        layering = arranged(layers, structure, interface)
        require_periodic(layering, parameters)
    with located("structure.strain" if structure.strain else "structure.substrate"):
        if structure.strain:
            stack = _impose(structure.strain, layering, parameters)
        else:
            stack = grow(layering, parameters, constant)
        if stack.is_strained:
            require_gradients(parameters, list(layering.own_shares))
    return stack


def substrate_constant(
    given: str | float | None, parameters: ParameterSet, kelvin: float
) -> float | None:
    """A substrate's lattice constant in Å, or None if the stack stands free.

    It is that of the set in use, or else that of the first shipped set that has the material.
    """
    if not isinstance(given, str):
        return given
    if "".join(filter(str.isalpha, given)).lower() == "freestanding":
        return None
    material = parse_material(given)
    others = (shipped_set(name).at_temperature(kelvin) for name in SHIPPED)
    for known in itertools.chain([parameters], others):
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
