"""Solving the k-points of a single well, and bringing their states onto one stack."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated, Any

import numpy as np

from pepm.arrays import Reals
from pepm.hamiltonian.basis import Sphere
from pepm.hamiltonian.stack_model import StackModel
from pepm.input.job import Job
from pepm.layered.bound import BoundStates, bound_states, continuum
from pepm.layered.layout import WellLayout
from pepm.observables.annotations import AlongZ, Large, fields_marked
from pepm.observables.base import Need
from pepm.observables.kpoint import WellStates
from pepm.observables.solved import part_among
from pepm.observables.spectra.bands import Bands
from pepm.parallel.communicator import Communicator
from pepm.parallel.pools import Pools
from pepm.parallel.scheduler import Progress
from pepm.run.accumulator import Accumulator, FinishedPass, MeshPart, mesh_energies
from pepm.run.band_count import MOST_ITERATED, BandCount, band_reach
from pepm.solvers.states import Request
from pepm.states.density import heights
from pepm.states.sampled import SAMPLES, on_even_grid
from pepm.storage.points import Point, PointStore


@dataclass(frozen=True)
class WellPart:
    """What a single well keeps of one k-point, besides the observables' parts."""

    continuum: Reals  # the barriers' valence top and conduction bottom
    pad: int  # the monolayers by which each barrier has grown
    density: Annotated[Reals, AlongZ, Large]  # [state, sample]
    layer_weights: Annotated[Reals, Large]  # [state, layer]


class WellSolver:
    """It solves the k-points of a well, and of any finer meshes of it. All ranks make each call."""

    def __init__(
        self, job: Job, method: str, pools: Pools, progress: Progress, store: PointStore
    ) -> None:
        assert job.well
        self._well = job.well
        self._method = method
        self._pools = pools
        self._progress = progress

    def solve(self, job: Job, band_count: BandCount, store: PointStore) -> FinishedPass:
        """Solve every k-point of the well, shared among the pools."""
        well = self._well
        pools = self._pools
        if job.on_mesh and not any(band_count.counts):
            lowest = well.lowest_other_valley()
            counts = 4 * job.physics.spins, 3 * job.physics.spins
            band_count = BandCount(counts, outside=np.array([[lowest - 100, lowest]]))
        while True:
            accumulator = Accumulator(job, band_count.counts)
            work = partial(_point, accumulator, well, self._method, pools.own, store)
            points = pools.map(work, range(len(job.kpoints.points)), self._progress)
            own_parts = [part_among(point.parts, WellPart) for point in points]
            edges = np.array([part.continuum for part in own_parts])
            if job.on_mesh:
                bands = Bands(mesh_energies(points), band_count.counts[0])
                band_count = pools.everyone.on_root(
                    partial(_extended, job, band_count, bands, edges)
                )
            if band_count.counts == accumulator.counts:
                break
        pad = max(int(part.pad) for part in own_parts)
        wide = well.widened(pad)
        on_one_stack = store.named("widened")

        def widened(k: int) -> Point:
            point = _on_one_stack(store.whole(points[k]), wide, pad)
            return on_one_stack.keep(k, point, None, pools.own)

        points = pools.map(widened, range(len(points)))
        warnings = _unbound(job, points)
        if job.on_mesh:
            warnings += _beyond_the_bound_states(job, band_count, bands, edges)
        model = StackModel(wide.stack, job.physics, wide.potential, pools.own)
        return FinishedPass(model, points, on_one_stack, accumulator, band_count, warnings, edges)


def _point(
    accumulator: Accumulator,
    well: WellLayout,
    method: str,
    pool: Communicator,
    store: PointStore,
    number: int,
) -> Point:
    job = accumulator.job
    point = store.recall(number, [*accumulator.kinds, WellPart], pool)
    if not (point and accumulator.has_its_bands(point)):
        k = job.kpoints.points[number]
        edges = pool.on_root(lambda: continuum(well, k))
        valence = max(job.request.valence, accumulator.counts[0])
        conduction = max(job.request.conduction, accumulator.counts[1])
        request = Request(valence, conduction, job.request.tolerance)
        bound = bound_states(well, k, edges, request, Need.VELOCITIES in job.needs, pool, method)
        point = pool.on_root(lambda: _measured(accumulator, bound, edges))
        point = store.keep(number, point, None, pool)
    return accumulator.take_in(number, point)


