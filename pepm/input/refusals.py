"""What a supercell, tight binding, a single well or a stack between leads cannot be asked for."""

from collections.abc import Mapping

from pepm.errors import InputError, refuse_any
from pepm.hamiltonian.physics import Physics
from pepm.input.schema import RunInput
from pepm.observables.base import Kind, Need
from pepm.structure.prepared import PreparedCell

_FOR_STACKS = "this is for stacks, not supercells. Remove it."
_REASONS = {
    Kind.SUPERCELL: _FOR_STACKS,
    Kind.UNLAYERED_CELL: _FOR_STACKS,
    Kind.TIGHT_BINDING: "this is for plane waves, not tight binding. Remove it.",
    Kind.NO_LATTICE: (
        "this is for a zincblende or diamond lattice, which these atoms do not form. Remove it."
    ),
    Kind.SINGLE_WELL: "this is for periodic stacks. Remove it, or structure.barriers.",
}


def refuse_what_is_unfit(given: RunInput, prepared: PreparedCell | None, physics: Physics) -> None:
    """Raise an `InputError` for the first key that this kind of system cannot serve."""
    structure = given.structure
    _check_leads(given)
    is_supercell = bool(prepared and prepared.is_supercell)
    is_of_kind = {
        Kind.SUPERCELL: is_supercell,
        Kind.UNLAYERED_CELL: is_supercell and not structure.lateral,
        Kind.TIGHT_BINDING: physics.is_tight_binding,
        Kind.NO_LATTICE: prepared and prepared.built.tiling is None,
        Kind.SINGLE_WELL: structure.barriers,
    }
    wavefunctions = {"output.wavefunctions": given.output.wavefunctions}
    has_jump = given.model.field_jump_layer is not None
    unfit_keys: dict[Kind, Mapping[str, object]] = {
        Kind.SUPERCELL: {"kpoints.extent": given.kpoints.extent},
        Kind.UNLAYERED_CELL: {"model.field_kv_per_cm": given.model.field_kv_per_cm},
        Kind.TIGHT_BINDING: wavefunctions,
        Kind.NO_LATTICE: {
            "solver.method": given.solver.method == "two-level",
            "kpoints.interpolate": given.kpoints.interpolate,
        },
        Kind.SINGLE_WELL: wavefunctions | {"model.field_jump_layer": has_jump},
    }
    for kind in (each for each in Kind if is_of_kind[each]):
        of_observables = {
            x.unfit[kind]: True for x in given.requirements.values() if kind in x.unfit
        }
        refuse_any({**of_observables, **unfit_keys[kind]}, _REASONS[kind])
    is_blurred = structure.roughness_monolayers or structure.intermixing_monolayers
    if structure.is_listed or structure.alloy == "random" or is_blurred:
        refuse_any(
            {"model.interface": is_supercell and given.model.interface == "abrupt"},
            "this is for flat interfaces; here anions follow their neighbours. Remove it.",
        )


def _check_leads(given: RunInput) -> None:
    """A stack between leads has no levels, so it serves only the observables that need leads."""
    has_leads = bool(given.structure.leads)
    for name, requirements in given.requirements.items():
        if Need.LEADS in requirements.needs and not has_leads:
            raise InputError(
                f'{name}: this needs open ends. Add them, as in structure.leads = ["GaAs", "GaAs"].'
            )
    if has_leads:
        refuse_any(
            {name: Need.LEADS not in x.needs for name, x in given.requirements.items()}
            | {"output.wavefunctions": given.output.wavefunctions}
            | {"model.field_jump_layer": given.model.field_jump_layer is not None}
            | {"kpoints.interpolate": given.kpoints.interpolate},
            "this is not for a stack between leads. Remove it, or structure.leads.",
        )
        if Need.LEADS not in given.needs:
            raise InputError("structure.leads: add [transmission], or transmission=True.")
