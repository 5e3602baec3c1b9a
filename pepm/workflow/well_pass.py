"""Solving the k-points of a single well, and bringing their states onto one stack."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.interpolate import CubicSpline

from pepm.analysis.bands import Bands
from pepm.analysis.density import heights
from pepm.analysis.optics import strengths
from pepm.analysis.partners import shared_out
from pepm.analysis.profile import band_edges
from pepm.analysis.sampled import SAMPLES, heights_at, places
from pepm.analysis.transitions import rows_at
from pepm.arrays import Numbers, Reals
from pepm.errors import ConvergenceError
from pepm.hamiltonian.basis import Sphere
from pepm.hamiltonian.model import Model
from pepm.io.points import Point, PointStore
from pepm.parallel.dealer import Progress
from pepm.parallel.pools import Pools
from pepm.solvers.states import Request
from pepm.wells.bound import Bound, by_matching, by_supercell, continuum, nothing
from pepm.wells.layout import Layout
from pepm.workflow.coverage import MOST_ITERATED, Coverage, gases
from pepm.workflow.job import Job
from pepm.workflow.kpoint_pass import Solved
from pepm.workflow.observables import Assembly
from pepm.workflow.observer import Observer, window


def solve_well(
    job: Job, well: Layout, method: str, pools: Pools, progress: Progress, store: PointStore
) -> Solved:
    """Collective. In a spectrum, the barriers' band edge stands in for a state not bound."""
    spins, tasks = job.physics.spins, range(len(job.kpoints.points))
    counts = (4 * spins, 3 * spins) if job.demands.on_mesh else (0, 0)
    coverage = Coverage(counts, _other_valleys(job, well))
    while True:
        observer = Observer(job, coverage.counts)
        points = pools.map(partial(_point, observer, well, method, pools, store), tasks, progress)
        edges = np.array([point.observed["continuum"] for point in points])
        if job.demands.on_mesh:
            coverage = pools.everyone.on_root(partial(_extended, job, coverage, points, edges))
        if coverage.counts == observer.counts:
            break
    pad = max(int(point.observed["pad"]) for point in points)
    wide = well.widened(pad)
    points = [_on_one_stack(point, wide, pad) for point in points]
    assembly = Assembly(observer, coverage, [point.observed for point in points], pools)
    warnings = _unbound(job, points)
    if job.demands.on_mesh:
        warnings += _beyond_the_bound_states(job, assembly, edges)
    model = Model(wide.stack, job.physics, wide.potential, pools.own)
    return Solved(model, points, assembly, tuple(warnings), edges)


def _point(
    observer: Observer, well: Layout, method: str, pools: Pools, store: PointStore, number: int
) -> Point:
    job, pool = observer.job, pools.own
    point = store.recall(number, pool)
    if point and observer.fits(point.observed):
        return point
    k, asked = job.kpoints.points[number], job.request
    edges = pool.on_root(lambda: continuum(well, k))
    valence, conduction = map(max, (asked.valence, asked.conduction), observer.counts)
    words = well, k, edges, Request(valence, conduction, asked.tolerance)
    with_velocity = bool(job.input.transitions or job.input.optics)
    try:
        if edges[1] - edges[0] < 0.002:
            bound = nothing(well, k)
        elif well.is_matched:
            bound = by_matching(*words, with_velocity, pool)
        else:
            bound = by_supercell(*words, with_velocity, pool, method)
    except ConvergenceError as error:
        bound = nothing(well, k, str(error).rstrip("."))
    return store.keep(number, pool.on_root(lambda: _observed(observer, bound, edges)), None, pool)


def _observed(observer: Observer, bound: Bound, edges: Reals) -> Point:
    job, energies, filled = observer.job, bound.energies, bound.filled
    asked, layers = (job.request.valence, job.request.conduction), bound.states.layer_weights()

    def reported(values: Numbers, axes: tuple[int, ...] = (0,)) -> Numbers:
        return window(values, filled, asked, list(axes))

    part: dict[str, Any] = {"continuum": edges, "pad": bound.pad}
    part |= {"density": reported(bound.states.density), "layer_weights": reported(layers)}
    if job.demands.on_mesh:
        levels = window(energies, filled, observer.counts, [0])
        part["energies"] = np.where(np.isnan(levels), edges.repeat(observer.counts), levels)
        shares = shared_out(layers, energies) * 2 / job.physics.spins
        part["layers"] = window(shares, filled, observer.counts, [0], 0)
    if job.input.optics and bound.velocity is not None:
        found = strengths(job.volume, job.physics.spins, energies, bound.velocity)
        lower, upper = observer.pairs
        part["strengths"] = window(found, filled, observer.counts, [0, 1], 0)[upper, lower]
    if job.input.transitions and bound.velocity is not None:
        wanted = slice(filled - asked[0], filled + asked[1])
        part["rows"] = rows_at(energies, bound.velocity, filled, wanted)
        part["velocity"] = reported(bound.velocity, (1, 2))
    if job.input.envelopes:
        part |= observer.envelopes(bound.states, energies, filled)
    levels, residuals, valleys = map(
        reported, (energies, bound.residuals, bound.states.valley_weights())
    )
    return Point(levels, residuals, valleys, 0 * levels, "; ".join(bound.doubts), 0, 0, part)


