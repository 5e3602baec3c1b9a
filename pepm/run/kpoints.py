"""Solving the k-points of a stack or a supercell; and again, if a spectrum needs more bands."""

import json
from dataclasses import replace
from functools import partial

import numpy as np

from pepm.arrays import Reals
from pepm.hamiltonian.cells.plane_waves import PlaneWaveHamiltonian
from pepm.hamiltonian.choice import AnyHamiltonian
from pepm.hamiltonian.stack_model import StackHamiltonian
from pepm.input.job import Job
from pepm.observables.base import Need
from pepm.observables.kpoint import PeriodicStates, StateCounts
from pepm.observables.spectra.bands import Bands
from pepm.parallel.pools import Pools
from pepm.parallel.scheduler import Progress
from pepm.records.record import Wavefunctions, WavePiece
from pepm.run.accumulator import Accumulator, FinishedPass, mesh_energies
from pepm.run.band_count import BandCount
from pepm.run.interpolation import Interpolation
from pepm.run.mesh_refinement import points_to_cover
from pepm.solvers.dense import every_state
from pepm.solvers.methods import solve_states
from pepm.solvers.periods import between_periods
from pepm.solvers.reduced.basis import ReducedStates
from pepm.solvers.sampler import states_or_nan
from pepm.solvers.states import Request, States
from pepm.solvers.warm_start import WarmStart
from pepm.states.density import plane_averaged_density, weights_between
from pepm.states.partners import PARTNER_GUARDS, with_all_partners
from pepm.states.valleys import valley_weights
from pepm.storage.points import Point, PointStore

MOST_AT_THE_JUMP = 0.1  # of a state's weight, near the jump of a field's sawtooth


class KPointSolver:
    """It solves the k-points of a job, and of any finer meshes of it. All ranks make each call."""

    def __init__(
        self, job: Job, method: str, pools: Pools, progress: Progress, store: PointStore
    ) -> None:
        self._model = job.model(pools.own)
        self._method = method
        self._pools = pools
        self._progress = progress
        self._first_store = store
        self._first_job = job
        self._interpolation: Interpolation | None = None

    def solve(self, job: Job, band_count: BandCount, store: PointStore) -> FinishedPass:
        """Solve every k-point of the job, shared among the pools."""
        comm = self._pools.everyone
        if job.on_mesh and (text := comm.on_root(lambda: store.recall_text("bands"))):
            band_count = replace(band_count, counts=tuple(json.loads(text)))
        while True:
            accumulator = Accumulator(job, band_count.counts)
            if job.on_mesh:
                comm.on_root(partial(store.keep_text, "bands", json.dumps(band_count.counts)))
            points = self._one_pass(accumulator, store)
            if job.on_mesh and np.isfinite(energies := mesh_energies(points)).all():
                bands = Bands(energies, band_count.counts[0])
                band_count = comm.on_root(partial(band_count.extended, job, bands, self._method))
            if band_count.counts == accumulator.counts:
                break
            store.begin_again()
        warnings = _trapped(job, points)
        finished = FinishedPass(self._model, points, store, accumulator, band_count, warnings)
        return replace(finished, interpolation=self._interpolation)

    def _one_pass(self, accumulator: Accumulator, store: PointStore) -> list[Point]:
        job = accumulator.job
        pools = self._pools
        tasks = range(len(job.kpoints.points))
        warm_start = WarmStart() if len(tasks) > pools.count else None
        if job.interpolation_tolerance:
            counts = _counts(accumulator, PARTNER_GUARDS * (Need.WHOLE_LEVELS in job.needs))
            if not (self._interpolation and self._interpolation.counts == counts):
                self._interpolation = None  # two at once would raise the peak memory
                request = Request(*counts, job.interpolation_tolerance)
                covered = points_to_cover(self._first_job)
                self._interpolation = Interpolation(
                    self._model, covered, request, self._method, pools, self._first_store
                )

        def work(k: int) -> Point:
            point = store.recall(k, accumulator.kinds, pools.own)
            if not (point and accumulator.has_its_bands(point)):
                hamiltonian = self._model.at(job.kpoints.points[k])
                found, filled = self._states(accumulator, hamiltonian, warm_start)
                point, piece = _measured(accumulator, hamiltonian, found, filled, k)
                point = store.keep(k, point, piece, pools.own)
            return accumulator.take_in(k, point)

        return pools.map(work, tasks, self._progress)

    def _states(
        self, accumulator: Accumulator, hamiltonian: AnyHamiltonian, warm_start: WarmStart | None
    ) -> tuple[States | ReducedStates, int]:
        """All states that the job needs at one k, and how many of them are valence states."""
        job = accumulator.job
        asked = job.request
        if Need.ALL_BANDS in job.needs:
            filled = hamiltonian.valence_bands
            everything = Request(filled, hamiltonian.size - filled, asked.tolerance)
            dense = partial(solve_states, method="dense")
            states = between_periods(
                hamiltonian, every_state(hamiltonian, asked), everything, dense
            )
            return states, filled
        warm_starts = iter([warm_start])  # one serves a single request, which is the first

        def solve(request: Request) -> States | ReducedStates:
            if self._interpolation and (
                found := self._interpolation.states(hamiltonian.k, request)
            ):
                return found
            return states_or_nan(hamiltonian, request, self._method, next(warm_starts, None))

        if Need.WHOLE_LEVELS in job.needs:
            return with_all_partners(hamiltonian, solve, asked, accumulator.counts)
        valence, conduction = _counts(accumulator)
        return solve(Request(valence, conduction, asked.tolerance)), valence


