"""The baseline for large cells: minimise (H − σ)² by LOBPCG, with σ next to each band edge.

This is the folded-spectrum method of Wang and Zunger. It gets every advantage that does not make
it the two-level method: pepm's own fast H, the bulk band edges to place σ, bulk Bloch states to
start from, guard vectors, locking, and a stop as soon as |Hψ − Eψ| meets the tolerance.
`python -m benchmarks.folded_spectrum scan [CUBES]` scans its settings; those here were fastest.
"""

import json
import resource
import sys
import time
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg
from threadpoolctl import threadpool_limits

from benchmarks.cases import ALLOY, PUBLISHED
from pepm.arrays import Complexes, Reals, overlap
from pepm.hamiltonian.choice import AnyHamiltonian
from pepm.hamiltonian.operator import PlaneWaveOperator
from pepm.hamiltonian.stack_model import StackHamiltonian
from pepm.input.checks import read_job
from pepm.input.job import Job
from pepm.solvers.bulk_bands import BulkBands
from pepm.solvers.cells.average import AverageCrystal
from pepm.structure.stack import VALENCE_BANDS

MAX_ITERATIONS = 20_000


@dataclass(frozen=True)
class Settings:
    kinetic_ev: float = 15.0  # the preconditioner's scale: about a state's kinetic energy
    offset_ev: float = 0.6  # from the bulk band edge into the gap, to σ
    guards: int = 6


IN_AN_ALLOY = Settings(10.0, 0.5, 7)  # scanned at 216 atoms


def solve(hamiltonian: AnyHamiltonian, count: int, tolerance: float, settings: Settings) -> Reals:
    """`count` valence and `count` conduction levels."""
    if isinstance(hamiltonian, StackHamiltonian):
        bands = BulkBands(hamiltonian)
        whole = hamiltonian
        levels = bands.average[0][bands.folds.among_sources]
        states = bands.average_states(np.arange(bands.folds.count))
        filled = bands.folds.filled
        edges = {side: bands.level(side) for side in (-1, 1)}
    else:
        average = AverageCrystal(hamiltonian)
        whole = hamiltonian.whole()
        levels = average.levels
        states = average.states(*np.indices(levels.shape).reshape(2, -1))
        states = states.reshape(*levels.shape, -1).swapaxes(1, 2)
        filled = hamiltonian.slots[1]
        edges = {-1: levels[:, VALENCE_BANDS - 1].max(), 1: levels[:, VALENCE_BANDS].min()}
    found = []
    for side, edge in edges.items():
        start = _start(levels, states, side, count + settings.guards, whole.spins)[filled]
        if isinstance(hamiltonian, StackHamiltonian):
            start = bands.frame.to_exact(start).astype(np.complex128)
        found.append(
            _edge(whole, start, edge - side * settings.offset_ev, count, tolerance, settings)
        )
    return np.concatenate(found)


def _edge(
    hamiltonian: PlaneWaveOperator,
    start: Complexes,
    shift: float,
    count: int,
    tolerance: float,
    settings: Settings,
) -> Reals:
    block = start.shape[1]
    mean_potential = hamiltonian.potential(np.arange(1), np.arange(1))[0, 0].real
    diagonal = hamiltonian.diagonal.repeat(hamiltonian.spins) + mean_potential - shift
    preconditioner = 1 / (diagonal**2 + settings.kinetic_ev**2)[:, None]

    def shifted(x: Complexes) -> Complexes:
        return hamiltonian.apply(x) - shift * x

    # Each block of vectors is kept as a pair: itself, and H − σ times it.
    space = np.stack([start, shifted(start)])
    for _ in range(MAX_ITERATIONS):
        gram, folded = overlap(space, space)
        scale = 1 / np.sqrt(gram.diagonal().real)
        weights, axes = np.linalg.eigh(gram * scale * scale[:, None])
        frame = scale[:, None] * (axes / np.sqrt(np.abs(weights)))[:, weights > 1e-10]
        squares, best = scipy.linalg.eigh(frame.conj().T @ folded @ frame)
        best = frame @ best[:, :block]
        states = space @ best
        offsets, rotation = np.linalg.eigh(overlap(states[0, :, :count], states[1, :, :count]))
        residuals = states[1, :, :count] @ rotation - states[0, :, :count] @ (rotation * offsets)
        if np.linalg.norm(residuals, axis=0).max() <= tolerance:
            return shift + offsets
        own = (states[0].conj() * states[1]).sum(axis=0).real
        active = np.linalg.norm(states[1] - own * states[0], axis=0) > tolerance / 2
        active[:count] |= not active[:count].any()
        gradient = shifted(states[1][:, active]) - (states[0] * squares[:block])[:, active]
        search = preconditioner * gradient
        parts = [states, np.stack([search, shifted(search)])]
        if space.shape[2] > block:
            parts.append(space[..., block:] @ best[block:, active])
        space = np.concatenate(parts, axis=2)
    raise RuntimeError("the folded-spectrum baseline did not converge")


def _start(levels: Reals, states: Complexes, side: int, block: int, spins: int) -> Complexes:
    """Random mixtures of the average crystal's states near the edge, as [fold, slot, vector]."""
    on_side = (np.arange(levels.shape[1]) >= VALENCE_BANDS * spins) == (side > 0)
    distance = np.where(on_side, side * levels, np.inf)
    weights = np.exp(-(distance - distance.min()) / 0.3)
    noise = np.random.default_rng(0).standard_normal((*levels.shape, 2 * block)).view(complex)
    return states @ (weights[..., None] * noise)


def _case(cubes: int | None) -> tuple[Job, Settings]:
    """A superlattice, or so many cubes of a random alloy along each side."""
    if formulas := [word for word in sys.argv if word.startswith("(")]:  # with the default set
        return read_job(formulas[0], []), Settings()
    if cubes is None:
        return read_job("(GaAs)64(AlAs)64", [("parameters", PUBLISHED)]), Settings()
    keys = {"parameters": PUBLISHED, "cubes": [cubes] * 3, "alloy": "random"}
    return read_job(ALLOY, list(keys.items())), IN_AN_ALLOY


def _scan(job: Job, best: Settings) -> None:
    hamiltonian = job.model().at(np.zeros(3))
    choices = {"kinetic_ev": (8, 15, 25), "offset_ev": (0.2, 0.4, 0.6), "guards": (2, 4, 6, 8)}
    trials = [replace(best, **{key: x}) for key, values in choices.items() for x in values]
    for settings in dict.fromkeys(trials):
        started = time.perf_counter()
        levels = solve(hamiltonian, 4, 1e-5, settings)
        print(f"{settings}: {time.perf_counter() - started:.1f} s, {levels.round(5)}", flush=True)


def _timed(job: Job, settings: Settings) -> None:
    hamiltonian = job.model().at(np.zeros(3))
    started = time.perf_counter()
    levels = solve(hamiltonian, 4, 1e-5, settings)
    seconds = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(json.dumps({"seconds": seconds, "peak_bytes": 1024 * peak, "levels": levels.tolist()}))


if __name__ == "__main__":
    cubes = next((int(word) for word in sys.argv if word.isdigit()), None)
    with threadpool_limits(1):
        (_scan if "scan" in sys.argv else _timed)(*_case(cubes))
