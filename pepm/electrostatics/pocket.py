"""The reduced bases of one occupied valley, which give its subbands in any nearby potential."""

from dataclasses import dataclass, replace

import numpy as np

from pepm.arrays import Complexes, Reals, overlap
from pepm.electrostatics.inversion import hole_like
from pepm.electrostatics.problem import ChargeProblem
from pepm.electrostatics.rays import RayMesh
from pepm.electrostatics.subbands import Subbands
from pepm.parallel.pools import Pools
from pepm.solvers.reduced.kept import KeptSolver
from pepm.solvers.reduced.nodes import NodeFactors
from pepm.solvers.reduced.patch import PatchBases, Seed
from pepm.solvers.states import Request
from pepm.states.density import heights

COVER_STEP = 0.03  # 2π/a; the points that a basis is judged on lie no further apart
EMPTY_EV = 0.015  # in a cold stack, the importance of empty levels falls off over this energy
LEAST_IMPORTANCE = 0.02


@dataclass(frozen=True)
class PocketPlan:
    """What a pocket is to cover."""

    mesh: RayMesh
    counts: dict[int, int]  # the bands on each side of the gap
    filled_to: dict[int, float]  # the depth to which each side is occupied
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
        seeds: list[Seed],
        pools: Pools,
    ) -> None:
        self.plan = plan
        self.mesh = plan.mesh
        self.error = np.nan  # that the last exact solves found, in eV
        self._problem = problem
        self._pools = pools
        self.bending = bending  # for which its bases were last made or checked
        self._request = Request(plan.counts[-1], plan.counts[1], problem.tolerance)
        points = _covering(plan.mesh)
        self._patch = PatchBases(points, solver, self._request, seeds, self._importance, pools)
        self._factors: dict[int, NodeFactors] = {}  # by the number of their basis
        self._known: dict[bytes, _AtOnePoint] = {}  # by k, for the bending of `_known_for`
        self._known_for = bending

    def _for_each_band(self, values: dict[int, float]) -> Reals:
        return np.repeat([values.get(-1, 0), values.get(1, 0)], [*self.plan.counts.values()])

    def _importance(self, energies: Reals) -> Reals:
        """A level that is nearly empty need not be as accurate as an occupied one."""
        depths = self._for_each_band({-1: -1, 1: 1}) * energies
        beyond = (depths - self._for_each_band(self.plan.filled_to)).clip(0)
        return np.exp(-beyond / max(1.5 * self._problem.thermal, EMPTY_EV)).clip(LEAST_IMPORTANCE)

    def subbands(self, bending: Reals, mesh: RayMesh | None = None) -> Subbands:
        """The states with this bending, on the pocket's own mesh or on a finer one."""
        mesh = mesh or self.mesh
        if not np.array_equal(bending, self._known_for):
            self._known, self._known_for = {}, bending
        points = mesh.points.reshape(-1, 3).round(12) + 0.0
        new = list({k.tobytes(): k for k in points if k.tobytes() not in self._known}.values())
        change = bending - self.bending
        added = {
            n: self._factors_of(n).matrix(change)
            for n in sorted({*map(self._patch.region_of, new)})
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
            energies=on_the_mesh([x.energies for x in known]),
            densities=on_the_mesh([x.densities for x in known]),
            transferred=on_the_mesh([x.transferred for x in known]),
            is_balanced=all(x.is_balanced for x in known),
        )

    def _factors_of(self, number: int) -> NodeFactors:
        if number not in self._factors:
            model = self._patch.bases[number].model
            points = len(heights(model.stack, model.sphere))
            self._factors[number] = NodeFactors(self._patch.bases[number], points)
        return self._factors[number]

    def _at(self, k: Reals, added: dict[int, Complexes]) -> _AtOnePoint:
        number = self._patch.region_of(k)
        basis = self._patch.bases[number]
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
        self.bending = bending
        sizes = [basis.size for basis in self._patch.bases]
        # The residuals tell least about a change of envelope, which the centre shows best.
        self.error = self._patch.check(solver, [np.append(self.mesh.centre, 0)])
        grown = [n for n, basis in enumerate(self._patch.bases) if basis.size > sizes[n]]
        for number in grown:
            self._factors.pop(number, None)
            self._known = {}
        return not grown and self.error <= self._problem.tolerance


def _covering(mesh: RayMesh) -> Reals:
    """Points throughout all that any refinement of a mesh can reach."""
    reach = float(np.linalg.norm(mesh.axes, axis=1).max())
    face = float(mesh.heights[-1])
    radii = np.linspace(0, 1, max(5, int(reach / COVER_STEP) + 2))
    levels = np.linspace(0, face, max(3, int(face / COVER_STEP) + 2) if face else 1)
    turns = np.linspace(0, np.pi / 2, 5) if mesh.is_quarter else np.linspace(0, 2 * np.pi, 13)[:-1]
    points = replace(mesh, radii=radii, heights=levels).points_at(turns).reshape(-1, 3)
    return np.unique(points.round(12) + 0.0, axis=0)