def _counts(accumulator: Accumulator, guards: int = 0) -> StateCounts:
    """The states that the spectra take, or that are reported with so many `guards` beyond them."""
    job = accumulator.job
    reported = job.request.valence, job.request.conduction
    valence, conduction = (
        min(max(count + guards if count else 0, on_mesh), most)
        for count, on_mesh, most in zip(reported, accumulator.counts, job.most_bands, strict=True)
    )
    return valence, conduction


def _measured(
    accumulator: Accumulator,
    hamiltonian: AnyHamiltonian,
    found: States | ReducedStates,
    filled: int,
    k: int,
) -> tuple[Point, WavePiece | None]:
    """What is kept of the k-point with this number, and this rank's piece of any wavefunctions."""
    job = accumulator.job
    counts = job.request.valence, job.request.conduction
    view = PeriodicStates(
        found.energies, filled, counts, accumulator.counts, hamiltonian, found, job.mesh
    )
    if isinstance(found, ReducedStates):  # to measure its residuals would take most of the time
        energies = found.energies[view.reported]
        states = States(energies, view.vectors(view.reported), np.nan * energies, ())
    else:
        states = found[view.reported]
    density = plane_averaged_density(hamiltonian, states.vectors)
    period = job.structure.period
    point = Point(
        energies=states.energies.copy(),
        residuals=states.residuals.copy(),
        valley_weights=valley_weights(hamiltonian, states.vectors),
        failures="; ".join(states.failures),
        parts=accumulator.measure(view),
        weights_at_jump=weights_between(density, period, _round_the_jump(job)[1])[:, 0],
        density=density,
        layer_weights=weights_between(density, period, job.height_scale * job.stack.boundaries),
    )
    return point, _piece(hamiltonian, states, k) if job.keeps_wavefunctions else None


def _piece(hamiltonian: AnyHamiltonian, states: States, k: int) -> WavePiece:
    """This rank's plane waves, with their coefficients."""
    spins = hamiltonian.spins
    waves = slice(hamiltonian.local.start // spins, hamiltonian.local.stop // spins)
    if isinstance(hamiltonian, StackHamiltonian):
        g = hamiltonian.basis.lattice_vectors
    else:
        assert isinstance(hamiltonian, PlaneWaveHamiltonian)
        g = hamiltonian.lattice_vectors[waves]
    coefficients = states.vectors.T.copy().reshape(len(states.energies), len(g), spins)
    return WavePiece(k, waves.start, Wavefunctions(g, coefficients))


def _round_the_jump(job: Job) -> tuple[int, Reals]:
    """The layer that has a field's jump, and the ends of its middle half."""
    if job.field is None:
        return 0, np.zeros(2)
    ends = job.stack.boundaries
    layer = int(np.searchsorted(ends, job.field.jump)) - 1
    return layer, job.field.jump + (ends[layer + 1] - ends[layer]) / 4 * np.array([-1, 1])


def _trapped(job: Job, points: list[Point]) -> list[str]:
    """A real field has no jump, so the states that the sawtooth traps there are artefacts."""
    weights = np.array([point.weights_at_jump for point in points]).max(axis=0)
    trapped = np.flatnonzero(weights > MOST_AT_THE_JUMP)
    if not trapped.size:
        return []
    return [
        f"states {', '.join(map(str, trapped))} (counted from 0, valence first) lie at the "
        f"field's jump in layer {_round_the_jump(job)[0]}, and so are not those of a uniform field."
    ]
