"""The states of one model at any k, for analyses that choose their own k-points."""

import numpy as np

from pepm.arrays import Reals
from pepm.errors import ConvergenceError
from pepm.hamiltonian.choice import AnyHamiltonian, AnyModel
from pepm.solvers.methods import solve_states
from pepm.solvers.states import Request, States
from pepm.solvers.warm_start import WarmStart

# Derivatives divide small differences of levels, so these are solved tightly.
TOLERANCE_EV = 1e-7


def states_or_nan(
    hamiltonian: AnyHamiltonian, request: Request, method: str, warm_start: WarmStart | None = None
) -> States:
    """The states of `solve_states`, or NaN with the reason if they cannot be found.

    One k-point that fails must not end a run, since the others are still worth having.
    """
    try:
        return solve_states(hamiltonian, request, method, warm_start)
    except ConvergenceError as error:
        if warm_start:
            warm_start.forget()
            warm_start.of_other_period.forget()
        return unknown_states(hamiltonian, request, error)


def unknown_states(hamiltonian: AnyHamiltonian, request: Request, error: Exception) -> States:
    """NaN in place of the states that this error kept from being found."""
    unknown = np.full(request.valence + request.conduction, np.nan)
    vectors = np.tile(unknown + 0j, (hamiltonian.local.stop - hamiltonian.local.start, 1))
    return States(unknown, vectors, unknown, (str(error).rstrip("."),))


class Sampler:
    """It solves one model at any k, and keeps the convergence failures of all its solves.

    All ranks of the model's pool must make each call.
    """

    def __init__(self, model: AnyModel, method: str = "dense") -> None:
        self.model = model
        self.method = method
        self.spins = model.physics.spins
        self.failures: set[str] = set()

    def states(
        self, k: Reals, valence: int, conduction: int, basis_k: Reals | None = None
    ) -> States:
        """So many valence and conduction states at k, in the plane waves of `basis_k` if given."""
        request = Request(valence, conduction, TOLERANCE_EV)
        states = states_or_nan(self.model.at(k, basis_k), request, self.method)
        self.failures.update(states.failures)
        return states

    def levels(self, k: Reals, side: int, count: int, basis_k: Reals | None = None) -> Reals:
        """The `count` bands nearest the gap on one side, nearest first; a Kramers pair's mean."""
        states = count * self.spins
        if self.model.sphere.taper_from:  # the levels are smooth in k, so no waves need be held
            basis_k = None
        found = self.states(k, states * (side < 0), states * (side > 0), basis_k).energies
        return found[::side].reshape(count, self.spins).mean(axis=1)
