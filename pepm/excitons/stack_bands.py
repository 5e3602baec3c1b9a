"""From the atomistic Hamiltonian of a stack to the bands of its electron-hole pairs."""

import logging
from dataclasses import dataclass

import numpy as np
import scipy.fft

from pepm.arrays import Complexes, Reals, overlap
from pepm.errors import ConvergenceError
from pepm.excitons import dispersion
from pepm.excitons.pairs import PairBands
from pepm.excitons.plan import TOLERANCE_EV, ExcitonPlan
from pepm.hamiltonian.basis import Basis
from pepm.hamiltonian.velocity import velocities
from pepm.parallel.pools import Pools
from pepm.solvers.reduced.growth import ExactSolve
from pepm.solvers.reduced.kept import KeptSolver
from pepm.solvers.reduced.patch import PatchBases, exact_solves
from pepm.states.axis import AxisStates
from pepm.states.density import heights

SAMPLED_RADII = 6
HALF_AS_IMPORTANT_EV = 0.04  # the error of a level this far from its band edge counts half
MOST_CHECKS = 4
FURTHEST_G = 0.35  # 1/Å; the form factors are those of the envelopes, and not of the atoms

log = logging.getLogger("pepm.progress")


@dataclass(frozen=True)
class StackPairs:
    """The pair bands of a stack, with what light and the screening need of them."""

    bands: PairBands
    edges: Reals  # of each pair of subbands at k∥ = 0, as [k_z, electron, hole], in eV
    velocities: Complexes  # ħv in eV Å, as [k_z, electron, its spin, hole, axis]
    level_error: float  # eV, that exact solves found in the reduced basis


