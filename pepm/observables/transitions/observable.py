"""`[transitions]` in a run."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pepm.arrays import Complexes, Reals
from pepm.input_types import EmptyInput
from pepm.observables.annotations import Large
from pepm.observables.base import Footprint, Need, Observable, Outcome
from pepm.observables.kpoint import KPointStates
from pepm.observables.solved import SolvedPoints
from pepm.observables.transitions.report import (
    draw_sticks,
    plain_transitions,
    transition_columns,
    transition_lines,
)
from pepm.observables.transitions.table import Transitions, rows_at, transition_table
from pepm.records.record import Record


@dataclass(frozen=True)
class TransitionsPart:
    """What the table of transitions keeps of one k-point."""

    rows: Reals  # as `rows_at` gives them
    velocity: Annotated[Complexes, Large]  # between the reported states, as [axis, state, state]


class TransitionsObservable(Observable[EmptyInput, Transitions]):
    """The transitions between the levels at each k: `energy_ev[row]` and `wavelength_um[row]`.

    It also has `oscillator_strength[row, polarisation]`, `dipole[row, polarisation]` in Å, and
    each row's `k` and `levels`. Ask for it with `[transitions]`, or `transitions=True`.
    """

    name = "transitions"
    Input = EmptyInput
    Part = TransitionsPart
    Result = Transitions
    needs = Need.WHOLE_LEVELS | Need.VELOCITIES
    plots = {"transitions": draw_sticks}
    columns = {"transitions": transition_columns}

    def footprint(self, valence: int, conduction: int) -> Footprint:
        """It grows with the square of the number of states."""
        pairs = self.system.reported_states**2
        return Footprint(
            0, 100.0 * pairs, 76.0 * pairs, 140.0 * pairs * len(self.system.basis_sizes)
        )

    def measure(self, point: KPointStates) -> TransitionsPart:
        """The transitions between whole levels, and the velocities of the reported states."""
        states = point.with_partners
        velocity = point.velocity(states, states)
        reported = slice(point.reported.start - states.start, point.reported.stop - states.start)
        rows = rows_at(point.energies[states], velocity, point.filled - states.start, reported)
        return TransitionsPart(rows, point.as_reported(velocity, states, axes=(1, 2)))

    def assemble(self, solved: SolvedPoints) -> Outcome[Transitions]:
        """Join the rows of all k-points into one table."""
        parts = solved.parts(TransitionsPart)
        velocity = solved.stacked(TransitionsPart, "velocity")
        return Outcome(transition_table([part.rows for part in parts], velocity))

    @classmethod
    def summarise(cls, result: Transitions | None, record: Record) -> dict[str, Any]:
        """Only the rows of the k-point with the least direct gap."""
        return {"transitions": result and plain_transitions(result, record)}

    @classmethod
    def lines(cls, summary: Mapping[str, Any]) -> list[str]:
        """The first of those rows."""
        return transition_lines(summary["transitions"])
