"""Exact solves in the middle of a valley. They find its lowest level, and count its subbands."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pepm.arrays import Booleans, Reals
from pepm.electrostatics.bulk_valleys import AT_THE_FACE, Carrier
from pepm.electrostatics.charge import ChargeState
from pepm.electrostatics.inversion import hole_like
from pepm.parallel.pools import Pools
from pepm.solvers.reduced.growth import ExactSolve
from pepm.solvers.reduced.kept import KeptSolver
from pepm.solvers.reduced.patch import exact_solves
from pepm.solvers.reduced.split import AverageBands
from pepm.solvers.states import Request

NEARLY_BROKEN_EV = 0.02  # bands that come this close may soon overlap
NEARBY_VALLEY_EV = 0.4  # an X(z) valley that lies further above Γ is not looked for


def home_of(carrier: Carrier) -> Carrier:
    """The carrier by which a valley is known. Holes share theirs with the electrons of k∥ = 0."""
    return Carrier.ELECTRONS if carrier is Carrier.HOLES else carrier


def carrier_in(home: Carrier, side: int) -> Carrier:
    """The carrier on one side of the gap in this valley."""
    return home if side > 0 else Carrier.HOLES


def centre_of(home: Carrier, charge: ChargeState) -> Reals:
    """A valley's k∥, in 2π/a."""
    if home is Carrier.X_ELECTRONS:
        place = charge.bands[home].at_the_edge("place")
        return np.array([1.0 if place > AT_THE_FACE else round(place, 2), 0])
    places = {Carrier.L_ELECTRONS: [0.5, 0.5], Carrier.OTHER_L_ELECTRONS: [0.5, -0.5]}
    return np.array(places.get(home, [0.0, 0.0]))


def heights_of(home: Carrier, charge: ChargeState) -> Reals:
    """The k_z where a valley's bands may be lowest: 0, the zone's face, and where it folds to."""
    problem = charge.problem
    face = problem.zone_face
    if not face:
        return np.zeros(1)
    place = 0.0 if home is Carrier.X_ELECTRONS else 0.5
    if home is Carrier.ELECTRONS:
        place = charge.bands[home].place_within(NEARBY_VALLEY_EV)
    folded = abs((place / problem.stack.stretch + face) % (2 * face) - face)
    is_inside = min(folded, face - folded) > min(0.02, 0.15 * face)
    return np.array([0, round(folded, 6), face] if is_inside else [0, face])


def bulk_bands_overlap(charge: ChargeState) -> bool:
    """Whether a layer's conduction band lies below another's valence band, or nearly so."""
    gap = charge.bands[Carrier.ELECTRONS].edge + charge.bands[Carrier.HOLES].edge
    return gap < NEARLY_BROKEN_EV


@dataclass(frozen=True)
class CentreLevels:
    """The states in the middle of a valley, at each of its `heights_of`."""

    points: Reals
    solves: list[ExactSolve]
    valence: int
    energies: Reals  # [point, band]
    is_hole_like: Booleans  # likewise

    @property
    def counts(self) -> dict[int, int]:
        """The number of its bands on each side of the gap."""
        return {-1: self.valence, 1: self.energies.shape[1] - self.valence}

    def floor(self, side: int) -> float:
        """The least depth of a state that is an electron for `side` +1, or a hole for −1."""
        return float((side * self.energies[self.is_hole_like == (side < 0)]).min(initial=np.inf))

    def bands_within(self, side: int, depth: float) -> int:
        """How many bands of one side reach within this depth."""
        own = self.energies[:, self.valence :] if side > 0 else self.energies[:, : self.valence]
        return int(((side * own).min(axis=0) < depth).sum())

    @property
    def is_balanced(self) -> bool:
        """Whether it has as many hole-like states as valence bands, so that none lies beyond it."""
        return bool(np.all(self.is_hole_like.sum(axis=1) == self.valence))

    def cut_to(self, valence: int, conduction: int) -> list[ExactSolve]:
        """The solves with so many states on each side."""
        kept = slice(self.valence - valence, self.valence + conduction)
        return [solve.only(kept) for solve in self.solves]


def solve_centre(
    home: Carrier,
    depths: Mapping[int, float],
    likely: Mapping[int, int],
    charge: ChargeState,
    solver: KeptSolver,
    pools: Pools,
) -> CentreLevels:
    """The states up to a depth on these sides, and a band beyond. All ranks must call it.

    `likely` may have the number of bands to begin with on a side.
    """
    problem = charge.problem
    spins = problem.physics.spins
    centre = centre_of(home, charge)
    points = np.array([[*centre, height] for height in heights_of(home, charge)])
    may_overlap = home is Carrier.ELECTRONS and bulk_bands_overlap(charge)
    if may_overlap:  # every hole-like state must be seen, and those lie below the bulk edge
        top = -charge.bands[Carrier.HOLES].edge
        depths = {-1: depths.get(-1, -np.inf), 1: max(depths.get(1, top), top)}
    counts = {-1: 0, 1: 0} | {side: likely.get(side) or 2 * spins for side in depths}
    while True:
        found = _solved(points, Request(counts[-1], counts[1], problem.tolerance), solver, pools)
        if may_overlap:
            kinds = pools.map(partial(_is_hole_like, solver, found), range(len(points)))
            found = replace(found, is_hole_like=np.array(kinds))
        grown = dict(counts)
        for side, depth in depths.items():
            if found.bands_within(side, depth) > counts[side] - spins or not found.is_balanced:
                grown[side] = min(2 * counts[side], problem.most_bands)
        if grown == counts:
            return found
        counts = grown


def _solved(points: Reals, request: Request, solver: KeptSolver, pools: Pools) -> CentreLevels:
    solves = exact_solves(solver, list(points), request, pools)
    energies = np.array([each.energies for each in solves])
    by_index = np.tile(np.arange(energies.shape[1]) < request.valence, (len(points), 1))
    return CentreLevels(points, solves, request.valence, energies, by_index)


def _is_hole_like(solver: KeptSolver, found: CentreLevels, point: int) -> Booleans:
    hamiltonian = solver.model.at(found.points[point])
    solve = found.solves[point]
    vectors = solve.on(hamiltonian.row_keys)
    projector = hamiltonian.comm.overlap(vectors, AverageBands(hamiltonian).valence_part(vectors))
    weights, mixtures = hole_like(solve.energies, projector)
    # Each mixture is put down to the state that it has most of.
    shares = (np.abs(mixtures[:, weights > 0.5]) ** 2).sum(axis=1)
    return np.argsort(np.argsort(-shares)) < (weights > 0.5).sum()