class PairBuilder:
    """It carries out a plan. All ranks must make it and call `build` together."""

    def __init__(self, plan: ExcitonPlan, solver: KeptSolver, pools: Pools) -> None:
        self._plan = plan
        self._solver = solver
        self._pools = pools
        model = solver.model
        self._spins = model.physics.spins
        self._unit = 2 * np.pi / model.stack.lattice_constant
        # Only k_z ≥ 0 are solved for. `_source` names the one that gives each of the plan's.
        upward, self._source = np.unique(np.abs(plan.orders), return_inverse=True)
        length = plan.periods * model.stack.period
        self._points = np.outer(2 * np.pi * upward / length / self._unit, [0, 0, 1])
        self._radii = plan.radius * np.linspace(0, 1, SAMPLED_RADII)
        log.info("solving for the exciton's subbands")
        known = [plan.solved_at(k) for k in self._points]
        lacking = [k for k, solve in zip(self._points, known, strict=True) if solve is None]
        new = exact_solves(solver, lacking, plan.with_guards, pools) if lacking else []
        self._solves = [solve or new.pop(0) for solve in known]
        self._states = list(map(self._axis_states, self._points, self._solves))
        self._grid = len(heights(model.stack, model.sphere))

    def build(self) -> StackPairs:
        """The pair bands, or a `ConvergenceError`."""
        plan = self._plan
        solves, states = self._solves, self._states
        # A few points on the axis, and one beside it, begin the basis.
        chosen = np.unique(np.linspace(0, len(solves) - 1, 4).round().astype(int))
        seeds = [(self._points[n], plan.trimmed(solves[n])) for n in chosen] + [plan.beside]
        patch = PatchBases(
            self._covering(), self._solver, plan.request, seeds, self._importance, self._pools
        )
        for _ in range(MOST_CHECKS):
            if (error := patch.check(self._solver)) <= TOLERANCE_EV:
                break
        else:
            raise ConvergenceError(f"the reduced basis is still {error:.1e} eV off an exact solve")
        return self._assembled(states, self._on_rays(patch, states), error)

    def _axis_states(self, k: Reals, solve: ExactSolve) -> dict[int, AxisStates]:
        basis = Basis(self._solver.model.sphere, k)
        valence = self._plan.with_guards.valence
        outwards = {-1: np.arange(valence)[::-1], 1: np.arange(valence, len(solve.energies))}
        return {
            side: AxisStates.of(basis, self._spins, solve, own).nearest(self._plan.subbands[side])
            for side, own in outwards.items()
        }

    def _covering(self) -> Reals:
        in_plane = (self._radii[:, None, None] * dispersion.RAYS).reshape(-1, 3)
        return np.unique((self._points[:, None] + in_plane).reshape(-1, 3).round(12) + 0.0, axis=0)

    def _importance(self, energies: Reals) -> Reals:
        top, bottom = self._plan.band_edges
        depths = np.maximum(top - energies, energies - bottom)
        return 1 / (1 + (depths.clip(0) / HALF_AS_IMPORTANT_EV) ** 2)

    def _on_rays(
        self, patch: PatchBases, states: list[dict[int, AxisStates]]
    ) -> list[dict[int, Complexes]]:
        """Each side's matrices at each k_z, as [ray, radius, state, state]."""
        comm = self._pools.own

        def at_height(number: int) -> dict[int, Complexes]:
            own = states[number]
            overlaps = [
                {side: comm.overlap(x.vectors, own[side].on(x.keys)) for side in own}
                for x in patch.bases
            ]

            def at(k: Reals) -> dict[int, Complexes]:
                region = patch.region_of(k)
                levels, vectors = patch.bases[region].all_states(k)
                gap = patch.bases[region].valence_size
                return {
                    side: dispersion.folded_matrix(
                        side, levels[part], overlap(vectors[:, part], overlaps[region][side])
                    )
                    for side, part in ((-1, slice(gap)), (1, slice(gap, None)))
                }

            centre = self._points[number]
            first = at(centre)
            rays = [
                [first, *(at(centre + r * ray) for r in self._radii[1:])] for ray in dispersion.RAYS
            ]
            # The levels of k∥ = 0 are known exactly.
            exact = {side: np.diag(each.energies) for side, each in own.items()}
            return {
                side: np.array([[x[side] - first[side] + exact[side] for x in ray] for ray in rays])
                for side in own
            }

        return self._pools.map(at_height, range(len(states)))

    def _velocities(self, number: int, states: dict[int, AxisStates]) -> Complexes:
        hamiltonian = self._solver.model.at(self._points[number])
        holes, electrons = (states[side].on(hamiltonian.row_keys) for side in (-1, 1))
        return velocities(hamiltonian, holes, electrons).conj().transpose(2, 1, 0)

    def _assembled(
        self, states: list[dict[int, AxisStates]], on_rays: list[dict[int, Complexes]], error: float
    ) -> StackPairs:
        plan = self._plan
        spins = self._spins
        model = self._solver.model
        upward = self._pools.map(lambda n: self._velocities(n, states[n]), range(len(states)))
        matrices: dict[int, list[Complexes]] = {-1: [], 1: []}
        profiles: dict[int, list[Complexes]] = {-1: [], 1: []}
        elements = []
        for order, source in zip(plan.orders, self._source, strict=True):
            own = states[source]
            for side, each in own.items():
                series = dispersion.harmonics(on_rays[source][side], each)
                if order < 0:
                    series = series[-np.arange(8)][
                        ..., each.exchanged[:, None], each.exchanged
                    ].conj()
                matrices[side].append(
                    dispersion.on_rings(series, self._unit * self._radii, plan.rings.radii, side)
                )
                profiles[side].append(each.along_z(self._grid, order < 0))
            velocity = upward[source]
            if order < 0:
                velocity = velocity[own[1].exchanged[:, None], own[-1].exchanged].conj() * [
                    1,
                    1,
                    -1,
                ]
            elements.append(velocity[:, ::spins].reshape(plan.subbands[1], spins, -1, 3))
        reach = max(1, int(FURTHEST_G * model.stack.period / (2 * np.pi)))
        bands = PairBands(
            period=model.stack.period,
            periods=plan.periods,
            orders=plan.orders,
            rings=plan.rings,
            electrons=np.array([dispersion.electron_matrices(x, spins) for x in matrices[1]]),
            holes=np.array([dispersion.hole_matrices(x, spins) for x in matrices[-1]]),
            electron_overlaps=_overlaps(profiles[1], reach),
            hole_overlaps=_overlaps(profiles[-1], reach),
        )
        levels = {
            side: np.array([states[n][side].energies[::spins] for n in self._source])
            for side in (-1, 1)
        }
        edges = levels[1][:, :, None] - levels[-1][:, None]
        return StackPairs(bands, edges, np.array(elements), error)


def _overlaps(profiles: list[Complexes], reach: int) -> Complexes:
    """The overlaps of `PairBands`, from each k_z's states as [z, rod and spin, subband]."""
    together = np.concatenate(profiles, axis=2)
    series = scipy.fft.ifft(overlap(together, together), axis=0)[np.arange(-reach, reach + 1)]
    series = series.reshape(len(series), *(len(profiles), profiles[0].shape[2]) * 2)
    return series.transpose(1, 3, 0, 2, 4)