def _measured(accumulator: Accumulator, bound: BoundStates, edges: Reals) -> Point:
    request = accumulator.job.request
    counts = request.valence, request.conduction
    view = WellStates(bound.energies, bound.filled, counts, accumulator.counts, bound)
    reported = partial(view.as_reported, states=view.with_partners)
    parts = list(accumulator.measure(view))
    for index, part in enumerate(parts):
        if isinstance(part, MeshPart):  # the barriers' band edge stands in for a state not bound
            stand_ins = edges.repeat(accumulator.counts)
            parts[index] = MeshPart(np.where(np.isnan(part.energies), stand_ins, part.energies))
    density = reported(bound.states.density)
    parts.append(WellPart(edges, bound.pad, density, reported(bound.states.layer_weights())))
    return Point(
        energies=reported(bound.energies),
        residuals=reported(bound.residuals),
        valley_weights=reported(bound.states.valley_weights()),
        failures="; ".join(bound.failures),
        parts=tuple(parts),
    )


def _on_one_stack(point: Point, wide: WellLayout, pad: int) -> Point:
    """The point as if its barriers had grown by `pad` monolayers, as those of `wide` have."""
    margin = 2 * SAMPLES * (pad - int(part_among(point.parts, WellPart).pad))
    parts = [_padded(part, margin) for part in point.parts]
    own = part_among(parts, WellPart)
    parts = [part for part in parts if part is not own]
    z = heights(wide.stack, Sphere.of(wide.physics.rule, wide.stack))
    density = on_even_grid(own.density, wide.stack, z)
    return replace(point, density=density, layer_weights=own.layer_weights, parts=tuple(parts))


def _padded(part: Any, margin: int) -> object:
    """A part with so many zeros at both ends of each field that runs along z."""
    changes = {}
    for name in fields_marked(type(part), AlongZ):
        if (values := getattr(part, name)) is not None:
            changes[name] = np.pad(values, [(0, 0)] * (values.ndim - 1) + [(margin, margin)])
    return replace(part, **changes)


def _extended(job: Job, band_count: BandCount, bands: Bands, edges: Reals) -> BandCount:
    """More bands on each side that has too few, unless it has all that are bound."""
    has_all = (bands.energies[:, [0, -1]] == edges).all(axis=0)
    sides = zip(band_count.counts, band_count.needed(job, bands), has_all, strict=True)
    valence, conduction = (n if enough or is_whole else 2 * n for n, enough, is_whole in sides)
    if max(valence, conduction) > MOST_ITERATED:
        return replace(band_count, refusal=f"the spectra need over {MOST_ITERATED} subbands")
    return replace(band_count, counts=(valence, conduction))


def _unbound(job: Job, points: list[Point]) -> list[str]:
    """A warning if the well binds nothing at some k-points."""
    empty = sum(np.isnan(np.array(x.energies)).all() and not x.failures for x in points)
    if not empty:
        return []
    where = "" if empty == len(points) else f" at {empty} of the k-points"
    sides = [name for name in ("valence", "conduction") if getattr(job.request, name)]
    return [f"this structure binds no {' or '.join(sides)} state{where}."]


def _beyond_the_bound_states(
    job: Job, band_count: BandCount, bands: Bands, edges: Reals
) -> list[str]:
    """A warning if a spectrum reaches the barriers' bands."""
    reach = band_reach(job, bands, band_count.limit(job, bands))
    below, above = bands.room_within(edges)
    across = min(
        (bands.conduction[:, 0] - edges[:, 0]).min(), (edges[:, 1] - bands.valence[:, -1]).min()
    )
    if reach.photon > across or reach.below > below + 1e-9 or reach.above > above + 1e-9:
        return [
            "the spectra count bound states only, and their range reaches the barriers' bands, "
            f"which begin at {edges[:, 0].max():.3f} and {edges[:, 1].min():.3f} eV."
        ]
    return []
