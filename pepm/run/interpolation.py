"""The reduced bases of a job that asks for `kpoints.interpolate`."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pepm.arrays import Reals
from pepm.errors import ConvergenceError
from pepm.hamiltonian.choice import AnyModel
from pepm.parallel.pools import Pools
from pepm.solvers.periods import other_periods_scale
from pepm.solvers.reduced.basis import ReducedStates
from pepm.solvers.reduced.growth import Interpolant, grow_basis
from pepm.solvers.reduced.kept import KeptSolver
from pepm.solvers.reduced.regions import Region, regions_round
from pepm.solvers.states import Request
from pepm.storage.points import PointStore

SUSPECT = 2  # a k-point whose likely error is so many times the tolerance is solved exactly
FEWEST_POINTS = 16  # a region with fewer k-points is quicker to solve exactly


class Interpolation:
    """The bases that cover some k-points, for so many bands. All ranks must make it together.

    Their exact solves are shared among the pools, and are kept in the checkpoint.
    """

    def __init__(
        self,
        model: AnyModel,
        points: Reals,
        request: Request,
        method: str,
        pools: Pools,
        store: PointStore,
    ) -> None:
        self.counts = request.valence, request.conduction
        self._model = model
        self._tolerance = request.tolerance
        self._regions = regions_round(np.unique(points, axis=0))
        # For each region, those of the model and of any other period.
        self._interpolants: list[list[Interpolant]] = []
        for region in self._regions:
            periods = self._periods if len(region.points) >= FEWEST_POINTS else []
            self._interpolants.append(
                [
                    grow_basis(
                        each,
                        Region.round(region.points * scale),
                        request,
                        KeptSolver(each, method, store, period),
                        pools,
                    )
                    for period, (each, scale) in enumerate(periods)
                ]
            )

    @cached_property
    def _periods(self) -> list[tuple[AnyModel, Reals]]:
        """The model and any other period's, each with its factor on k."""
        model = self._model
        periods = [(model, np.ones(3))]
        if other := model.other_period:
            periods.append((other.model, other_periods_scale(model)))
        return periods

    @property
    def error(self) -> float:
        """The largest error that any check found, in eV, or 0 if no point is interpolated."""
        return float(np.max([x.error for each in self._interpolants for x in each], initial=0))

    @property
    def failures(self) -> list[str]:
        """Why the interpolated levels are not to be trusted."""
        return list(
            dict.fromkeys(x.failure for each in self._interpolants for x in each if x.failure)
        )

    def _at(self, k: Reals) -> list[Interpolant]:
        distances = [np.linalg.norm(each.points - k, axis=1).min() for each in self._regions]
        return self._interpolants[int(np.argmin(distances))]

    def states(self, k: Reals, request: Request) -> ReducedStates | None:
        """The states at k, or None if it must be solved exactly.

        That is so in a region of few points, and wherever the residuals turn out to be large. All
        ranks of the pool must call it.
        """
        try:
            found = [
                each.states(k * scale, request.valence, request.conduction)
                for each, (_, scale) in zip(self._at(k), self._periods, strict=False)
            ]
        except ConvergenceError:
            return None
        if not found or max(x.likely_errors.max() for x in found) > SUSPECT * self._tolerance:
            return None
        if not (other := self._model.other_period):
            return found[0]
        nearer, further = (each.energies for each in found)
        return replace(found[0], energies=nearer + other.weight * (further - nearer))
