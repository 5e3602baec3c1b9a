"""The bound states of a single well at one k∥, by complex-band matching or in a supercell."""

import logging
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import scipy.linalg

from pepm.arrays import Complexes, Reals
from pepm.errors import ConvergenceError
from pepm.hamiltonian.stack_model import StackModel
from pepm.hamiltonian.velocity import velocities
from pepm.layered.barrier_growth import THICKEST, THINNEST, BarrierGrowth
from pepm.layered.complex_bands import Pencil
from pepm.layered.continuum import gap_along_z
from pepm.layered.layout import WellLayout
from pepm.layered.matching import MatchedWell, Plane
from pepm.layered.search import RESOLUTION_EV, LevelSearch
from pepm.layered.slices import Medium
from pepm.parallel.communicator import Communicator
from pepm.solvers.methods import solve_states
from pepm.solvers.states import Request
from pepm.states.density import plane_averaged_density
from pepm.states.partners import whole_levels
from pepm.states.sampled import Sampled, places

MARGIN_EV = 1e-6  # a level this near to a barrier's bands cannot be told from one of theirs
NARROWEST_WINDOW_EV = 0.002  # barriers whose gaps overlap by less bind nothing
ROUGHLY_EV = 1e-3  # of the first searches, which tell where to interpolate more finely
APART_EV = 1e-7  # the states of closer levels are found together
SAFE_MISMATCH, OTHER_VALLEYS = 0.25, 0.25  # the current errs most for waves at the zone's face
LONGEST_TAIL = 4000  # monolayers
log = logging.getLogger("pepm.progress")


@dataclass(frozen=True)
class BoundStates:
    """The bound states at one k∥. Degenerate levels are whole, so there may be a few more than were
    asked for.
    """

    energies: Reals
    filled: int  # how many are valence states
    residuals: Reals
    states: Sampled
    velocity: Complexes | None  # ħv in eV Å, as [axis, state, state]
    pad: int  # the monolayers that `states` adds to each barrier of the layout
    failures: tuple[str, ...] = ()


def continuum(layout: WellLayout, k: Reals) -> Reals:
    """The energies between which neither barrier has a state."""
    barriers = [layout.stack.layers[end].material for end in (0, -1)]
    gaps = {each: gap_along_z(layout.bulk(each), k) for each in set(barriers)}
    edges = np.array([gaps[each] for each in barriers]) + layout.barrier_potentials[:, None]
    return np.array([edges[:, 0].max(), edges[:, 1].min()])


def nothing(layout: WellLayout, k: Reals, *failures: str) -> BoundStates:
    """The result for a well that binds no state, or whose states could not be found."""
    none = np.zeros(0)
    points = len(places(layout.stack))
    states = Sampled(
        layout.stack,
        k,
        np.zeros((1, 2), int),
        np.zeros((0, 1, layout.physics.spins, points), complex),
    )
    return BoundStates(none, 0, none, states, np.zeros((3, 0, 0), complex), 0, failures)


def by_matching(
    layout: WellLayout,
    k: Reals,
    window: Reals,
    asked: Request,
    with_velocity: bool,
    comm: Communicator,
) -> BoundStates:
    """The bound states within `window`, by matching complex bands across each plane.

    All ranks must call it. They share out the complex bands, and the first of them searches.
    """
    ends = window + np.array([1, -1]) * MARGIN_EV
    materials = layout.materials
    potentials = layout.potential(layout.stack.heights)
    potentials[[0, 1, -2, -1]] = layout.barrier_potentials.repeat(2)
    media = {
        x: Medium(Pencil(layout.bulk(x), k), layout.channels) for x in dict.fromkeys(materials)
    }
    well = MatchedWell(
        [Plane(media[x], float(v)) for x, v in zip(materials, potentials, strict=True)]
    )
    spans = {}  # a plane's own energy is the well's, less its potential
    for material, medium in media.items():
        own = potentials[[each == material for each in materials]]
        spans[medium] = -np.array([own.max() + ROUGHLY_EV, own.min() - ROUGHLY_EV])
        medium.prepare(ends + spans[medium], comm)
    while True:
        search = LevelSearch(well.probe, ends)
        levels, filled = comm.on_root(
            partial(search.nearest_the_gap, asked.valence, asked.conduction, ROUGHLY_EV)
        )
        # If a side has fewer states than were asked for, one may lie just within its end.
        near = [
            *set(levels),
            *ends[[filled < asked.valence, len(levels) - filled < asked.conduction]],
        ]
        changes = [x.refine(energy + spans[x], comm) for x in spans for energy in sorted(near)]
        if not any(changes):
            return comm.on_root(partial(_matched, layout, well, search, asked, with_velocity))


