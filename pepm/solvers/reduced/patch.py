"""Reduced bases for the levels of a patch in k. Those far from the gap may be less accurate."""

import logging
from collections.abc import Sequence

import numpy as np

from pepm.arrays import Reals
from pepm.errors import ConvergenceError
from pepm.parallel.pools import Pools
from pepm.solvers.reduced.basis import ReducedBasis
from pepm.solvers.reduced.growth import LEFT_OUT_EV, SAFETY, ExactSolve, Importance, add_corrections
from pepm.solvers.reduced.kept import KeptSolver
from pepm.solvers.reduced.regions import Polynomial, regions_round
from pepm.solvers.states import Request

FIRST_SOLVES = 2  # in each region, besides any seeds

log = logging.getLogger("pepm.progress")

Seed = tuple[Reals, ExactSolve]  # an exact solve, and its k


def exact_solves(
    solver: KeptSolver, points: Sequence[Reals], request: Request, pools: Pools
) -> list[ExactSolve]:
    """The states at these points, or a `ConvergenceError`. All ranks must call it."""
    solves = pools.map(lambda k: solver(k, request), points)
    if failure := next((each.failures for each in solves if each.failures), ""):
        raise ConvergenceError(f"an exact solve failed: {failure}")
    return solves


class PatchBases:
    """A basis for each region of some `points`. All ranks must make it, and `check` it, together.

    The error of each level counts with its `importance`. The `seeds` have the states of `request`.
    """

    def __init__(
        self,
        points: Reals,
        solver: KeptSolver,
        request: Request,
        seeds: Sequence[Seed],
        importance: Importance,
        pools: Pools,
    ) -> None:
        self.bases: list[ReducedBasis] = []
        self._request = request
        self._importance = importance
        self._pools = pools
        self._smallest = float(np.sqrt(request.tolerance / LEFT_OUT_EV))
        self._regions = regions_round(points)
        self._worst: list[list[int]] = []  # each region's points, by their residuals
        energy = float(seeds[0][1].energies.mean())
        for number, region in enumerate(self._regions):
            own = [(k, solve) for k, solve in seeds if self.region_of(k) == number]
            taken = [int(np.linalg.norm(region.points - k, axis=1).argmin()) for k, _ in own]
            more = region.points[region.spread_out(FIRST_SOLVES + (not own), taken)]
            solves = [solve for _, solve in own] + exact_solves(solver, list(more), request, pools)
            polynomial = Polynomial(region, request.tolerance, has_velocities=False)
            basis = ReducedBasis(solver.model, polynomial, energy, pools)
            self._add(basis, solves)
            self._worst.append(self._corrected(basis))
            self.bases.append(basis)
            log.info("reduced basis of order %d", basis.size)

    def region_of(self, k: Reals) -> int:
        """The number of the basis that serves this k."""
        return int(np.argmin([np.abs(region.scaled(k)).max() for region in self._regions]))

    def _add(self, basis: ReducedBasis, solves: list[ExactSolve]) -> None:
        basis.add([x.weighted(self._importance(x.energies)) for x in solves], self._smallest)

    def _corrected(self, basis: ReducedBasis) -> list[int]:
        return add_corrections(basis, self._request, self._smallest, self._pools, self._importance)

    def check(self, solver: KeptSolver, also_at: Sequence[Reals] = ()) -> float:
        """The largest error that exact solves find, in eV. A basis that is far off then grows.

        Each is checked where its residuals are largest. The `solver` may have another V(z).
        """
        request = self._request
        errors = []
        for number, basis in enumerate(self.bases):
            if basis.model is not solver.model:
                basis.move_to(solver.model)
                self._worst[number] = []
            worst = basis.region.points[self._worst[number] or self._corrected(basis)]
            points = [k for k in also_at if self.region_of(k) == number]
            points.append(next(k for k in worst if not any(np.allclose(k, x) for x in points)))
            solves = exact_solves(solver, points, request, self._pools)
            found = [basis.states(k, request.valence, request.conduction).energies for k in points]
            misses = [
                np.abs(exact.energies - ours) * self._importance(exact.energies)
                for exact, ours in zip(solves, found, strict=True)
            ]
            errors.append(self._pools.everyone.broadcast(float(np.max(misses))))
            if errors[-1] > SAFETY * request.tolerance:
                self._smallest *= 0.85
                self._add(basis, solves)
                self._worst[number] = []
        log.info("exact solves find the reduced basis within %.2f meV", 1e3 * max(errors))
        return max(errors)
