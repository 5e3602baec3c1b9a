"""Growing a reduced basis until exact solves at other k-points confirm its tolerance."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pepm.arrays import Reals
from pepm.errors import ConvergenceError
from pepm.hamiltonian.choice import AnyModel
from pepm.hamiltonian.stack_model import StackModel
from pepm.parallel.pools import Pools
from pepm.solvers.methods import in_one_cell
from pepm.solvers.reduced.basis import ReducedBasis, ReducedStates, WholeVectors
from pepm.solvers.reduced.regions import Polynomial, Region
from pepm.solvers.sampler import unknown_states
from pepm.solvers.states import Request

FIRST_SOLVES = 5
CHECKS = 3  # exact solves in each round. All but one are where the residuals are largest
MOST_ROUNDS = 8
# Each pass looks at the residuals of so many points. Once those are small, it looks at more.
SCANNED = (32, 200)
CORRECTED = 3  # the worst of them, whose corrections join the basis
MOST_PASSES = 12  # in each round
PAIRED_EV = 2e-6  # exact levels that are this close are taken for a Kramers pair
SAFETY = 0.6  # of the tolerance, since the checks may miss the very worst point
LEFT_OUT_EV = 40.0  # a direction of amplitude a that is left out costs a level up to a² times this

log = logging.getLogger("pepm.progress")

# From the levels at one k to a factor of at most 1 on each one's error.
Importance = Callable[[Reals], Reals]


@dataclass(frozen=True)
class ExactSolve(WholeVectors):
    """The states at one k, with their levels and any reasons for doubt."""

    energies: Reals
    failures: str

    def only(self, states: slice) -> "ExactSolve":
        """The same solve with these of its states."""
        return ExactSolve(self.keys, self.vectors[:, states], self.energies[states], self.failures)


@dataclass(frozen=True)
class Interpolant:
    """A reduced basis, with the largest error that exact solves found in it, in eV."""

    basis: ReducedBasis
    error: float
    failure: str  # empty if the tolerance was confirmed
    has_pairs: bool  # whether all exact solves had twofold levels, as inversion symmetry makes them

    def states(self, k: Reals, valence: int, conduction: int) -> ReducedStates:
        """So many states on each side of the gap. All ranks of the pool must call it.

        The basis does not have the crystal's symmetry, so Kramers pairs are given their mean level.
        """
        model = self.basis.model
        is_on_axis = not k[:2].any() and (isinstance(model, StackModel) or not k.any())
        if not (model.physics.spins == 2 and (self.has_pairs or is_on_axis)):
            return self.basis.states(k, valence, conduction)
        found = self.basis.states(k, valence + valence % 2, conduction + conduction % 2)
        energies = found.energies.reshape(-1, 2).mean(axis=1).repeat(2)
        own = slice(valence % 2, valence % 2 + valence + conduction)
        return replace(
            found,
            energies=energies[own],
            coefficients=found.coefficients[:, own],
            likely_errors=found.likely_errors[own],
        )


def exact_solve(model: AnyModel, k: Reals, request: Request, method: str) -> ExactSolve:
    """An exact solve, with whole vectors on each rank. All ranks of the pool must call it."""
    hamiltonian = model.at(k)
    try:
        states = in_one_cell(hamiltonian, request, method, None)
    except ConvergenceError as error:
        states = unknown_states(hamiltonian, request, error)
    whole = WholeVectors.joined(hamiltonian.row_keys, states.vectors, model.comm)
    return ExactSolve(whole.keys, whole.vectors, states.energies, "; ".join(states.failures))


def grow_basis(
    model: AnyModel,
    region: Region,
    request: Request,
    solve: Callable[[Reals, Request], ExactSolve],
    pools: Pools,
) -> Interpolant:
    """The basis of a region, for the states and the tolerance of `request`. All ranks must call it.

    `solve` gives the exact states at a k. The points that are chosen do not depend
    on the number of pools.
    """
    tolerance = request.tolerance
    counts = request.valence, request.conduction
    wider = _in_pairs(request, model.physics.spins)
    own = slice(wider.valence - request.valence, wider.valence + request.conduction)
    smallest = np.sqrt(tolerance / LEFT_OUT_EV)
    taken = region.spread_out(FIRST_SOLVES)
    new = pools.map(lambda point: solve(region.points[point], wider), taken)
    energy = float(np.nan_to_num(new[0].energies).mean())
    basis = ReducedBasis(model, Polynomial(region, tolerance), energy, pools)
    has_pairs = True
    errors: list[float] = []
    while not (failure := next((each.failures for each in new if each.failures), "")):
        basis.add(new, smallest)
        by_residual = add_corrections(basis, wider, smallest, pools)
        checked = [point for point in by_residual if point not in taken][: CHECKS - 1]
        # A state that is missing altogether leaves no residual.
        checked += region.spread_out(CHECKS - len(checked), taken + checked)
        taken += checked
        new = pools.map(lambda point: solve(region.points[point], wider), checked)
        found = [basis.states(region.points[point], *counts).energies for point in checked]
        each_error = [np.abs(x.energies[own] - y).max() for x, y in zip(new, found, strict=True)]
        errors.append(pools.everyone.broadcast(float(np.max(each_error))))
        has_pairs &= all(_is_paired(each.energies) for each in new)
        log.info("reduced basis of order %d, error %.2f meV", basis.size, 1e3 * errors[-1])
        if any(each.failures for each in new):
            continue
        is_stuck = len(errors) > 3 and min(errors[-3:]) > 0.8 * min(errors[:-3])
        is_last = is_stuck or len(errors) == MOST_ROUNDS or len(taken) + CHECKS > len(region.points)
        if errors[-1] <= SAFETY * tolerance or is_last:
            break
        smallest *= 0.85
    error = errors[-1] if errors else np.nan
    if failure:
        failure = f"an exact solve for the reduced basis failed: {failure}"
    elif not error <= tolerance:
        failure = (
            f"the reduced basis is still {error:.1e} eV off an exact solve, which is above "
            "kpoints.interpolation_tolerance_ev. Raise that, or remove kpoints.interpolate"
        )
        if model.physics.has_sharp_cutoff:
            failure += ". This set's sharp cutoff makes its levels jump as plane waves come and go"
    return Interpolant(basis, error, failure, has_pairs)


def _in_pairs(request: Request, spins: int) -> Request:
    """With spin, the partner of the last state on each side is needed too."""
    valence, conduction = (n + -n % spins for n in (request.valence, request.conduction))
    return Request(valence, conduction, request.tolerance)


def _is_paired(energies: Reals) -> bool:
    return len(energies) % 2 == 0 and bool(np.all(np.diff(energies)[::2] < PAIRED_EV))


def add_corrections(
    basis: ReducedBasis,
    request: Request,
    smallest: float,
    pools: Pools,
    importance: Importance = np.ones_like,
) -> list[int]:
    """Add corrections where the residuals are large. Return some points, the worst first.

    This also mends any level that the exact solves brought in only by halves, and that would lie
    too near the gap. It costs far less than an exact solve.
    """
    region = basis.region
    order = region.spread_out(SCANNED[-1])

    def states(point: int) -> ReducedStates:
        return basis.states(region.points[point], request.valence, request.conduction)

    def weighted_errors(found: ReducedStates) -> Reals:
        return found.likely_errors * importance(found.energies)

    def corrections(point: int) -> WholeVectors:
        found = states(point)
        return basis.corrections(found).weighted(importance(found.energies))

    def likely_errors(points: list[int]) -> list[float]:
        return pools.map(lambda point: float(weighted_errors(states(point)).max()), points)

    few = order[: SCANNED[0]]
    for number in range(MOST_PASSES + 1):
        errors = dict(zip(few, likely_errors(few), strict=True))
        if max(errors.values()) <= SAFETY * request.tolerance:
            others = [point for point in order if point not in errors]
            errors |= zip(others, likely_errors(others), strict=True)
        worst = sorted(errors, key=errors.__getitem__, reverse=True)
        logging.getLogger(__name__).debug(
            "order %d, likely error %.1e eV", basis.size, errors[worst[0]]
        )
        if errors[worst[0]] <= SAFETY * request.tolerance or number == MOST_PASSES:
            break
        few = list(dict.fromkeys(few + worst[:CORRECTED]))
        found = pools.map(corrections, worst[:CORRECTED])
        size = basis.size
        for least in (smallest, smallest / 2, smallest / 4):
            if basis.size == size:
                basis.add(found, least)
    return worst
