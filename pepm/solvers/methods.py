"""The one entry to the three methods: dense, shift-invert and two-level."""

from functools import partial

from pepm.hamiltonian.cells.folded import CellHamiltonian
from pepm.hamiltonian.choice import AnyHamiltonian
from pepm.hamiltonian.kramers import both_partners
from pepm.hamiltonian.stack_model import StackHamiltonian
from pepm.solvers.cells.shift_invert import shift_invert_in_a_cell
from pepm.solvers.cells.two_level import two_level_in_a_cell
from pepm.solvers.dense import solve_dense
from pepm.solvers.periods import between_periods
from pepm.solvers.shift_invert import solve_shift_invert
from pepm.solvers.states import Request, States, measure
from pepm.solvers.two_level import solve_two_level
from pepm.solvers.warm_start import WarmStart

METHODS = ("dense", "shift-invert", "two-level")


def solve_states(
    hamiltonian: AnyHamiltonian, request: Request, method: str, warm_start: WarmStart | None = None
) -> States:
    """The states next to the gap, with their residuals. All ranks of the pool must call it."""
    states = in_one_cell(hamiltonian, request, method, warm_start)
    in_the_other = partial(
        in_one_cell, method=method, warm_start=warm_start and warm_start.of_other_period
    )
    return between_periods(hamiltonian, states, request, in_the_other)


def in_one_cell(
    hamiltonian: AnyHamiltonian, request: Request, method: str, warm_start: WarmStart | None
) -> States:
    """Like `solve_states`, but with no regard to the other cell of a period that is not whole."""
    if (
        isinstance(hamiltonian, StackHamiltonian)
        and method == "two-level"
        and has_kramers_pairs(hamiltonian)
    ):
        return _from_one_partner(hamiltonian, request, warm_start)
    if method == "dense":
        parts = solve_dense(hamiltonian, request)
    elif isinstance(hamiltonian, CellHamiltonian):
        solve = two_level_in_a_cell if method == "two-level" else shift_invert_in_a_cell
        parts = solve(hamiltonian, request)
    elif method == "two-level":
        parts = solve_two_level(hamiltonian, request, warm_start)
    else:
        parts = solve_shift_invert(hamiltonian, request)
    return measure(hamiltonian, parts, request.tolerance)


def _from_one_partner(
    hamiltonian: StackHamiltonian, request: Request, warm_start: WarmStart | None
) -> States:
    """Solve for one state of each Kramers pair, in a problem of half the size."""
    half = hamiltonian.model.of_one_partner.at(hamiltonian.k, hamiltonian.basis.held_k)
    pairs = Request(-(-request.valence // 2), -(-request.conduction // 2), request.tolerance)
    found = in_one_cell(half, pairs, "two-level", warm_start and warm_start.of_one_partner)
    vectors = both_partners(half.basis, found.vectors)
    states = States(found.energies.repeat(2), vectors, found.residuals.repeat(2), found.failures)
    first = request.valence % 2
    return states[first : first + request.valence + request.conduction]


def has_kramers_pairs(hamiltonian: StackHamiltonian) -> bool:
    """Whether symmetry makes every level twofold in the way that kramers.py describes."""
    is_on_axis = not (hamiltonian.k[:2].any() or hamiltonian.basis.held_k[:2].any())
    return hamiltonian.spins == 2 and is_on_axis
