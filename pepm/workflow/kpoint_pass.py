"""Solving the k-points of one job over the pools; again, if a spectrum needs more bands."""

import json
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pepm.analysis.bands import Bands
from pepm.analysis.density import plane_averaged_density, weights_between
from pepm.analysis.valleys import valley_weights
from pepm.arrays import Reals
from pepm.hamiltonian.cells.plane_waves import PlaneWaveHamiltonian
from pepm.hamiltonian.choice import AnyHamiltonian, AnyModel
from pepm.hamiltonian.operator import Hamiltonian
from pepm.io.points import Point, PointStore
from pepm.io.record import Wavefunctions, WavePiece
from pepm.parallel.dealer import Progress
from pepm.parallel.pools import Pools
from pepm.solvers.sampler import states_or_nan
from pepm.solvers.trail import Trail
from pepm.workflow.coverage import Coverage
from pepm.workflow.job import Job
from pepm.workflow.observables import Assembly
from pepm.workflow.observer import Observer


@dataclass(frozen=True)
class Solved:
    model: AnyModel  # a well's has barriers that hold every state
    points: list[Point]
    assembly: Assembly
    warnings: tuple[str, ...]
    continuum: Reals | None = None  # of a well, as [k, 2]

    @property
    def energies(self) -> Reals:
        return np.array([point.energies for point in self.points])


def solve_points(
    job: Job,
    method: str,
    coverage: Coverage,
    pools: Pools,
    progress: Progress,
    store: PointStore,
) -> Solved:
    """Collective."""
    comm, model = pools.everyone, job.model(pools.own)
    if job.demands.on_mesh and (text := comm.on_root(lambda: store.recall_text("bands"))):
        coverage = replace(coverage, counts=tuple(json.loads(text)))
    while True:
        observer = Observer(job, coverage.counts)
        if job.demands.on_mesh:
            comm.on_root(partial(store.keep_text, "bands", json.dumps(coverage.counts)))
        points = _one_pass(observer, method, model, pools, progress, store)
        parts = [point.observed for point in points]
        energies = np.array([part.get("energies", np.nan) for part in parts])
        if np.isfinite(energies).all():
            bands = Bands(energies, coverage.counts[0])
            coverage = comm.on_root(partial(coverage.extended, job, bands, method))
        if coverage.counts == observer.counts:
            assembly = Assembly(observer, coverage, parts, pools)
            return Solved(model, points, assembly, _states_at_the_jump(job, points))
        store.begin_again()


def _one_pass(
    observer: Observer,
    method: str,
    model: AnyModel,
    pools: Pools,
    progress: Progress,
    store: PointStore,
) -> list[Point]:
    tasks = range(len(observer.job.kpoints.points))
    trail = Trail() if len(tasks) > pools.count else None

    def work(k: int) -> Point:
        point = store.recall(k, pools.own)
        if not (point and observer.fits(point.observed)):
            point = store.keep(k, *_solve_point(observer, method, model, k, trail), pools.own)
        return replace(point, observed=observer.take_in(k, point.observed))

    return pools.map(work, tasks, progress)


def _solve_point(
    observer: Observer, method: str, model: AnyModel, k: int, trail: Trail | None
) -> tuple[Point, WavePiece | None]:
    job, trails = observer.job, iter([trail])  # a trail serves one request, which is the first
    hamiltonian, piece = model.at(job.kpoints.points[k]), None
    states, observed = observer.observe(
        hamiltonian, lambda request: states_or_nan(hamiltonian, request, method, next(trails, None))
    )
    if job.input.output.wavefunctions:
        g = _lattice_vectors(hamiltonian)
        shape = len(states.energies), len(g), hamiltonian.spins
        coefficients = states.vectors.T.copy().reshape(shape)
        piece = WavePiece(
            k, hamiltonian.local.start // hamiltonian.spins, Wavefunctions(g, coefficients)
        )
    density, period = plane_averaged_density(hamiltonian, states.vectors), job.structure.period
    return Point(
        states.energies.copy(),
        states.residuals.copy(),
        valley_weights(hamiltonian, states.vectors),
        weights_between(density, period, _round_the_jump(job)[1])[:, 0],
        "; ".join(states.doubts),
        density,
        weights_between(density, period, job.height_scale * job.stack.boundaries),
        observed,
    ), piece


def _lattice_vectors(hamiltonian: AnyHamiltonian) -> Reals:
    """Of this rank's plane waves."""
    if isinstance(hamiltonian, Hamiltonian):
        return hamiltonian.basis.lattice_vectors
    assert isinstance(hamiltonian, PlaneWaveHamiltonian)
    rows, spins = hamiltonian.local, hamiltonian.spins
    return hamiltonian.lattice_vectors[rows.start // spins : rows.stop // spins]


def _round_the_jump(job: Job) -> tuple[int, Reals]:
    """The layer that has a field's jump, and the ends of its middle half."""
    if job.field is None:
        return 0, np.zeros(2)
    ends = job.stack.boundaries
    layer = int(np.searchsorted(ends, job.field.jump)) - 1
    return layer, job.field.jump + (ends[layer + 1] - ends[layer]) / 4 * np.array([-1, 1])


def _states_at_the_jump(job: Job, points: list[Point]) -> tuple[str, ...]:
    """A real field has no jump, so the states that the sawtooth traps there are artefacts."""
    layer = _round_the_jump(job)[0]
    trapped = np.flatnonzero(
        np.array([point.weights_at_jump for point in points]).max(axis=0) > 0.1
    )
    if not trapped.size:
        return ()
    return (
        f"states {', '.join(map(str, trapped))} (counted from 0, valence first) lie at the "
        f"field's jump in layer {layer}, and so are not those of a uniform field.",
    )
