"""The reduced bases of one occupied valley, which give its subbands in any nearby potential."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from pepm.arrays import Complexes, Reals, overlap
from pepm.electrostatics.centres import checked
from pepm.electrostatics.inversion import hole_like
from pepm.electrostatics.problem import ChargeProblem
from pepm.electrostatics.rays import RayMesh
from pepm.electrostatics.subbands import Subbands
from pepm.parallel.pools import Pools
from pepm.solvers.reduced.basis import ReducedBasis
from pepm.solvers.reduced.growth import LEFT_OUT_EV, SAFETY, ExactSolve, add_corrections
from pepm.solvers.reduced.kept import KeptSolver
from pepm.solvers.reduced.nodes import NodeFactors
from pepm.solvers.reduced.regions import Polynomial, regions_round
from pepm.solvers.states import Request
from pepm.states.density import heights

FIRST_SOLVES = 2  # in each region, besides those in the middle of the valley
COVER_STEP = 0.03  # 2π/a; the points that a basis is judged on lie no further apart
EMPTY_EV = 0.01  # in a cold stack, a level that lies this far beyond the occupied ones counts half

log = logging.getLogger("pepm.progress")


@dataclass(frozen=True)
class PocketPlan:
    """What a pocket is to cover."""

    mesh: RayMesh
    counts: dict[int, int]  # the bands on each side of the gap
    filled_to: dict[int, float]  # the depth to which each side is occupied
    shifts: dict[int, float]  # that are added to the levels of each side
    may_overlap: bool  # whether electron and hole subbands might


@dataclass(frozen=True)
class _AtOnePoint:
    energies: Reals
    densities: Reals
    transferred: Reals
    is_balanced: bool


class Pocket:
    """An occupied valley. All ranks must make it, and make each call, together.

    `solver` has the Hamiltonian with this `bending`. `seeds` are exact solves at their k.
    """

    def __init__(
        self,
        problem: ChargeProblem,
        plan: PocketPlan,
        bending: Reals,
        solver: KeptSolver,
        seeds: list[tuple[Reals, ExactSolve]],
        pools: Pools,
    ) -> None:
        self.plan = plan
        self.mesh = plan.mesh
        self.error = np.nan  # that the last exact solves found, in eV
        self._problem = problem
        self._pools = pools
        self._solver = solver
        self.bending = bending  # for which its bases were last made or checked
        self._request = Request(plan.counts[-1], plan.counts[1], problem.tolerance)
        self._smallest = float(np.sqrt(problem.tolerance / LEFT_OUT_EV))
        self._regions = regions_round(_covering(plan.mesh))
        self._factors: dict[int, NodeFactors] = {}
        self._known: dict[bytes, _AtOnePoint] = {}  # by k, for the bending of `_known_for`
        self._known_for = bending
        self._bases = []
        energy = float(seeds[0][1].energies.mean())
        for number, region in enumerate(self._regions):
            own = [(k, solve) for k, solve in seeds if self._region_of(k) == number]
            taken = [int(np.linalg.norm(region.points - k, axis=1).argmin()) for k, _ in own]
            points = region.points[region.spread_out(FIRST_SOLVES + (not own), taken)]
            polynomial = Polynomial(region, problem.tolerance, has_velocities=False)
            basis = ReducedBasis(solver.model, polynomial, energy, pools)
            self._add(basis, [solve for _, solve in own] + self._exact(list(points)))
            add_corrections(basis, self._request, self._smallest, pools, self._importance)
            self._bases.append(basis)
            log.info("reduced basis of order %d for the carriers", basis.size)

    def _exact(self, points: list[Reals]) -> list[ExactSolve]:
        return checked(self._pools.map(lambda k: self._solver(k, self._request), points))

    def _add(self, basis: ReducedBasis, solves: list[ExactSolve]) -> None:
        basis.add([x.weighted(self._importance(x.energies)) for x in solves], self._smallest)

    def _region_of(self, k: Reals) -> int:
        return int(np.argmin([np.abs(region.scaled(k)).max() for region in self._regions]))

    def _for_each_band(self, values: dict[int, float]) -> Reals:
        return np.repeat([values.get(-1, 0), values.get(1, 0)], [*self.plan.counts.values()])

    def _importance(self, energies: Reals) -> Reals:
        """A level that is nearly empty need not be as accurate as an occupied one."""
        depths = self._for_each_band({-1: -1, 1: 1}) * energies
        beyond = (depths - self._for_each_band(self.plan.filled_to)).clip(0)
        return 1 / (1 + (beyond / max(1.5 * self._problem.thermal, EMPTY_EV)) ** 2)

    def subbands(self, bending: Reals, mesh: RayMesh | None = None) -> Subbands:
        """The states with this bending, on the pocket's own mesh or on a finer one."""
        mesh = mesh or self.mesh
        if not np.array_equal(bending, self._known_for):
            self._known, self._known_for = {}, bending
        points = mesh.points.reshape(-1, 3).round(12) + 0.0
        new = list({k.tobytes(): k for k in points if k.tobytes() not in self._known}.values())
        change = bending - self.bending
        added = {
            n: self._factors_of(n).matrix(change) for n in sorted({*map(self._region_of, new)})
        }
        found = self._pools.map(lambda k: self._at(k, added), new)
        self._known |= {k.tobytes(): states for k, states in zip(new, found, strict=True)}
        known = [self._known[k.tobytes()] for k in points]

        def on_the_mesh(values: list[Reals]) -> Reals:
            return np.reshape(values, (*mesh.points.shape[:3], *values[0].shape))

        problem = self._problem
        return Subbands(
            mesh=mesh,
            states_per_area=2 / problem.physics.spins / problem.stack.lattice_constant**2,
            valence=self._request.valence,
            energies=on_the_mesh([x.energies for x in known])
            + self._for_each_band(self.plan.shifts),
            densities=on_the_mesh([x.densities for x in known]),
            transferred=on_the_mesh([x.transferred for x in known]),
            is_balanced=all(x.is_balanced for x in known),
        )

    def _factors_of(self, number: int) -> NodeFactors:
        if number not in self._factors:
            model = self._solver.model
            points = len(heights(model.stack, model.sphere))
            self._factors[number] = NodeFactors(self._bases[number], points)
        return self._factors[number]

    def _at(self, k: Reals, added: dict[int, Complexes]) -> _AtOnePoint:
        number = self._region_of(k)
        basis = self._bases[number]
        factors = self._factors[number]
        valence = self._request.valence
        states = basis.states(k, valence, self._request.conduction, added[number])
        densities = factors.densities(states.coefficients)
        if not self.plan.may_overlap:
            return _AtOnePoint(states.energies, densities, 0 * densities[0], True)
        in_valence = states.coefficients[basis.is_valence]
        weights, mixtures = hole_like(states.energies, overlap(in_valence, in_valence))
        neutral = factors.densities(states.coefficients @ mixtures[:, -valence:])
        transferred = densities[:valence].sum(axis=0) - neutral.sum(axis=0)
        return _AtOnePoint(
            states.energies, densities, transferred, (weights > 0.5).sum() == valence
        )

    def confirmed(self, bending: Reals, solver: KeptSolver, filled_to: dict[int, float]) -> bool:
        """Whether the bases stand up to their residuals and to exact solves with this bending.

        `solver` has that Hamiltonian. Any basis that does not has grown when this returns.
        """
        self.plan = replace(self.plan, filled_to=filled_to)
        self._solver = solver
        self.bending = bending
        centre = np.append(self.mesh.centre, 0)
        request = self._request
        errors = []
        is_unchanged = True
        for number, basis in enumerate(self._bases):
            size = basis.size
            basis.move_to(solver.model)
            worst = add_corrections(basis, request, self._smallest, self._pools, self._importance)
            # The residuals tell least about a change of envelope, which the centre shows best.
            points = [centre] * (self._region_of(centre) == number)
            others = (k for k in basis.region.points[worst] if not np.allclose(k, centre))
            points.append(next(others))
            solves = self._exact(points)
            found = [basis.states(k, request.valence, request.conduction).energies for k in points]
            misses = [
                np.abs(exact.energies - ours) * self._importance(exact.energies)
                for exact, ours in zip(solves, found, strict=True)
            ]
            errors.append(self._pools.everyone.broadcast(float(np.max(misses))))
            if errors[-1] > SAFETY * request.tolerance:
                self._smallest *= 0.85
                self._add(basis, solves)
            if basis.size > size:
                is_unchanged = False
                self._factors.pop(number, None)
                self._known = {}
        self.error = max(errors)
        log.info("exact solves find the carriers' levels within %.2f meV", 1e3 * self.error)
        return is_unchanged and self.error <= request.tolerance


def _covering(mesh: RayMesh) -> Reals:
    """Points throughout all that any refinement of a mesh can reach."""
    reach = float(np.linalg.norm(mesh.axes, axis=1).max())
    face = float(mesh.heights[-1])
    radii = np.linspace(0, 1, max(5, int(reach / COVER_STEP) + 2))
    levels = np.linspace(0, face, max(3, int(face / COVER_STEP) + 2) if face else 1)
    turns = np.linspace(0, np.pi / 2, 5) if mesh.is_quarter else np.linspace(0, 2 * np.pi, 13)[:-1]
    points = replace(mesh, radii=radii, heights=levels).points_at(turns).reshape(-1, 3)
    return np.unique(points.round(12) + 0.0, axis=0)