def _on_one_stack(point: Point, wide: Layout, pad: int) -> Point:
    part, stack = dict(point.observed), wide.stack
    margin = 2 * SAMPLES * (pad - int(part["pad"]))
    for name in {"density", "functions", "oscillation"} & set(part):
        part[name] = np.pad(part[name], [(0, 0)] * (part[name].ndim - 1) + [(margin, margin)])
    sampled, z = part.pop("density"), heights(stack, Sphere.of(wide.physics.rule, stack))
    spline = CubicSpline(
        heights_at(stack, places(stack)), np.nan_to_num(sampled), 1, extrapolate=False
    )
    density = np.nan_to_num(spline(z)).clip(0) + 0 * np.array(point.energies)[:, None]
    return replace(point, density=density, layer_weights=part.pop("layer_weights"), observed=part)


def _other_valleys(job: Job, well: Layout) -> Reals:
    """No state of the X(x, y) and L valleys lies below their lowest bulk edge."""
    layers = zip(well.stack.layers, well.potential.values.min(axis=1), strict=True)
    lowest = (
        min(
            min(band_edges(well.stack, face, job.physics)[3:]) + shift
            for face, shift in {(face, x) for layer, x in layers for face in layer.faces}
        )
        if job.demands.on_mesh
        else 0.0
    )
    return np.array([[lowest - 100, lowest]])


def _extended(job: Job, coverage: Coverage, points: list[Point], edges: Reals) -> Coverage:
    """More bands on each side that has too few, unless it has all that are bound."""
    bands = Bands(np.array([point.observed["energies"] for point in points]), coverage.counts[0])
    needed = coverage.needed(job, bands)
    has_all = (bands.energies[:, [0, -1]] == edges).all(axis=0)
    valence, conduction = (
        count if enough or is_whole else 2 * count
        for count, enough, is_whole in zip(coverage.counts, needed, has_all, strict=True)
    )
    if max(valence, conduction) > MOST_ITERATED:
        return replace(coverage, refusal=f"the spectra need over {MOST_ITERATED} subbands")
    return replace(coverage, counts=(valence, conduction))


def _unbound(job: Job, points: list[Point]) -> list[str]:
    empty = [
        k for k, x in enumerate(points) if np.isnan(np.array(x.energies)).all() and not x.doubts
    ]
    where = "" if len(empty) == len(points) else f" at {len(empty)} of the k-points"
    sides = [name for name in ("valence", "conduction") if getattr(job.request, name)]
    return [f"this structure binds no {' or '.join(sides)} state{where}."] * bool(empty)


def _beyond_the_bound_states(job: Job, assembly: Assembly, edges: Reals) -> list[str]:
    """Carriers in the barriers are a doubt; a spectrum that reaches their bands earns a warning."""
    bands = Bands(
        np.array([part["energies"] for part in assembly.parts]), assembly.coverage.counts[0]
    )
    limit, depths = assembly.coverage.limit(job, bands), [gas.depth for gas in gases(job, bands)]
    room = np.array([bands.top - edges[:, 0].max(), edges[:, 1].min() - bands.bottom])
    if (depths > room).any():
        assembly.doubts.append(
            "the carriers reach the barriers' bands, so the well cannot hold them"
        )
    reach = job.demands.of_the_bands(bands, limit, depths)
    across = min(
        (bands.conduction[:, 0] - edges[:, 0]).min(), (edges[:, 1] - bands.valence[:, -1]).min()
    )
    if reach.photon > across or reach.below > room[0] + 1e-9 or reach.above > room[1] + 1e-9:
        return [
            "the spectra count bound states only, and their range reaches the barriers' bands, "
            f"which begin at {edges[:, 0].max():.3f} and {edges[:, 1].min():.3f} eV."
        ]
    return []
