"""Making each pocket's mesh finer, until that no longer moves the Fermi level or the potential."""

import logging
from collections.abc import Callable
from functools import partial

import numpy as np

from pepm.arrays import Booleans, Reals
from pepm.electrostatics.bulk_valleys import Carrier
from pepm.electrostatics.centres import home_of
from pepm.electrostatics.charge import ChargeState
from pepm.electrostatics.rays import RayMesh
from pepm.electrostatics.survey import ValleySurvey
from pepm.parallel.communicator import Communicator

SETTLED = 0.4  # of the tolerance, for each of the three directions
FEWEST_HEIGHTS = 4  # that are occupied, if a miniband is filled only in part
WORTH_HALVING = 0.1  # of the largest change that halving any stretch of the rays makes
MOST_POINTS = 20_000  # in one pocket

log = logging.getLogger("pepm.progress")


class MeshRefiner:
    """It refines the meshes of a survey's pockets. All ranks must make each call."""

    def __init__(self, survey: ValleySurvey, bending: Reals, comm: Communicator) -> None:
        self._survey = survey
        self._comm = comm
        self._charge = survey.charge(bending)
        self.has_refined = False
        self.is_settled = True

    def resolve_minibands(self) -> None:
        """Add k_z where the carriers fill so little of a miniband that too few lie there."""
        for home, pocket in self._survey.pockets.items():
            while (occupied := self._occupied(home)).any() and not occupied.all():
                if occupied.sum() >= FEWEST_HEIGHTS:
                    break
                self._take(home, pocket.mesh.with_more_heights(occupied))

    def refine(self) -> None:
        """Refine each mesh along the rays, round the centre, and along z."""
        for home in self._survey.pockets:
            self._until_settled(home, lambda x: x.with_more_radii(np.ones(len(x.radii) - 1, bool)))
            self._until_settled(home, RayMesh.with_more_rays)
            self._until_settled(home, partial(self._with_more_heights, home))

    def _with_more_heights(self, home: Carrier, mesh: RayMesh) -> RayMesh:
        return mesh.with_more_heights(self._occupied(home))

    def _occupied(self, home: Carrier) -> Booleans:
        charge = self._charge
        each = [
            found.heights_within(carrier.side, self._survey.occupied_to(carrier, charge))
            for carrier, found in charge.subbands.items()
            if home_of(carrier) is home
        ]
        return self._comm.broadcast(np.any(each, axis=0))

    def _take(self, home: Carrier, mesh: RayMesh) -> None:
        self._survey.pockets[home].mesh = mesh
        self._charge = self._survey.charge(self._charge.bending)
        self.has_refined = True

    def _until_settled(self, home: Carrier, finer_than: Callable[[RayMesh], RayMesh]) -> None:
        pocket = self._survey.pockets[home]
        tolerance = SETTLED * self._charge.problem.tolerance
        if pocket.plan.may_overlap:  # a narrow anticrossing makes the changes erratic
            tolerance /= 2
        while (mesh := finer_than(pocket.mesh)).points.size > pocket.mesh.points.size:
            if mesh.points.size > 3 * MOST_POINTS:
                self.is_settled = False
                return
            finer = self._survey.charge(self._charge.bending, {home: mesh})
            change = self._comm.on_root(partial(_change, self._charge, finer))
            log.info(
                "a mesh of %s for the carriers changes %.2f meV",
                mesh.points.shape[:3],
                1e3 * change,
            )
            if change <= tolerance:
                return
            if len(mesh.radii) > len(pocket.mesh.radii):
                halved = self._comm.on_root(partial(_worth_halving, home, self._charge, finer))
                mesh = pocket.mesh.with_more_radii(halved)
            self._take(home, mesh)


def _change(coarse: ChargeState, fine: ChargeState) -> float:
    """How far the Fermi level or the next potential differ, in eV."""
    return max(
        abs(fine.fermi - coarse.fermi), float(np.abs(fine.predicted - coarse.predicted).max())
    )


def _worth_halving(home: Carrier, coarse: ChargeState, fine: ChargeState) -> Booleans:
    """The stretches of the rays whose charge changes most when they are halved."""
    carrier = next(each for each in coarse.subbands if home_of(each) is home)
    before, after = (
        each.subbands[carrier].electrons_by_stretch(coarse.fermi, coarse.problem.thermal)
        for each in (coarse, fine)
    )
    changes = np.abs(after[::2] + after[1::2] - before).sum(axis=1)
    return changes >= WORTH_HALVING * changes.max()
