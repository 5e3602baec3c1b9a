"""The choice of preconditioners for the states of one band edge."""

import logging

import numpy as np

from pepm.arrays import Complexes, Reals
from pepm.solvers.cluster import ClusterPreconditioner, Smoother
from pepm.solvers.coarse_states import CoarseStates, cluster_depth
from pepm.solvers.embedding import BasisEmbedding
from pepm.solvers.envelope.chain import ChainFactorisation
from pepm.solvers.factor import Factorisation
from pepm.solvers.preconditioner import Preconditioner

MAX_SHIFTS = 3
CROWDED = 20  # levels are a cluster if they lie so many times closer than their coarse error
MOST_SWEEPS = 4

log = logging.getLogger(__name__)


class Preconditioners:
    """The preconditioners of one band edge. Each is made when it is first needed.

    A coarse state lacks a little of the exact one, which puts its level off by some `error`.
    A plain preconditioner keeps its shift twice as far from all levels that are not tracked. If the
    wanted levels lie much nearer to those, they are in a cluster. All ranks must make each call.
    """

    def __init__(self, coarse: CoarseStates, aim: float) -> None:
        self._coarse = coarse
        self._embedding = BasisEmbedding(coarse.space.frame.exact, coarse.space.frame.exact)
        self._factors: dict[float, Factorisation | ChainFactorisation] = {}
        self.clearance: Reals = coarse.clearance + aim
        self.error = coarse.error
        # A shift serves a state if both are about equally far from the untracked levels.
        wanted = np.arange(len(coarse.levels))[coarse.wanted]
        reach = 0.8 * np.maximum(self.clearance, 2 * self.error)
        self._shifts: list[float] = []
        while len(wanted) and len(self._shifts) < MAX_SHIFTS:
            state = wanted[self.clearance[wanted].argmin()]
            self._shifts.append(self._distant_shift(state))
            wanted = wanted[np.abs(coarse.levels[wanted] - coarse.levels[state]) > reach[wanted]]
        # For each side whose levels are in a cluster, the sweeps and the error that they leave.
        self.clusters = {
            side: self._sweep(side) for side in coarse.edge.sides if self._is_crowded(side)
        }
        log.debug("coarse error %.1e eV, clusters %s", self.error, self.clusters)

    def _residual(self, state: Complexes) -> tuple[float, Complexes]:
        """The mean energy of a state, and the residual of that state once it is normalised."""
        comm = self._embedding.comm
        state = state / comm.norms(state)
        image = self._embedding.apply(state)
        energy = comm.overlap(state, image).item().real
        return energy, image - energy * state

    def _is_crowded(self, side: int) -> bool:
        coarse = self._coarse
        last = coarse.last(side)
        width = self.error / CROWDED
        tracked = side * (coarse.indices[::side][-1] + (side > 0) - coarse.space.valence_size)
        return self.clearance[last] < width and cluster_depth(coarse, side, width) > tracked

    def _sweep(self, side: int) -> tuple[int, float]:
        """Sweep a state until its error is below the spacing of its cluster."""
        comm = self._embedding.comm
        last = self._coarse.last(side)
        smooth = self.smoother(side).operator(self._embedding, self._coarse.vectors, np.copy, 0)
        state = self._coarse.in_plane_waves([last])
        residual = self._residual(state)[1]
        first = comm.norms(residual)[0]
        for sweeps in range(1, MOST_SWEEPS + 1):  # noqa: B007
            state = state / comm.norms(state) - smooth(residual)
            residual = self._residual(state)[1]
            error = comm.broadcast(self.error * (comm.norms(residual)[0] / first) ** 2)
            if error < self.clearance[last] / 2:
                break
        return sweeps, error

    def _distant_shift(self, state: int) -> float:
        """The shift nearest to a level that stays twice the error from the untracked levels."""
        coarse = self._coarse
        level = coarse.levels[state]
        safest = coarse.edge.mid_gap
        if safest is None:
            safest = (coarse.levels[0] + coarse.levels[-1]) / 2
        step = max(2 * self.error - self.clearance[state], self.clearance[state] / 100)
        return float(level + np.clip(safest - level, -step, step))

    def _factor_at(self, shift: float) -> Factorisation | ChainFactorisation:
        if shift not in self._factors:
            self._factors[shift] = self._coarse.factor(shift)
        return self._factors[shift]

    def plain(self, state: int, shift: float | None = None) -> Preconditioner:
        """The plain one that suits a state, or one with this very `shift`."""
        level = self._coarse.levels[state]
        if shift is None:
            shift = min(self._shifts, key=lambda each: abs(each - level))
        frame = self._coarse.space.frame
        return Preconditioner(frame, self._factor_at(shift), self._coarse.rest_near(level))

    def for_state(
        self, state: int, is_stalled: bool
    ) -> Preconditioner | Smoother | ClusterPreconditioner:
        """The one for a state's next correction. That for a cluster is kept for a stall."""
        coarse = self._coarse
        side = 1 if coarse.indices[state] >= coarse.space.valence_size else -1
        if side not in self.clusters or self.clearance[state] > self.error / 3:
            return self.plain(state)
        return self.of_cluster(side) if is_stalled else self.smoother(side)

    def smoother(self, side: int) -> Smoother:
        """The one that leaves the cluster of one side alone."""
        last = self._coarse.last(side)
        return Smoother(self.plain(last), float(self._coarse.levels[last]))

    def of_cluster(self, side: int, shift: float | None = None) -> ClusterPreconditioner:
        """The one for the cluster of one side: at the last wanted level, or at this `shift`."""
        coarse = self._coarse
        last = coarse.last(side)
        sweeps, error = self.clusters[side]
        if shift is None:
            factor = self._factor_at(float(coarse.levels[last] - side * error))
        else:
            factor = coarse.factor(shift - side * error)
        return ClusterPreconditioner(self.plain(last), factor, sweeps)
