"""The `two-level` method in a supercell: coarse states, refined on the exact H, and counted."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from pepm.arrays import Booleans, Complexes, Reals
from pepm.hamiltonian.cells.folded import CellHamiltonian
from pepm.hamiltonian.operator import Accuracy
from pepm.parallel.machine import release_memory
from pepm.parallel.signals import stop_if_asked
from pepm.solvers.bulk_bands import OPEN_GAP_EV
from pepm.solvers.cells.average import AverageCrystal
from pepm.solvers.cells.preconditioner import CoarsePreconditioner
from pepm.solvers.davidson import Iterate, refine
from pepm.solvers.inertia import same_inertia
from pepm.solvers.states import NOT_CONFIRMED, NOT_CONVERGED, Eigenpairs, Request
from pepm.solvers.subspace import noise, orthonormalise

GUARDS = 2  # states carried beyond the wanted ones for each spin, at least
MOST_IN_A_CLUSTER = 64
EFFORTS = (1, 2, 5)  # each attempt's factor on the guards, the coarse space and the steps
MOST_STEPS = 120
SINGLE_PRECISION_EV = 5e-5  # products in single precision can stall a residual at a fifth of this
NEARLY_EV = 4e-6  # down to this residual, the sum over the atoms may stay in single precision
CLUSTER_EV = 2e-4

log = logging.getLogger(__name__)
progress = logging.getLogger("pepm.progress")


def cell_coarse_order(folds: int, spins: int) -> int:
    """The number of coarse states on each side of the gap. It sets the speed, not the answer."""
    return int(18 * folds ** (1 / 3) * spins**0.7)


def two_level_in_a_cell(hamiltonian: CellHamiltonian, request: Request) -> list[Eigenpairs]:
    """The states next to the gap of a supercell. All ranks of the pool must call it.

    If the refinement or the count fails, it begins again with more guards and more coarse states.
    """
    average = AverageCrystal(hamiltonian, spin_orbit=False)
    spins = hamiltonian.spins
    for effort in EFFORTS:
        depths = {side: request.count(side) + GUARDS * spins * effort for side in (-1, 1)}
        order = cell_coarse_order(len(hamiltonian.fold_sizes), spins) * effort
        counts = {side: order + 3 * depth for side, depth in depths.items()}
        coarse = CoarsePreconditioner(
            hamiltonian, average, counts, {side: 2 * x for side, x in depths.items()}
        )
        found = _Attempt.of(coarse, request, depths, effort).solve()
        if not found.failures:
            break
        log.debug("effort %d: %s", effort, found.failures)
    return [found]


@dataclass(frozen=True)
class _Attempt:
    """One try at refining coarse states to exact ones, and at confirming their band indices."""

    coarse: CoarsePreconditioner
    request: Request
    indices: range  # of the coarse states that are refined
    anchor: float  # an energy clear of all levels
    wanted: slice  # among those states
    effort: int

    @classmethod
    def of(
        cls, coarse: CoarsePreconditioner, request: Request, depths: dict[int, int], effort: int
    ) -> "_Attempt":
        """Choose the coarse states to refine: `depths[side]` of them, or a whole cluster."""
        levels = coarse.levels
        filled = coarse.filled
        is_open = levels[filled] - levels[filled - 1] > OPEN_GAP_EV
        ends = {}
        for side, heights in ((-1, -levels[:filled][::-1]), (1, levels[filled:])):
            depth = min(depths[side], len(heights))
            # A cluster is taken whole, since no iteration could tell its members apart.
            whole = int((heights < heights[depth - 1] + CLUSTER_EV).sum())
            is_needed = request.count(side) or not is_open or effort > 1
            ends[side] = min(whole, depth + MOST_IN_A_CLUSTER * effort) if is_needed else 0
        indices = range(filled - ends[-1], filled + ends[1])
        after = filled if is_open else indices[1 + np.diff(levels[indices]).argmax()]
        anchor = float(levels[after - 1 : after + 1].mean())
        wanted = slice(ends[-1] - request.valence, ends[-1] + request.conduction)
        return cls(coarse, request, indices, anchor, wanted, effort)

    @property
    def _levels(self) -> Reals:
        return self.coarse.levels[self.indices]

    @property
    def _aim(self) -> float:
        """The residual to reach. It is half the tolerance, since mixing degenerate states can add
        theirs up.
        """
        return self.request.tolerance / 2

    def solve(self) -> Eigenpairs:
        """The wanted states, with a failure if they did not converge or could not be counted."""
        comm = self.coarse.comm
        start: Complexes = self.coarse.vectors(np.array(self.indices)).astype(np.complex128)
        start = orthonormalise(start, start[:, :0], comm)
        start = self._refined(start, np.complex64, max(self._aim, SINGLE_PRECISION_EV)).vectors
        release_memory()
        found = self._refined(start, np.complex128, self._aim)
        del start
        states = Eigenpairs(found.energies, found.vectors)[self.wanted]
        if not found.residuals[self.wanted].max() <= self._aim:
            return replace(states, failures=(NOT_CONVERGED,))
        # On a side where no state was refined, the count is taken in the gap.
        lowest = (
            states.energies[0] + self._aim
            if self.indices.start < self.coarse.filled
            else self.anchor
        )
        highest = (
            states.energies[-1] - self._aim
            if self.indices.stop > self.coarse.filled
            else self.anchor
        )
        if not all(self._count_agrees(found, side, x) for side, x in ((-1, lowest), (1, highest))):
            return replace(states, failures=(NOT_CONFIRMED,))
        return states

    def _blur(self, energies: Reals) -> Reals:
        """How near to each state a level may be taken to lie that is not being refined."""
        blur = np.empty(len(energies))
        is_valence = np.array(self.indices) < self.coarse.filled
        for side in (is_valence, ~is_valence):
            if side.any():
                errors = energies[side] - self._levels[side]
                blur[side] = (
                    np.ptp(self._levels[side]) / 2 + np.ptp(errors) + abs(errors.mean()) / 4
                )
        return blur + 1e-4

    def _refined(self, start: Complexes, precision: type, aim: float) -> Iterate:
        """The first product with H is in double precision, since its error weighs most."""
        coarse = self.coarse
        precisions = iter([np.complex128])
        accuracy = Accuracy.NEARLY if aim >= NEARLY_EV and self.effort == 1 else Accuracy.FULL
        is_wanted = np.zeros(len(self.indices), bool)
        is_wanted[self.wanted] = True

        def operator(vectors: Complexes) -> Complexes:
            log.debug("product of %d", vectors.shape[1])
            own: Complexes = vectors.astype(next(precisions, precision), copy=False)
            return coarse.hamiltonian.apply(own, accuracy)

        def unfinished(energies: Reals, residuals: Reals) -> Booleans:
            # A guard needs work while it might yet turn out to be a wanted state.
            beyond = np.abs(energies - np.clip(energies, *energies[is_wanted][[0, -1]]))
            log.debug("levels %s, residuals %s", energies, residuals)
            progress.info(
                "refining %d states, residual %.0e eV", len(energies), residuals[is_wanted].max()
            )
            return residuals > np.maximum(aim, beyond / 2)

        def precondition(residuals: Complexes, energies: Reals, which: Booleans) -> Complexes:
            found = coarse.corrections(
                residuals.astype(np.complex64), self._levels[which], self._blur(energies)[which]
            )
            return found.astype(np.complex128)

        below = int((self._levels < self.anchor).sum())
        most = MOST_STEPS * self.effort
        hamiltonian = coarse.hamiltonian
        partners = hamiltonian.partners if hamiltonian.has_kramers_pairs else None
        return refine(
            operator,
            coarse.comm,
            start,
            self.anchor,
            below,
            unfinished,
            precondition,
            most,
            partners,
        )

    def _count_agrees(self, found: Iterate, side: int, energy: float) -> bool:
        """Whether the levels below this energy are the valence bands, but for those found.

        Eliminating the found states Ψ from H − E leaves an operator on the rest. If that has as
        many negative directions as the preconditioner P has there, they number the valence bands
        less the negative directions of Ψ†P⁻¹Ψ.
        """
        coarse = self.coarse
        comm = self.coarse.comm
        hamiltonian = self.coarse.hamiltonian
        last = self.wanted.stop - 1 if side > 0 else self.wanted.start
        level = np.array([self.anchor if energy == self.anchor else self._levels[last]])
        blur = self._blur(found.energies)[[last]]
        vectors = found.vectors
        offsets = found.energies - energy
        filled = coarse.filled - self.indices.start
        # A state's parts outside the coarse space can outweigh a small blur, and turn its sign.
        for _ in range(6):
            signs = np.linalg.eigvalsh(comm.overlap(vectors, coarse.power(vectors, level, blur, 1)))
            margin = (signs * np.where(np.arange(len(signs)) < filled, -1, 1)).min()
            if margin > blur[0] / 4:
                break
            blur = 1.5 * (blur - margin)
        if not (margin > 1e-5 and offsets.all()):
            return False
        precision = np.complex64 if self.effort == 1 else np.complex128

        def rest_of(x: Complexes) -> Complexes:
            return x - vectors @ comm.overlap(vectors, x)

        couplings = found.errors

        def product(x: Complexes) -> Complexes:
            log.debug("probe")
            stop_if_asked(comm)
            inside = rest_of(x)
            y = rest_of(coarse.power(inside, level, blur, -1))
            image = hamiltonian.apply(y.astype(precision)) - energy * y
            image -= couplings @ (comm.overlap(couplings, y) / offsets[:, None])
            return rest_of(image) + x - inside

        probe = noise(len(vectors), 0, comm)
        return same_inertia(product, probe, comm, MOST_STEPS * self.effort)
