"""`[envelopes]` in a run."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from pydantic import Field

from pepm.documents import Table
from pepm.errors import InputError, located
from pepm.hamiltonian.stack_model import StackModel
from pepm.input_types import Level
from pepm.materials.catalogue import require_compounds
from pepm.materials.material import Material, parse_material
from pepm.observables.base import Footprint, Kind, Need, Observable, Outcome
from pepm.observables.envelopes.expansion import (
    APPROXIMATIONS,
    PHASES,
    Envelopes,
    EnvelopesPart,
    expand,
)
from pepm.observables.envelopes.report import (
    draw_envelopes,
    draw_oscillation,
    envelope_columns,
    oscillation_columns,
)
from pepm.observables.kpoint import KPointStates
from pepm.observables.solved import SolvedPoints
from pepm.records.plain import with_nulls
from pepm.records.record import Record
from pepm.states.levels import level_index, level_number
from pepm.states.profile import band_edges
from pepm.states.sampled import SAMPLES, heights_at, places
from pepm.states.zone_centre import ZoneCentre
from pepm.structure.strain import bulk_in

MOST_LINES = 12  # in the summary


class EnvelopesInput(Table):
    """The keys of `[envelopes]`."""

    reference: str | None = None
    oscillation: list[Level] | None = Field(default=None, min_length=2, max_length=2)


class EnvelopesObservable(Observable[EnvelopesInput, Envelopes]):
    """Exact envelope functions: `z[n]` in Å, and `functions[k, state, band, partner, n]`.

    The bands are c, hh, lh and so, and `content[k, state, band]` is each one's weight. Ask for it
    with `[envelopes]`, or `envelopes=True`.
    """

    name = "envelopes"
    Input = EnvelopesInput
    Part = EnvelopesPart
    Result = Envelopes
    needs = Need.WHOLE_LEVELS | Need.PRIMITIVE_CELL | Need.BULK_CRYSTALS
    unfit = (Kind.SUPERCELL, Kind.TIGHT_BINDING)
    plots = {"envelopes": draw_envelopes, "oscillation": draw_oscillation}
    columns = {"envelopes": envelope_columns, "oscillation": oscillation_columns}

    def check(self) -> None:
        """The set must have the reference material, and the two mixed states must be solved for."""
        with located("envelopes.reference"):
            self._named_reference()
        request = self.system.request
        numbers = map(level_number, self.table.oscillation or [])
        if not all(-request.valence <= each <= request.conduction for each in numbers):
            raise InputError(
                "envelopes.oscillation: these states are not among those solved for. Raise "
                "solver.valence or solver.conduction."
            )

    def footprint(self, valence: int, conduction: int) -> Footprint:
        """Each state has eight complex functions of z."""
        states = self.system.reported_states
        samples = SAMPLES * self.system.stack.layering.planes
        size = 8.0 * states * (16 * samples + 3 * states + 4)
        mixed = 8.0 * len(APPROXIMATIONS) * PHASES * samples * bool(self.table.oscillation)
        return Footprint(mixed, size, size + mixed, 38 * size)

    def _named_reference(self) -> Material | None:
        if not self.table.reference:
            return None
        parameters = self.system.physics.parameters
        material = parameters.resolve(parse_material(self.table.reference))
        require_compounds(parameters, material.compounds)
        return material

    @cached_property
    def _zone_centre(self) -> ZoneCentre:
        """The Bloch functions of the expansion. By default they are those of the narrowest gap."""
        stack = self.system.stack
        physics = self.system.physics

        def gap(material: Material) -> float:
            top, bottom, *_ = band_edges(stack, material, physics)
            return bottom - top

        material = self._named_reference() or min(stack.layering.materials, key=gap)
        return ZoneCentre(StackModel(bulk_in(stack, material, physics.parameters), physics))

    def measure(self, point: KPointStates) -> EnvelopesPart:
        """Expand whole levels, and keep the states that are reported."""
        states = point.with_partners
        energies = point.energies[states]
        sampled = point.sampled(states)
        mixed = [point.filled - states.start + level_index(x) for x in self.table.oscillation or []]
        are_bound = bool(mixed) and all(0 <= each < len(energies) for each in mixed)
        found = expand(
            sampled, energies, self._zone_centre, (mixed[0], mixed[1]) if are_bound else None
        )
        oscillation = found.oscillation
        if mixed and not are_bound:
            oscillation = np.full((len(APPROXIMATIONS), PHASES, len(sampled.z)), np.nan)
        return EnvelopesPart(
            point.as_reported(found.functions, states),
            point.as_reported(found.content, states),
            point.as_reported(found.dipole, states, axes=(1, 2)),
            oscillation,
        )

    def assemble(self, solved: SolvedPoints) -> Outcome[Envelopes]:
        """Stack the k-points. The oscillation is that of the first."""
        parts = solved.parts(EnvelopesPart)
        stack = solved.model.stack
        envelopes = Envelopes(
            z=heights_at(stack, places(stack)),
            functions=solved.stacked(EnvelopesPart, "functions"),
            content=np.array([part.content for part in parts]),
            dipole=np.array([part.dipole for part in parts]),
            oscillation=solved.stacked(EnvelopesPart, "oscillation")[0]
            if self.table.oscillation
            else None,
        )
        return Outcome(envelopes)

    @classmethod
    def summarise(cls, result: Envelopes | None, record: Record) -> dict[str, Any]:
        """Only the weight of each band, since the functions are large."""
        return {"envelopes": result and {"content": with_nulls(result.content)}}

    @classmethod
    def lines(cls, summary: Mapping[str, Any]) -> list[str]:
        """A line for each bound state at the first k, with those weights."""
        bound = [row for row in summary["envelopes"]["content"][0] if None not in row]
        return [
            "Envelopes          each state's c, hh, lh and so content, at the first k",
            *(" " * 17 + "".join(f"{x:8.3f}" for x in row) for row in bound[:MOST_LINES]),
        ]
