"""The k-points of a stack between leads, which has a continuous spectrum and so no levels."""

import numpy as np

from pepm.hamiltonian.stack_model import StackModel
from pepm.input.job import Job
from pepm.parallel.pools import Pools
from pepm.parallel.scheduler import Progress
from pepm.run.accumulator import Accumulator, FinishedPass
from pepm.run.band_count import BandCount
from pepm.states.density import heights
from pepm.storage.points import Point, PointStore
from pepm.structure.valleys import VALLEYS


class NoLevels:
    """It takes the place of a solver of k-points. The job's observable then does all the work."""

    def __init__(
        self, job: Job, method: str, pools: Pools, progress: Progress, store: PointStore
    ) -> None:
        self._pools = pools

    def solve(self, job: Job, band_count: BandCount, store: PointStore) -> FinishedPass:
        """A point without states for each k∥. All ranks must call it."""
        assert job.well
        model = StackModel(job.stack, job.physics, job.well.potential)
        point = Point(
            energies=np.zeros(0),
            residuals=np.zeros(0),
            valley_weights=np.zeros((0, len(VALLEYS))),
            failures="",
            parts=(),
            density=np.zeros((0, len(heights(job.stack, model.sphere)))),
            layer_weights=np.zeros((0, len(job.stack.layers))),
        )
        pools = self._pools
        numbers = range(len(job.kpoints.points))
        points = pools.map(lambda k: store.keep(k, point, None, pools.own), numbers)
        accumulator = Accumulator(job, band_count.counts)
        return FinishedPass(model, points, store, accumulator, band_count, ())
