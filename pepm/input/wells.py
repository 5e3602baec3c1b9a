"""From `barriers` or `leads` to a layout, and what else those ask of the input."""

from dataclasses import replace

import numpy as np

from pepm.errors import InputError, located
from pepm.hamiltonian.physics import Physics
from pepm.input.schema import RunInput
from pepm.input.structures import (
    arranged,
    read_layers,
    require_periodic,
    resolved_layers,
    sized,
    substrate_constant,
)
from pepm.layered.complex_bands import obstacle
from pepm.layered.layout import WellLayout
from pepm.materials.catalogue import require_gradients
from pepm.materials.material import parse_material
from pepm.materials.parameter_set import ParameterSet
from pepm.observables.base import Need
from pepm.states.profile import band_edges
from pepm.structure.fractions import remainder
from pepm.structure.kpoints import KPoints
from pepm.structure.layering import Layer, Layering
from pepm.structure.stack import Stack
from pepm.structure.strain import film_of, grow, side_by_side

LEAST_BARRIER = 4  # planes
FURTHEST_K = 0.5  # 2π/a; the channels are those nearest to Γ
MOST_MONOLAYERS = 5000


def is_matched(given: RunInput, layering: Layering, parameters: ParameterSet) -> bool:
    """Whether this well can be solved by matching complex bands, rather than as a supercell."""
    model = given.model
    fixed = model.g_max or (parameters.basis.g_max and not model.cutoff_ry)
    spin_orbit = parameters.spin_orbit if model.spin_orbit is None else model.spin_orbit
    reason = obstacle(parameters.atoms_of(layering.own_shares), spin_orbit, bool(fixed))
    has_alloyed_planes = any(layer.end or layer.excess for layer in layering.layers)
    is_abrupt = not (has_alloyed_planes or layering.segregation)
    is_allowed = given.solver.method == "auto" and Need.PLANE_WAVES not in given.needs
    return not reason and is_abrupt and is_allowed and not given.structure.leads


def well_stack(given: RunInput, parameters: ParameterSet) -> Stack:
    """The layers of a well, between a few planes of each barrier."""
    structure = given.structure
    (layers, keys) = read_layers(given.structure)
    before = LEAST_BARRIER + (given.well.first_plane == "anion")
    after = LEAST_BARRIER + (before + sum(layer.planes for layer in layers)) % 2
    with located(structure.ends_key):
        materials = map(parse_material, structure.ends)
        sides = [Layer(x, planes) for x, planes in zip(materials, (before, after), strict=True)]
    keys = dict.fromkeys(sides, structure.ends_key) | keys
    layers = resolved_layers([sides[0], *layers, sides[1]], keys, parameters)
    with located("structure.substrate"):
        own = float(film_of(layers[0].material, parameters).lattice_constants[0])
        constant = substrate_constant(structure.substrate, parameters, given.model.temperature_k)
        constant = constant or own
    with located("structure"):
        layers = sized(layers, structure, parameters, constant)
        # The last barrier goes on for ever, so it can make up any fraction of a monolayer.
        layers[-1] = replace(layers[-1], excess=-2 * remainder(layers) % 2)
        layering = arranged(layers, structure, given.model.interface)
        if layering.planes > 2 * MOST_MONOLAYERS:
            raise InputError(
                f"these layers are limited to {MOST_MONOLAYERS:,} monolayers. Give fewer."
            )
        if matched := is_matched(given, layering, parameters):
            layering = replace(layering, interface="abrupt")
        else:
            require_periodic(layering, parameters)
    with located("structure.substrate"):
        stack = (side_by_side if matched else grow)(layering, parameters, constant)
        for name in layering.own_shares:
            if abs(parameters.materials[name].lattice_constant - constant) > 1e-9:
                require_gradients(parameters, [name])
    _require_one_scale(given, layering, parameters)
    return stack


def _require_one_scale(given: RunInput, layering: Layering, parameters: ParameterSet) -> None:
    with located("well.valence_top_ev"):
        placed = {parse_material(name).name for name in given.well.valence_top_ev}
    for name in layering.own_shares:
        compound = parameters.materials[name]
        if compound.on_shells_only and compound.valence_top_ev is None and name not in placed:
            raise InputError(
                f"well.valence_top_ev: {parameters.name} has no band offsets. Give the valence top "
                f"of each material, as in valence_top_ev = {{ {name} = 0.0 }}."
            )


def layout_of(given: RunInput, stack: Stack, physics: Physics) -> WellLayout | None:
    """The layers between barriers or leads that an input describes, or None for a period."""
    if not given.structure.barriers and given.well.model_dump(exclude_defaults=True):
        raise InputError("well: this table is for a single well. Give structure.barriers.")
    if not given.structure.ends:
        return None
    shifts = {}
    for name, top in given.well.valence_top_ev.items():
        material = physics.parameters.resolve(parse_material(name))
        if material not in stack.layering.materials:
            names = ", ".join(each.name for each in stack.layering.materials)
            raise InputError(f'well.valence_top_ev: there is no "{name:.40}". Name one of {names}.')
        shifts[material] = top - band_edges(stack, material, physics)[0]
    matched = is_matched(given, stack.layering, physics.parameters)
    field = given.model.field_kv_per_cm
    has_leads = bool(given.structure.leads)
    return WellLayout(stack, physics, matched, given.well.channels, field, shifts, None, has_leads)


def check_well(given: RunInput, layout: WellLayout, kpoints: KPoints) -> None:
    """Refuse k-points that a single well cannot have."""
    mesh = given.kpoints.mesh
    what = "a stack between leads" if layout.has_leads else "a single well"
    if kpoints.points[:, 2].any() or (mesh and not given.kpoints.extent):
        raise InputError(
            f"kpoints: {what} has no k_z. Give points with k_z = 0, or a mesh such as "
            "[8, 8, 1] with an extent."
        )
    if layout.is_matched and np.linalg.norm(kpoints.points, axis=1).max() > FURTHEST_K:
        raise InputError(
            f"kpoints: complex bands are matched up to |k| = {FURTHEST_K}. Give points nearer to Γ."
        )
