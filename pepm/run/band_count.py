"""How many bands the spectra need, and whether a patch of the zone is wide enough for them."""

import math
from dataclasses import astuple, dataclass, field, replace

import numpy as np

from pepm.arrays import Reals
from pepm.hamiltonian.choice import AnyModel
from pepm.input.job import Job
from pepm.observables.base import Need
from pepm.observables.kpoint import StateCounts
from pepm.observables.spectra.bands import Bands, Reach
from pepm.parallel.pools import Pools
from pepm.solvers.sampler import states_or_nan
from pepm.solvers.states import Request
from pepm.states.profile import band_edges
from pepm.structure.mesh import points_outside

SPARE = 2  # bands beyond those needed, which complete the last degenerate level
MOST_ITERATED = 512  # states on one side, unless the method is dense
PROBES = 6  # the k-points of a survey, besides those on the axis
OFF_THE_AXIS = (0.25, 0.5, 0.75)  # of the way to a patch's rim; probed before it is refused
TOLERANCE_EV = 1e-4
INTERFACE_EV = 0.15  # how far interfaces might draw a level below the materials' own
VALLEYS_DEPTH_EV = 0.5  # the valence bands at X and L lie further than this below their top


@dataclass(frozen=True)
class BandCount:
    """The bands that are solved for at each point of a mesh."""

    counts: StateCounts = (0, 0)
    # The two levels at the gap in the valleys that a patch leaves out, or a bound on them, as
    # [point, 2].
    outside: Reals = field(default_factory=lambda: np.zeros((0, 2)))
    refusal: str = ""  # why there cannot be enough bands, if that is so

    def limit(self, job: Job, bands: Bands) -> Reach:
        """The energies within which the mesh has every state."""
        rim = bands.edges_at(job.the_mesh.on_the_rim)
        return bands.reach_within(np.vstack([rim, self.outside]))

    def needed(self, job: Job, bands: Bands) -> list[int | None]:
        """How many bands the spectra take on each side; None where these are too few."""
        return bands.counts_for(band_reach(job, bands, self.limit(job, bands)))

    def extended(self, job: Job, bands: Bands, method: str) -> "BandCount":
        """More bands where those on the whole mesh are too few, and otherwise the same."""
        counts, refusal = _grown(job, self.counts, self.needed(job, bands), method)
        return replace(self, counts=counts, refusal=refusal)

    def failures(self, job: Job, bands: Bands) -> list[str]:
        """Why the spectra that come from these bands are not to be trusted."""
        failures = [self.refusal, _shortfall(job, bands, self.limit(job, bands))]
        if bands.bottom < bands.top - 1e-6 and Need.GAP in job.needs:
            failures.append(
                "the valence and conduction bands overlap, and were filled by their index, not up "
                "to one Fermi level"
            )
        return [text for text in failures if text]


def band_reach(job: Job, bands: Bands, limit: Reach, is_survey: bool = False) -> Reach:
    """The energies that the bands must cover for all of a job's observables."""
    reach = Reach(below=np.inf if Need.ALL_VALENCE in job.needs else 0)
    for observable in job.observables:
        reach |= observable.band_reach(bands, limit, is_survey)
    return reach


def _shortfall(job: Job, bands: Bands, limit: Reach) -> str:
    """Which spectrum reaches beyond what the mesh covers, if any does."""
    for observable in job.observables:
        if not (reach := observable.mesh_reach(bands, limit)):
            continue
        for key, needed, most, where in (
            ("below_ev", reach.below, limit.below, "below the valence top"),
            ("above_ev", reach.above, limit.above, "above the conduction bottom"),
            (observable.photon_key, reach.photon, limit.photon, "of photon energy"),
        ):
            if needed > most + 1e-9:
                return (
                    f"{observable.name}.{key}: with its margin for smearing, this needs all states "
                    f"to {needed:.3f} eV {where}, but from {most:.3f} eV on there are some outside "
                    "the mesh. Lower it, or widen or remove kpoints.extent."
                )
    return ""


