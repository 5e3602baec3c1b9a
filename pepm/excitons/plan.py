"""Which subbands and which k an exciton needs, from a few exact solves."""

from dataclasses import dataclass

import numpy as np
import scipy.fft

from pepm.arrays import Integers, Reals
from pepm.errors import ConvergenceError
from pepm.excitons.coulomb import Rings
from pepm.parallel.pools import Pools
from pepm.solvers.reduced.basis import on_rows
from pepm.solvers.reduced.growth import ExactSolve
from pepm.solvers.reduced.kept import KeptSolver
from pepm.solvers.reduced.patch import Seed, exact_solves
from pepm.solvers.states import Request
from pepm.states.density import plane_averaged_density
from pepm.units import BOHR_ANGSTROM, KINETIC_EV_ANGSTROM2

TOLERANCE_EV = 5e-4  # of the levels at the gap
USUAL_SUBBANDS = {-1: 8, 1: 4}  # the most that are taken unasked
BEYOND_THE_SPECTRUM_EV = 0.04  # subbands up to this far beyond it still bend the lines
LIGHT_HOLES_EV = 0.2  # the second and third hole subbands are taken within this
NARROWEST_GAP_EV = 0.01
FLAT_EV = 5e-4  # narrower minibands leave each period with an exciton of its own
FAR_SHARE = 0.03  # the most that `far_apart` may be in the cell that holds the pair
PROBE = 0.02  # the k∥ at which the pair's mass is taken, in 2π/a
# In Bohr radii of a bulk exciton with that mass, or in their inverse:
CELL, SAMPLED, LAST = 8, 6, 16
RADII = (0.03, 0.09)  # the limits of the sampled k∥, in 2π/a
MOST_HEIGHTS = 25  # k_z; those with the lowest pairs are kept
MOST_CHANNELS = 80  # k_z times pairs of subbands, unless the subbands are given
USUAL_ORDER = 1800  # of the Coulomb matrices; the continuum gets the rings that this leaves


@dataclass(frozen=True, kw_only=True)
class ExcitonPlan:
    """The bases along z and in the plane."""

    subbands: dict[int, int]  # on each side of the gap
    spins: int
    periods: int  # in the cell that holds the pair
    orders: Integers  # of the k_z, in 2π over that cell's length
    radius: float  # up to which k∥ is sampled, in 2π/a
    rings: Rings
    bohr_radius: float  # Å, of a bulk exciton with this pair's mass
    densities: Reals  # of the top hole and the lowest electron, each summing to 1 over an even grid
    band_edges: tuple[float, float]  # the top hole and the lowest electron, in eV
    next_subbands: float  # how far above the gap the first pair of subbands lies that is left out
    next_heights: float  # likewise the first k_z
    on_axis: list[Seed]  # with the states of `with_guards`
    beside: Seed  # with those of `request`

    @property
    def request(self) -> Request:
        """The states of the subbands."""
        return _request(self.subbands, self.spins)

    @property
    def with_guards(self) -> Request:
        """One more subband on each side, which completes a degenerate level."""
        return _request({side: count + 1 for side, count in self.subbands.items()}, self.spins)

    def solved_at(self, k: Reals) -> ExactSolve | None:
        """The states at k, if the plan has come by them."""
        return next((solve for point, solve in self.on_axis if np.allclose(point, k)), None)

    def trimmed(self, solve: ExactSolve) -> ExactSolve:
        """A solve without its guards."""
        return solve.only(slice(self.spins, len(solve.energies) - self.spins))


def _request(subbands: dict[int, int], spins: int) -> Request:
    return Request(spins * subbands[-1], spins * subbands[1], TOLERANCE_EV)