def _matched(
    layout: WellLayout, well: MatchedWell, search: LevelSearch, asked: Request, with_velocity: bool
) -> BoundStates:
    pencil = well.planes[0].medium.pencil
    # Partners may lie a rounding error apart, so the search goes a little further.
    valence, conduction = (n + pencil.spins if n else 0 for n in (asked.valence, asked.conduction))
    energies, filled = search.nearest_the_gap(valence, conduction, RESOLUTION_EV)
    kept = whole_levels(
        energies,
        slice(max(filled - asked.valence, 0), min(filled + asked.conduction, len(energies))),
    )
    if not len(energies := energies[kept]):
        return nothing(layout, pencil.k)
    groups = np.split(energies, np.flatnonzero(np.diff(energies) > APART_EV) + 1)
    tail = max(well.tail(group.mean()) for group in groups)
    pad = min(tail, LONGEST_TAIL)
    fields = 3 if with_velocity else 1
    wide = well.widened(pad)
    waves = np.concatenate([wide.waves(group.mean(), len(group), fields) for group in groups], 1)
    states = Sampled(layout.widened(pad).stack, pencil.k, pencil.rods, waves[0])
    waves = np.tensordot(waves, _orthonormalising(states), (1, 0)).transpose(0, 4, 1, 2, 3)
    states = replace(states, values=waves[0])
    velocity = None
    if with_velocity:
        dipoles = states.between(states.values, states.from_the_middle)
        along_z = 1j * (energies[:, None] - energies) * dipoles
        velocity = np.array([*map(states.between, waves[1:]), along_z])
        velocity = (velocity + velocity.conj().swapaxes(1, 2)) / 2
    failures = []
    if tail > 2 * pad:
        failures.append(f"a state reaches over {LONGEST_TAIL} monolayers into a barrier")
    if max(plane.medium.mismatch for plane in well.planes) > SAFE_MISMATCH and (
        states.valley_weights()[:, 0].min() < 1 - OTHER_VALLEYS
    ):
        failures.append(
            "this basis is too small to match states of the X valleys. Raise model.g_max, or set "
            'solver.method = "two-level"'
        )
    residuals = np.full(len(energies), RESOLUTION_EV)
    return BoundStates(
        energies, filled - kept.start, residuals, states, velocity, pad, tuple(failures)
    )


def _orthonormalising(states: Sampled) -> Complexes:
    """Löwdin's matrix that makes these states orthonormal. The cut-off basis leaves
    small overlaps.
    """
    overlaps = states.between(states.values)
    scales = overlaps.diagonal().real ** -0.5
    sizes, axes = scipy.linalg.eigh(overlaps * np.outer(scales, scales))
    if sizes[0] < 1e-6:
        raise ConvergenceError("two levels gave the same state.")
    return scales[:, None] * (axes / np.sqrt(sizes)) @ axes.conj().T


def by_supercell(
    layout: WellLayout,
    k: Reals,
    window: Reals,
    asked: Request,
    with_velocity: bool,
    comm: Communicator,
    method: str,
) -> BoundStates:
    """The bound states within `window`, in a period whose barriers grow until the levels settle.

    All ranks of the pool must call it.
    """
    before: Reals = np.full(1, np.nan)
    growth = BarrierGrowth(layout, window, asked.tolerance)
    pad = THINNEST
    added = THINNEST
    # Several hole levels of the barriers may lie before a light hole that is about to be bound.
    valence = asked.valence and asked.valence + 2 + layout.physics.spins
    conduction = asked.conduction and asked.conduction + 2
    request = Request(valence, conduction, asked.tolerance)
    wanted = slice(request.valence - asked.valence, request.valence + asked.conduction)
    while True:
        log.info("solving the well with barriers of %d monolayers", pad)
        wide = layout.widened(pad)
        potential = wide.potential if wide.potential.values.any() else None
        hamiltonian = StackModel(wide.stack, layout.physics, potential, comm).at(k)
        found = solve_states(hamiltonian, request, method)
        whole = whole_levels(found.energies, wanted)
        first, last = np.searchsorted(found.energies, window + np.array([1, -1]) * MARGIN_EV).clip(
            whole.start, whole.stop
        )
        energies = found.energies[first:last]
        # A side with fewer states than were asked for may have one that these barriers squeeze out.
        beyond = [
            range(first) if first > wanted.start else (),
            range(last, len(found.energies)) if last < wanted.stop else (),
        ]
        unbound = [state for side in beyond for state in side]
        density = plane_averaged_density(hamiltonian, found.vectors[:, unbound])
        is_complete = not growth.may_yet_bind(wide.stack, found.energies[unbound], density)
        settled, is_complete, thicker = comm.broadcast(
            (
                growth.has_settled(before, energies, added),
                is_complete,
                growth.next_thickness(pad, energies),
            )
        )
        if (settled and is_complete) or pad == THICKEST:
            break
        before = energies
        added = thicker - pad
        pad = thicker
    bound = found[first:last]
    failures = list(bound.failures)
    if not settled:
        failures.append(f"the levels still move with barriers of {pad} monolayers")
    if not is_complete:
        failures.append(f"barriers of over {pad} monolayers may bind a further state")
    if not len(energies):
        return nothing(layout, k, *failures)
    velocity = velocities(hamiltonian, bound.vectors, bound.vectors) if with_velocity else None
    filled = int(np.clip(request.valence - first, 0, len(energies)))
    states = Sampled.of(hamiltonian, bound.vectors)
    return BoundStates(energies, filled, bound.residuals, states, velocity, pad, tuple(failures))


def bound_states(
    layout: WellLayout,
    k: Reals,
    window: Reals,
    asked: Request,
    with_velocity: bool,
    comm: Communicator,
    method: str,
) -> BoundStates:
    """The states within `window`, by the layout's own method. All ranks of the pool must call it.

    If they cannot be found, the result has none, and says why among its failures.
    """
    if window[1] - window[0] < NARROWEST_WINDOW_EV:
        return nothing(layout, k)
    try:
        if layout.is_matched:
            return by_matching(layout, k, window, asked, with_velocity, comm)
        return by_supercell(layout, k, window, asked, with_velocity, comm, method)
    except ConvergenceError as error:
        return nothing(layout, k, str(error).rstrip("."))
