"""Which valleys need atomistic states, and how many bands and how much of the zone each needs."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pepm.arrays import Reals
from pepm.electrostatics.bulk_valleys import Carrier
from pepm.electrostatics.centres import (
    NEARLY_BROKEN_EV,
    CentreLevels,
    bulk_bands_overlap,
    carrier_in,
    centre_of,
    home_of,
    solve_centre,
)
from pepm.electrostatics.charge import ChargeState
from pepm.electrostatics.pocket import Pocket, PocketPlan
from pepm.electrostatics.problem import ChargeProblem
from pepm.electrostatics.rays import RayMesh
from pepm.electrostatics.subbands import Subbands
from pepm.parallel.pools import Pools
from pepm.solvers.reduced.kept import KeptSolver
from pepm.solvers.reduced.patch import exact_solves
from pepm.solvers.states import Request

# The bulk bands count carriers to about a quarter, and all carriers together move the levels by up
# to about 60 meV. So the share that they may hold is the tolerance over this energy.
SHARE_EV = 0.015
UNMEASURED = 0.1  # of that share, for a valley whose lowest level has not been solved for
PLANNED = 0.25  # of that share, for the states beyond a new pocket
INTERFACE_EV = 0.03  # how far interfaces might draw a level below the bulk bands
OCCUPIED_KT, OCCUPIED_EV = 3, 0.002  # states within this of the Fermi level are always atomistic
MOVED_EV = 0.01  # a lowest level is solved for anew once the bending has changed by this
NARROWEST, WIDEST = 0.008, 0.35  # a pocket's half axes, in 2π/a
MARGIN = 1.15  # on those
STRETCHES = 6  # of each ray at first; twice as many where bands may overlap
MOST_REBUILDS = 6  # of each pocket

log = logging.getLogger("pepm.progress")


@dataclass(frozen=True)
class _Extent:
    """What a pocket must cover."""

    depths: dict[int, float]  # on each side of the gap that it has
    halves: Reals  # its half axes, in 2π/a
    fewest: dict[int, int]  # bands on each side


class ValleySurvey:
    """The occupied valleys of a stack. All ranks must make each call.

    `solver_for` gives the exact solver with a bending.
    """

    def __init__(
        self, problem: ChargeProblem, solver_for: Callable[[Reals], KeptSolver], pools: Pools
    ) -> None:
        self.pockets: dict[Carrier, Pocket] = {}  # by their `home_of`
        self._problem = problem
        self._solver_for = solver_for
        self._pools = pools
        self._share = problem.tolerance / SHARE_EV
        self._confinements: dict[Carrier, float] = {}  # from the bulk edge to the lowest level
        self._measured_in: dict[Carrier, Reals] = {}  # the bending that each was found with
        self._fermi = 0.0  # the last one
        self._counts: dict[Carrier, dict[int, int]] = {}  # of each valley's last `solve_centre`
        self._rebuilds = dict.fromkeys(Carrier, 0)

    def charge(self, bending: Reals, meshes: dict[Carrier, RayMesh] | None = None) -> ChargeState:
        """The charge with this bending. `meshes` replace those of some pockets."""
        subbands: dict[Carrier, Subbands] = {}
        for home, pocket in self.pockets.items():
            found = pocket.subbands(bending, (meshes or {}).get(home))
            subbands |= {carrier_in(home, x): found for x, n in pocket.plan.counts.items() if n}
        charge = ChargeState(self._problem, bending, self._confinements, subbands, self._fermi)
        charge.neutral_range = self._pools.everyone.on_root(lambda: charge.neutral_range)
        self._fermi = charge.neutral_range[1]
        return charge

    def occupied_to(self, carrier: Carrier, charge: ChargeState) -> float:
        """The depth up to which a carrier's states are occupied to speak of."""
        filled = max(carrier.side * charge.neutral_range[carrier.side], charge.floors[carrier])
        return filled + OCCUPIED_KT * self._problem.thermal + OCCUPIED_EV

    def filled_to(self, carrier: Carrier, charge: ChargeState) -> float:
        """The depth of the Fermi level or of the lowest level, or that to which bands overlap."""
        fermi = carrier.side * charge.neutral_range[carrier.side]
        return max(fermi, charge.floors[carrier], self._overlap(carrier, charge))

    def _overlap(self, carrier: Carrier, charge: ChargeState) -> float:
        """The depth to which the other kind of carrier reaches into this one's bands."""
        if home_of(carrier) is not Carrier.ELECTRONS or not self._is_inverted(charge):
            return -np.inf
        return -self._floor(carrier_in(Carrier.ELECTRONS, -carrier.side), charge)

    def _floor(self, carrier: Carrier, charge: ChargeState) -> float:
        """The lowest level by its character, where `ChargeState.floors` may go by band index."""
        return charge.bands[carrier].edge + self._confinements.get(carrier, 0)

    def _is_inverted(self, charge: ChargeState) -> bool:
        gap = self._floor(Carrier.ELECTRONS, charge) + self._floor(Carrier.HOLES, charge)
        return bulk_bands_overlap(charge) and gap < NEARLY_BROKEN_EV

    def _matters(self, carrier: Carrier, charge: ChargeState, share: float, margin: float) -> bool:
        """Whether the bulk bands hold over this share, or come within a margin of being filled."""
        fermi = carrier.side * charge.neutral_range[carrier.side]
        is_near = charge.floors[carrier] - margin < fermi + self._problem.thermal + OCCUPIED_EV
        return is_near or charge.tail_share(carrier) > share

    def measured_more(self, charge: ChargeState) -> bool:
        """Solve for the lowest level of each valley that may matter. Say whether there was any."""

        def is_due(carrier: Carrier) -> bool:
            before = self._measured_in.get(carrier)
            is_known = before is not None and np.ptp(charge.bending - before) < MOVED_EV
            if is_known or carrier in charge.subbands:
                return False
            if home_of(carrier) is Carrier.ELECTRONS and self._is_inverted(charge):
                return True
            return self._matters(carrier, charge, UNMEASURED * self._share, INTERFACE_EV)

        due = self._pools.everyone.on_root(lambda: list(filter(is_due, Carrier)))
        for home in dict.fromkeys(map(home_of, due)):
            log.info("solving for the lowest level of the %s", home.value)
            depths = {x.side: -np.inf for x in due if home_of(x) is home}
            found = self._centre(home, depths, charge)
            for side in (side for side in (-1, 1) if np.isfinite(found.floor(side))):
                carrier = carrier_in(home, side)
                self._confinements[carrier] = found.floor(side) - charge.bands[carrier].edge
                self._measured_in[carrier] = charge.bending
        return bool(due)

    def _centre(self, home: Carrier, depths: dict[int, float], charge: ChargeState) -> CentreLevels:
        solver = self._solver_for(charge.bending)
        found = solve_centre(home, depths, self._counts.get(home, {}), charge, solver, self._pools)
        self._counts[home] = found.counts
        return found

    def covered_more(self, charge: ChargeState) -> bool:
        """Make a pocket for each valley that lacks one, or whose pocket is too small.

        Say whether there was any.
        """
        changed = False
        for home in (each for each in Carrier if each is not Carrier.HOLES):
            wanted = self._pools.everyone.on_root(partial(self._wanted, home, charge))
            if wanted and self._rebuilds[home] < MOST_REBUILDS:
                self._rebuilds[home] += 1
                self._build(home, wanted, charge)
                changed = True
        return changed

    def _target(self, carrier: Carrier, charge: ChargeState, share: float) -> float:
        """The depth beyond which the bulk bands hold less than this share of the carriers."""
        depth = self.occupied_to(carrier, charge)
        while charge.tail_share(carrier, depth) > share:
            depth += self._problem.thermal / 4
        return depth

    def _wanted(self, home: Carrier, charge: ChargeState) -> _Extent | None:
        """What a new pocket of this valley must cover, or None if it needs none."""
        is_inverted = home is Carrier.ELECTRONS and self._is_inverted(charge)
        carriers = [
            each
            for each in Carrier
            if home_of(each) is home
            and (
                is_inverted
                or each in charge.subbands
                or self._matters(each, charge, self._share, 0)
            )
        ]
        pocket = self.pockets.get(home)
        halves = np.linalg.norm(pocket.mesh.axes, axis=1) if pocket else np.zeros(2)
        counts = dict(pocket.plan.counts) if pocket else {-1: 0, 1: 0}
        is_enough = pocket is not None and (pocket.plan.may_overlap or not is_inverted)
        depths = {}
        reach = halves
        for carrier in carriers:
            side = carrier.side
            floor = self._floor(carrier, charge) if is_inverted else charge.floors[carrier]
            # The Fermi level may yet move.
            spare = 0.15 * max(side * charge.neutral_range[side] - floor, 0) + OCCUPIED_EV
            rim = self._target(carrier, charge, PLANNED * self._share) + spare
            depths[side] = max(rim, self._overlap(carrier, charge) + spare)
            if side > 0:  # the light electrons rise through the holes long before those fall
                rim = depths[side]
            if found := charge.subbands.get(carrier):
                needed = self._target(carrier, charge, self._share / 2)
                if not found.reaches(side, needed) and halves.max() < 0.99 * WIDEST:
                    ratio = (rim - floor) / max(found.rim(side) - floor, 1e-9)
                    reach = np.maximum(reach, halves * np.clip(MARGIN * abs(ratio) ** 0.5, 1.3, 3))
                    is_enough = False
                is_short = found.last_band(side) < needed or not found.is_balanced
                if is_short and counts[side] < self._problem.most_bands:
                    counts[side] += 2 * self._problem.physics.spins
                    is_enough = False
            else:
                long, short = charge.bands[carrier].reach(floor, rim) / self._problem.wave_number
                axes = [short, long] if home is Carrier.L_ELECTRONS else [long, short]
                reach = np.maximum(reach, MARGIN ** (2 if is_inverted else 1) * np.array(axes))
                is_enough = False
        if is_enough or not carriers:
            return None
        return _Extent(depths, reach.clip(NARROWEST, WIDEST), counts)

    def _build(self, home: Carrier, extent: _Extent, charge: ChargeState) -> None:
        depths = extent.depths
        problem = self._problem
        spins = problem.physics.spins
        solver = self._solver_for(charge.bending)
        may_overlap = home is Carrier.ELECTRONS and len(depths) == 2 and bulk_bands_overlap(charge)
        log.info("solving for the subbands of the %s", carrier_in(home, max(depths)).value)
        centre = self._centre(home, depths, charge)
        counts = {-1: 0, 1: 0}
        for side, depth in depths.items():
            needed = centre.bands_within(side, depth) + spins
            counts[side] = min(
                max(needed + needed % spins, extent.fewest[side]), self._problem.most_bands
            )
        mesh = first_mesh(home, centre_of(home, charge), extent.halves, centre.points[:, 2])
        if may_overlap:
            mesh = mesh.with_more_radii(np.ones(STRETCHES, bool))
        filled_to = {x: self.filled_to(carrier_in(home, x), charge) for x in depths}
        plan = PocketPlan(mesh, counts, filled_to, may_overlap)
        if all(counts[side] <= centre.counts[side] for side in counts):
            solves = centre.cut_to(counts[-1], counts[1])
        else:
            request = Request(counts[-1], counts[1], problem.tolerance)
            solves = exact_solves(solver, list(centre.points), request, self._pools)
        seeds = list(zip(centre.points, solves, strict=True))
        self.pockets.pop(home, None)  # two at once would raise the peak memory
        self.pockets[home] = Pocket(problem, plan, charge.bending, solver, seeds, self._pools)


def first_mesh(home: Carrier, centre: Reals, halves: Reals, heights: Reals) -> RayMesh:
    """A valley's coarsest mesh. `halves` lie along [1-10] and [110], or for Δ along x and y."""
    radii = np.linspace(0, 1, STRETCHES + 1)
    if home is Carrier.X_ELECTRONS and centre[0] < 1:
        return RayMesh(centre, np.diag(halves), False, 8, radii, heights)
    axes = np.array([[1, -1], [1, 1]]) / np.sqrt(2)
    if home is Carrier.X_ELECTRONS:  # the valleys of x and of y cross here
        return RayMesh(centre, halves.max() * axes, True, 4, radii, heights)
    return RayMesh(centre, halves[:, None] * axes, True, 2, radii, heights)
