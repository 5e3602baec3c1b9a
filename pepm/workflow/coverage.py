"""How many bands the spectra need, and whether a patch of the zone is wide enough for them."""

from dataclasses import dataclass, replace

import numpy as np

from pepm.analysis.bands import Bands, Reach
from pepm.analysis.carriers import Gas
from pepm.arrays import Reals
from pepm.hamiltonian.choice import AnyModel
from pepm.parallel.pools import Pools
from pepm.solvers.sampler import states_or_nan
from pepm.solvers.states import Request
from pepm.structure.stack import Stack
from pepm.workflow.job import Job

SPARE = 2  # bands beyond those needed, which complete the last degenerate level
MOST_ITERATED = 512  # states on one side, unless the method is dense
PROBES = 6
TOLERANCE_EV = 1e-4
_CURES = {
    "below": ("below the valence top", "below_ev"),
    "above": ("above the conduction bottom", "above_ev"),
    "photon": ("of photon energy", "max_ev"),
}


@dataclass(frozen=True)
class Coverage:
    counts: tuple[int, int]  # valence and conduction bands
    outside: Reals  # the levels at the gap in the valleys that a patch leaves out, as [point, 2]
    refusal: str = ""

    def limit(self, job: Job, bands: Bands) -> Reach:
        """What the mesh covers."""
        rim = bands.edges_at(job.the_mesh.on_the_rim)
        return bands.reach_within(np.vstack([rim, self.outside]))

    def needed(self, job: Job, bands: Bands) -> list[int | None]:
        """How many bands the spectra take on each side; None where these are too few."""
        depths = [gas.depth for gas in gases(job, bands)]
        return bands.counts_for(job.demands.of_the_bands(bands, self.limit(job, bands), depths))

    def extended(self, job: Job, bands: Bands, method: str) -> "Coverage":
        """Itself, if the bands on the whole mesh are enough."""
        counts, refusal = _grown(job, self.counts, self.needed(job, bands), method)
        return replace(self, counts=counts, refusal=refusal)


def gases(job: Job, bands: Bands) -> list[Gas]:
    """The holes and the electrons."""
    weights, volume = job.the_mesh.weights * 2 / job.physics.spins, job.volume * 1e-24
    depths = bands.top - bands.valence, bands.conduction - bands.bottom
    return [
        Gas.of(density * volume, each, weights, job.demands.thermal_ev)
        for density, each in zip(job.demands.carriers, depths, strict=True)
    ]


def shortfall(job: Job, bands: Bands, limit: Reach) -> str:
    """Which spectrum reaches beyond what the mesh covers, if any."""
    for table, reach in job.demands.of_the_mesh(bands, limit).items():
        for side, (where, key) in _CURES.items():
            if getattr(reach, side) > (most := getattr(limit, side)) + 1e-9:
                key = "joint_" * (table == "dos" and side == "photon") + key
                return (
                    f"{table}.{key}: with its margin for smearing, this needs all states to "
                    f"{getattr(reach, side):.3f} eV {where}, but from {most:.3f} eV on there are "
                    "some outside the mesh. Lower it, or widen or remove kpoints.extent."
                )
    return ""


def survey(job: Job, method: str, pools: Pools) -> Coverage:
    """An estimate from a few k-points. Collective."""
    model, spins, demands = job.model(pools.own), job.physics.spins, job.demands
    rim, valleys = _outside(job.stack, job.the_mesh.extent)
    probes = _probes(job, method)
    counts = job.most_bands if method == "dense" else (8 * spins, 4 * spins)
    counts = job.filled if demands.all_valence else min(counts[0], job.filled), counts[1]
    depths = [(5 * demands.thermal_ev + 0.03) * bool(each) for each in demands.carriers]

    def solved(tasks: list[tuple[Reals, tuple[int, int]]]) -> list[Reals]:
        return pools.map(lambda task: _levels(model, *task, method), tasks)

    found = solved([(k, counts) for k in probes] + [(k, (1, 1)) for k in (*rim, *valleys)])
    levels, edges_outside = found[: len(probes)], np.reshape(found[len(probes) :], (-1, 2))
    while True:
        bands = Bands(np.array(levels), counts[0])
        if not (np.isfinite(bands.energies).all() and np.isfinite(edges_outside).all()):
            return Coverage(counts, edges_outside[len(rim) :])
        limit = bands.reach_within(edges_outside)
        needed = bands.counts_for(demands.of_the_bands(bands, limit, depths))
        grown, refusal = _grown(job, counts, needed, method)
        if (refusal := shortfall(job, bands, limit) or refusal) or grown == counts:
            break
        counts, levels = grown, solved([(k, grown) for k in probes])
    # Dense bands are cheap, and to run short would mean solving the mesh again.
    share = 1.2 if method == "dense" else 1
    valence, conduction = (
        min(spins * -(-int(share * (each or most) + SPARE) // spins), most)
        for each, most in zip(needed, job.most_bands, strict=True)
    )
    return Coverage((valence, conduction), edges_outside[len(rim) :], refusal)


def _grown(
    job: Job, counts: tuple[int, int], needed: list[int | None], method: str
) -> tuple[tuple[int, int], str]:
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
            table = "dos" if job.input.dos else "optics"
            return counts, (
                f"{table}: its range of energy needs more than the {most[side]:,} {name} bands "
                "that this basis and method can give. Narrow it."
            )
    return (valence, conduction), ""


def _levels(model: AnyModel, k: Reals, counts: tuple[int, int], method: str) -> Reals:
    hamiltonian = model.at(k)
    if method != "dense":
        return states_or_nan(hamiltonian, Request(*counts, TOLERANCE_EV), method).energies
    whole, filled = hamiltonian.whole(), hamiltonian.valence_bands
    levels = model.comm.on_root(lambda: np.linalg.eigvalsh(whole.rows(slice(None))))
    return levels[filled - counts[0] : filled + counts[1]]


def _probes(job: Job, method: str) -> list[Reals]:
    """Γ, the far end of the mesh along z, and where they are needed or cheap, a few more."""
    points = job.kpoints.points
    on_axis = np.flatnonzero(~points[:, :2].any(axis=1))
    heights = np.abs(points[on_axis, 2])
    chosen = [on_axis[heights.argmin()], on_axis[heights.argmax()]]
    if method == "dense" or not job.demands.is_patch:
        images = job.the_mesh.images  # the same nodes, whether or not the mesh is reduced
        chosen += list(images[np.linspace(0, len(images) - 1, PROBES).astype(int)])
    return list(points[np.unique(chosen)])


def _outside(stack: Stack, extent: float | None) -> tuple[Reals, Reals]:
    """Points on a patch's rim; and the X, Δ and L valleys beyond it."""
    if extent is None:
        return np.zeros((0, 3)), np.zeros((0, 3))
    top = 1 / (stack.monolayers * stack.stretch)
    rim = np.array([[1, 0, 0], [1, 1, 0], [1, -1, 0]])  # holes are heaviest towards the corners
    valleys = np.array([[1, 0, 0], [0.85, 0, 0], [0.5, 0.5, 0], [0.5, -0.5, 0]])
    if stack.monolayers == 1:
        along_z = [[0, 0, top], [0, 0, 0.85 * top], [0.5, 0.5, top / 2]]
        return extent * np.vstack([rim, [[0, 0, 1], [1, 1, 1]]]), np.vstack([valleys[:2], along_z])
    # These valleys are heavy along z, so a long period leaves them flat.
    heights = [0, top] if stack.monolayers <= 12 else [0]
    return extent * rim, np.vstack([valleys + np.array([0, 0, z]) for z in heights])
