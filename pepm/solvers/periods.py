"""The levels of a period that is no whole number of monolayers, between those of two whole ones."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pepm.arrays import Reals
from pepm.hamiltonian.choice import AnyHamiltonian, AnyModel
from pepm.hamiltonian.stack_model import StackHamiltonian
from pepm.solvers.states import Request, States

# Far from the gap, the two cells' bands with one number are no longer the same band. So bands
# beyond this many on each side move with the last one.
MOST_STATES = 16


def other_periods_scale(model: AnyModel) -> Reals:
    """The factor on k that gives the other cell the same Bloch phase across its period."""
    assert model.other_period
    return np.array([1, 1, model.stack.cell[2, 2] / model.other_period.model.stack.cell[2, 2]])


def between_periods(
    hamiltonian: AnyHamiltonian,
    states: States,
    request: Request,
    solve: Callable[[AnyHamiltonian, Request], States],
) -> States:
    """`states`, with their levels moved towards those of the model's other period, if it has one.

    The vectors stay those of the nearer period. All ranks of the pool must call it.
    """
    if not (other := hamiltonian.model.other_period):
        return states
    scale = other_periods_scale(hamiltonian.model)
    held_k = (
        hamiltonian.basis.held_k if isinstance(hamiltonian, StackHamiltonian) else hamiltonian.k
    )
    there = other.model.at(hamiltonian.k * scale, held_k * scale)
    valence = min(request.valence, MOST_STATES, there.valence_bands)
    conduction = min(request.conduction, MOST_STATES, there.size - there.valence_bands)
    theirs = solve(there, Request(valence, conduction, request.tolerance))
    ours = states.energies[request.valence - valence : request.valence + conduction]
    beyond = request.valence - valence, request.conduction - conduction
    shifts = np.pad(other.weight * (theirs.energies - ours), beyond, "edge")
    failures = tuple(dict.fromkeys(states.failures + theirs.failures))
    return replace(states, energies=states.energies + shifts, failures=failures)
