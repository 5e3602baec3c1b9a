"""From coarse states to exact ones, with a check that they have the band indices asked for."""

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pepm.arrays import Booleans, Complexes, Numbers, Reals
from pepm.hamiltonian.stack_model import StackHamiltonian
from pepm.parallel.machine import release_memory
from pepm.solvers.cluster import ClusterPreconditioner
from pepm.solvers.coarse_states import CoarseStates
from pepm.solvers.count import count_agrees
from pepm.solvers.davidson import Iterate, refine
from pepm.solvers.embedding import BasisEmbedding
from pepm.solvers.shifts import Preconditioners
from pepm.solvers.states import NOT_CONFIRMED, NOT_CONVERGED, Eigenpairs
from pepm.solvers.subspace import orthonormalise

MAX_ITERATIONS = 100
PATIENCE = 15  # an attempt is given up if so many steps do not halve its residual
STALLED = 0.5  # a residual that falls by less than this in a step has met the levels of a cluster

log = logging.getLogger(__name__)
progress = logging.getLogger("pepm.progress")


@dataclass(frozen=True)
class Refined:
    """The exact states of one band edge."""

    wanted: Eigenpairs
    with_guards: Complexes
    steps: int  # of the refinement and of the check


class Refinement:
    """The step from coarse states to exact ones, with its preconditioners.

    It is set up at one k-point, and serves nearby ones too.
    """

    def __init__(self, coarse: CoarseStates, tolerance: float) -> None:
        self.coarse = coarse
        self.frame = coarse.space.frame
        # Rotating degenerate states into each other can add their residuals up.
        self.aim = tolerance / 2
        self.inverses = Preconditioners(coarse, self.aim)

    def solve(
        self,
        hamiltonian: StackHamiltonian,
        start: Complexes | None = None,
        most: int = MAX_ITERATIONS,
    ) -> Refined:
        """Refine the coarse states, or `start`, and then confirm their band indices.

        Each of the two takes at most `most` steps. All ranks of the pool must call it.
        """
        coarse = self.coarse
        embedding = BasisEmbedding(self.frame.exact, hamiltonian)
        if start is None:
            start = coarse.in_plane_waves(slice(None))
        # Each stage's large arrays would not fit the holes that the last one has left.
        tidy = release_memory if start.nbytes > 2e6 else lambda: None
        tidy()
        exact = self._refine(embedding, embedding.from_actual(start), most)
        del start
        tidy()
        steps = exact.iterations
        failures = () if exact.residuals[coarse.wanted].max() <= self.aim else (NOT_CONVERGED,)
        error = self._error(embedding, exact.energies)
        for side in coarse.edge.sides:
            if not failures:
                agrees, probes = count_agrees(
                    coarse, self.inverses, embedding, exact, side, self.aim, error, most
                )
                log.debug("counted in %d steps", probes)
                steps += probes
                failures = () if agrees else (NOT_CONFIRMED,)
        found = Eigenpairs(exact.energies, embedding.to_actual(exact.vectors), failures)
        return Refined(found[coarse.wanted], found.vectors, steps)

    def _error(self, embedding: BasisEmbedding, energies: Reals) -> float:
        """The largest error of a coarse level. At another k, a common shift does not count."""
        errors = energies - self.coarse.levels
        if embedding.actual is not self.frame.exact:
            errors -= errors[self.coarse.wanted].mean()
        return max(float(np.abs(errors).max()), self.inverses.error)

    def _refine(self, embedding: BasisEmbedding, start: Complexes, most: int) -> Iterate:
        coarse = self.coarse
        levels = coarse.levels
        anchor, below = coarse.anchor
        signs = np.where(np.arange(len(levels)) < below, -1, 1)[:, None]
        arithmetic = embedding.arithmetic
        history = [np.full(len(levels), np.inf)]  # of the residual norms
        was_sharp = np.zeros(len(levels), bool)

        def unfinished(energies: Reals, residuals: Reals) -> Booleans:
            history.append(residuals)
            log.debug("residuals %s", residuals)
            progress.info(
                "refining %d states, residual %.0e eV", len(levels), residuals[coarse.wanted].max()
            )
            worst = np.array([each[coarse.wanted].max() for each in history[1:]])
            # A guard needs work only while it might yet turn out to be a wanted state, or mix with
            # one. Each step that gains little may be its fault, and makes that rule stricter.
            beyond = np.abs(energies - np.clip(energies, *energies[coarse.wanted][[0, -1]]))
            slow_steps = int((worst[1:] > 0.75 * worst[:-1]).sum()) * (worst[-1] > self.aim)
            enough = np.maximum((np.sqrt(0.03 * beyond) + beyond) / 3**slow_steps, self.aim)
            is_stuck = len(worst) > PATIENCE and min(worst[-PATIENCE:]) > min(worst[:-PATIENCE]) / 2
            return (residuals > enough) & (not is_stuck)

        def precondition(residuals: Numbers, energies: Reals, which: Booleans) -> Numbers:
            was_sharp[:] = (history[-1] > STALLED * history[-2]) & ~was_sharp
            states = np.flatnonzero(which)
            chosen = [self.inverses.for_state(state, was_sharp[state]) for state in states]
            parts = []
            for inverse in dict.fromkeys(chosen):
                its = np.array([each == inverse for each in chosen])
                distances = self.inverses.clearance[states[its]]
                if not isinstance(inverse, ClusterPreconditioner):
                    distances += self._error(embedding, energies)
                divide = arithmetic.divider(signs * distances)
                energy = float(energies[states[its]].mean())
                operator = inverse.operator(embedding, coarse.vectors, divide, energy)
                own = residuals if its.all() else residuals.compress(its, axis=1)
                parts.append(arithmetic.apply(operator, own))
            return np.hstack(parts) if parts[1:] else parts[0]

        comm = embedding.comm
        first = arithmetic.from_waves(start)
        first = orthonormalise(first, first[:, :0], comm)
        operator = partial(arithmetic.apply, embedding.apply)
        exact = refine(operator, comm, first, anchor, below, unfinished, precondition, most)
        vectors, errors = map(arithmetic.to_waves, (exact.vectors, exact.errors))
        return replace(exact, vectors=vectors, errors=errors)
