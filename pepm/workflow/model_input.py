"""What `[complex_bands]`, `[envelopes]` and `[kp]` ask of their input."""

from pepm.analysis.levels import level_number
from pepm.analysis.profile import band_edges
from pepm.errors import InputError, located
from pepm.hamiltonian.model import Physics
from pepm.io.schema import RunInput
from pepm.materials.catalogue import require_compounds
from pepm.materials.material import Material, parse_material
from pepm.structure.stack import Stack

MOST_KP_MONOLAYERS = 1000


def check_models(given: RunInput, stack: Stack, physics: Physics) -> None:
    if given.complex_bands and stack.monolayers > 1:
        raise InputError("complex_bands: these are a bulk crystal's. Give one material.")
    if given.kp and stack.monolayers > MOST_KP_MONOLAYERS:
        raise InputError(f"kp: this is limited to {MOST_KP_MONOLAYERS:,} monolayers. Give fewer.")
    if table := given.envelopes:
        with located("envelopes.reference"):
            reference_material(given, stack, physics)
        solver, numbers = given.solver, list(map(level_number, table.oscillation or []))
        if not all(-solver.valence <= each <= solver.conduction for each in numbers):
            raise InputError(
                "envelopes.oscillation: these states are not among those solved for. Raise "
                "solver.valence or solver.conduction."
            )


def reference_material(given: RunInput, stack: Stack, physics: Physics) -> Material:
    """By default, the one with the least gap at Γ."""
    if given.envelopes and given.envelopes.reference:
        material = physics.parameters.resolve(parse_material(given.envelopes.reference))
        require_compounds(physics.parameters, material.compounds)
        return material
    edges = {each: band_edges(stack, each, physics) for each in stack.layering.materials}
    return min(edges, key=lambda each: edges[each][1] - edges[each][0])