def survey(job: Job, method: str, pools: Pools) -> BandCount:
    """Estimate the bands that are needed, from a few k-points. All ranks must call it."""
    model = job.model(pools.own)
    spins = job.physics.spins
    rim, valleys = points_outside(job.stack, job.the_mesh.extent)
    probes = _probes(job, method)
    valence, conduction = job.most_bands if method == "dense" else (8 * spins, 4 * spins)
    counts = job.filled if Need.ALL_VALENCE in job.needs else min(valence, job.filled), conduction

    def solved(tasks: list[tuple[Reals, StateCounts]]) -> list[Reals]:
        return pools.map(lambda task: _levels(model, *task, method), tasks)

    found = solved([(k, counts) for k in probes] + [(k, (1, 1)) for k in rim])
    levels = found[: len(probes)]
    at_the_rim = np.reshape(found[len(probes) :], (-1, 2))
    near_gamma = Bands(np.array(levels), counts[0])
    outside = pools.everyone.on_root(lambda: _harmless_bound(job, near_gamma, at_the_rim))
    if outside is None:
        outside = np.reshape(solved([(k, (1, 1)) for k in valleys]), (-1, 2))
    off_the_axis = [share * k for k in rim for share in OFF_THE_AXIS]
    while True:
        bands = Bands(np.array(levels), counts[0])
        edges_outside = np.vstack([at_the_rim, outside])
        if not (np.isfinite(bands.energies).all() and np.isfinite(edges_outside).all()):
            return BandCount(counts, outside)
        limit = bands.reach_within(edges_outside)
        needed = bands.counts_for(band_reach(job, bands, limit, is_survey=True))
        grown, refusal = _grown(job, counts, needed, method)
        shortfall = _shortfall(job, bands, limit)
        if shortfall and off_the_axis:
            # The band edges of a broken gap lie off the axis, where the bands hybridise.
            levels += solved([(k, counts) for k in off_the_axis])
            probes += off_the_axis
            off_the_axis = []
            continue
        refusal = shortfall or refusal
        if refusal or grown == counts:
            break
        counts = grown
        levels = solved([(k, counts) for k in probes])
    # Dense bands are cheap, and to run short would mean solving the mesh again.
    share = 1.2 if method == "dense" else 1
    valence, conduction = (
        min(spins * math.ceil(int(share * (each or most) + SPARE) / spins), most)
        for each, most in zip(needed, job.most_bands, strict=True)
    )
    return BandCount((valence, conduction), outside, refusal)


def _harmless_bound(job: Job, bands: Bands, at_the_rim: Reals) -> Reals | None:
    """A bound on the two levels at the gap in the valleys that a patch leaves out, as [1, 2].

    Their levels lie above the materials' own, or at most a little below them. If the bound would
    limit the patch's energies more than its rim does, there is none, and they must be solved for.
    """
    if not len(at_the_rim) or job.prepared or job.stack.is_bulk:
        return None
    materials = job.stack.layering.materials
    lowest = min(min(band_edges(job.stack, each, job.physics)[3:]) for each in materials)
    lowest -= INTERFACE_EV + (
        np.abs(job.potential(job.stack.heights)).max() if job.potential else 0
    )
    bound = np.array([[bands.top - VALLEYS_DEPTH_EV, lowest]])
    bounded = bands.reach_within(bound)
    rim = bands.reach_within(at_the_rim)
    asked = band_reach(job, bands, rim, is_survey=True)
    if asked.below <= 0 and asked.above <= 0:  # only the photon energy counts
        return bound if bounded.photon >= rim.photon else None
    return bound if np.all(np.greater_equal(astuple(bounded), astuple(rim))) else None


def _grown(
    job: Job, counts: StateCounts, needed: list[int | None], method: str
) -> tuple[StateCounts, str]:
    """More bands on each side that has too few, or why there can be none."""
    most = job.most_bands
    if method != "dense":
        most = (min(most[0], max(MOST_ITERATED, counts[0])), min(most[1], MOST_ITERATED))
    valence, conduction = (
        count if enough else min(2 * count, limit)
        for count, enough, limit in zip(counts, needed, most, strict=True)
    )
    for side, name in enumerate(("valence", "conduction")):
        is_whole = side == 0 and counts[0] == job.filled
        if not (needed[side] or is_whole) and counts[side] >= most[side]:
            table = next(each.name for each in job.observables if Need.MESH in each.own_needs)
            return counts, (
                f"{table}: its range of energy needs more than the {most[side]:,} {name} bands "
                "that this basis and method can give. Narrow it."
            )
    return (valence, conduction), ""


def _levels(model: AnyModel, k: Reals, counts: StateCounts, method: str) -> Reals:
    hamiltonian = model.at(k)
    if method != "dense":
        return states_or_nan(hamiltonian, Request(*counts, TOLERANCE_EV), method).energies
    whole = hamiltonian.whole()
    filled = hamiltonian.valence_bands
    levels = model.comm.on_root(lambda: np.linalg.eigvalsh(whole.rows(slice(None))))
    return levels[filled - counts[0] : filled + counts[1]]


def _probes(job: Job, method: str) -> list[Reals]:
    """Γ, the far end of the mesh along z, and where they are needed or cheap, a few more."""
    points = job.kpoints.points
    on_axis = np.flatnonzero(~points[:, :2].any(axis=1))
    heights = np.abs(points[on_axis, 2])
    chosen = [on_axis[heights.argmin()], on_axis[heights.argmax()]]
    if method == "dense" or not job.is_patch:
        images = job.the_mesh.images  # the same nodes, whether or not the mesh is reduced
        chosen += list(images[np.linspace(0, len(images) - 1, PROBES).astype(int)])
    return list(points[np.unique(chosen)])