def plan_exciton(
    solver: KeptSolver,
    pools: Pools,
    *,
    is_well: bool,
    permittivity: float,
    span: float,
    resolution: float,
    asked: dict[int, int | None],
) -> ExcitonPlan:
    """The plan for a spectrum that reaches `span` above the gap with this `resolution`, both in eV.

    `asked` has the number of subbands on each side, or None. All ranks must call it.
    """
    model = solver.model
    stack = model.stack
    spins = model.physics.spins
    most = {x: min(asked[x] or USUAL_SUBBANDS[x], 4 * stack.monolayers - 1) for x in (-1, 1)}
    face = 1 / (stack.monolayers * stack.stretch)
    points = np.outer([0] if is_well else [0, face], [0, 0, 1.0])
    first = _request({side: count + 1 for side, count in most.items()}, spins)
    solves = exact_solves(solver, list(points), first, pools)
    levels = np.array([each.energies[::spins] for each in solves])
    # Each side's subbands from the gap outwards, as [point, subband].
    depths = {-1: -levels[:, most[-1] :: -1], 1: levels[:, most[-1] + 1 :]}
    if (gap := (depths[1][:, 0] + depths[-1][:, 0]).min()) < NARROWEST_GAP_EV:
        raise ConvergenceError(
            f"the gap is only {1e3 * gap:.1f} meV, so there is no simple exciton"
        )
    rises = {side: each.min(axis=0) - each.min() for side, each in depths.items()}
    subbands = {x: (asked[x] and most[x]) or _within(x, rises[x][:-1], span) for x in (-1, 1)}

    lowest = int((depths[1][:, 0] + depths[-1][:, 0]).argmin())
    beside = points[lowest] + PROBE * np.array([np.cos(np.pi / 8), np.sin(np.pi / 8), 0])
    [probed] = exact_solves(solver, [beside], _request(subbands, spins), pools)
    sides = probed.energies.reshape(-1, spins).mean(axis=1)[subbands[-1] - 1 :][:2]
    unit = 2 * np.pi / stack.lattice_constant
    mass = KINETIC_EV_ANGSTROM2 * (PROBE * unit) ** 2 / max(sides[1] - sides[0] - gap, 2e-3)
    bohr = BOHR_ANGSTROM * permittivity / mass

    widths = np.ptp(depths[1][:, 0]), *np.ptp(depths[-1][:, :2], axis=0)
    densities = pools.everyone.broadcast(_densities(solver, points[lowest], solves[lowest], first))
    if max(widths) > FLAT_EV:
        periods = 2 * int(CELL * bohr / stack.period / 2 + 1)
    else:  # one period holds the pair, unless the two lie half a period apart, as in type II
        periods = 1 if is_well or far_apart(densities) < FAR_SHARE else 2
    orders, next_heights = _orders(periods, face, solver, pools)
    probed_holes = subbands[-1]
    while len(orders) * subbands[-1] * subbands[1] > MOST_CHANNELS:
        free = [x for x in (-1, 1) if not asked[x] and subbands[x] > (2 if x < 0 else 1)]
        if not free:
            break
        subbands[max(free, key=lambda x: rises[x][subbands[x] - 1])] -= 1

    def cut(solve: ExactSolve, holes: int, guards: int) -> ExactSolve:
        ends = holes - subbands[-1] - guards, holes + subbands[1] + guards
        return solve.only(slice(spins * ends[0], spins * ends[1]))

    even_to = np.sqrt(mass * span / KINETIC_EV_ANGSTROM2)
    last = max(LAST / bohr, 2 * even_to)
    spare = USUAL_ORDER // (len(orders) * subbands[-1] * subbands[1]) - len(
        Rings.of(1 / bohr, last).radii
    )
    return ExcitonPlan(
        subbands=subbands,
        spins=spins,
        periods=periods,
        orders=orders,
        radius=float(np.clip(max(SAMPLED / bohr, even_to) / unit, *RADII)),
        rings=Rings.of(1 / bohr, last, even_to, int(np.clip(spare, 0, span / resolution))),
        bohr_radius=bohr,
        densities=densities,
        band_edges=(-float(depths[-1].min()), float(depths[1].min())),
        next_subbands=float(min(rises[x][subbands[x]] for x in (-1, 1))),
        next_heights=next_heights,
        on_axis=[(k, cut(solve, most[-1] + 1, 1)) for k, solve in zip(points, solves, strict=True)],
        beside=(beside, cut(probed, probed_holes, 0)),
    )


def _densities(solver: KeptSolver, k: Reals, solve: ExactSolve, request: Request) -> Reals:
    """The plan's `densities`, from a solve at k."""
    hamiltonian = solver.model.at(k)
    at_the_gap = solve.vectors[:, request.valence - 1 : request.valence + 1]
    found = plane_averaged_density(
        hamiltonian, on_rows(at_the_gap, solve.keys, hamiltonian.row_keys)
    )
    return found / found.sum(axis=1, keepdims=True)


def far_apart(densities: Reals) -> float:
    """The chance that the hole and the electron lie nearly half a period apart."""
    hole, electron = scipy.fft.rfft(densities)
    chances = scipy.fft.irfft(hole * electron.conj(), densities.shape[1])
    return float(
        chances[np.abs(np.linspace(0, 1, len(chances), endpoint=False) - 0.5) < 0.08].sum()
    )


def _within(side: int, rises: Reals, span: float) -> int:
    """The subbands that a spectrum needs, of those that rise so far from the band edge."""
    light = (rises[:3] < LIGHT_HOLES_EV).sum() if side < 0 else 1
    return int(max((rises < span + BEYOND_THE_SPECTRUM_EV).sum(), light))


def _orders(periods: int, face: float, solver: KeptSolver, pools: Pools) -> tuple[Integers, float]:
    """The k_z that are kept, and how far above the gap the first of the others lies."""
    orders = np.arange(periods) - (periods - 1) // 2
    if periods <= MOST_HEIGHTS:
        return orders, np.inf
    # Squares crowd the points towards both ends, where the least gap usually lies.
    scanned = face * (1 - np.cos(np.linspace(0, np.pi, 9))) / 2
    points = list(np.outer(scanned, [0, 0, 1.0]))
    solves = exact_solves(solver, points, Request(1, 1, TOLERANCE_EV), pools)
    gaps = np.interp(
        2 * face * np.abs(orders) / periods, scanned, [np.ptp(x.energies) for x in solves]
    )
    limit = np.sort(gaps)[MOST_HEIGHTS]
    return orders[gaps < limit], float(limit - gaps.min())
