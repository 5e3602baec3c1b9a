"""Carrying out `[complex_bands]` and `[kp]`, which need none of the job's own states."""

import itertools
from functools import cache

import numpy as np

from pepm.analysis.kp import KpBands, KpModel, constants_of
from pepm.analysis.profile import band_edges
from pepm.arrays import Complexes, Reals
from pepm.errors import ConvergenceError
from pepm.hamiltonian.model import Model
from pepm.io.observable_schema import ComplexBandsInput
from pepm.parallel.pools import Pools
from pepm.wells.complex_bands import ComplexBands, Pencil
from pepm.workflow.job import Job

BELOW_EV, ABOVE_EV = 1.5, 1.5  # the default range, from the edges at Γ
KP_BARRIER = 40  # monolayers


def complex_bands(
    job: Job, table: ComplexBandsInput, pools: Pools
) -> tuple[ComplexBands, list[str]]:
    """With any doubts. Collective."""
    top, bottom, *_ = band_edges(job.stack, job.stack.layers[0].material, job.physics)
    low = (
        min(top, top if table.to_ev is None else table.to_ev) - BELOW_EV
        if table.from_ev is None
        else table.from_ev
    )
    high = max(bottom, low) + ABOVE_EV if table.to_ev is None else table.to_ev
    energies, model = np.linspace(low, high, table.energies), Model(job.stack, job.physics)
    pencil, count = (
        cache(lambda k: Pencil(model, job.kpoints.points[k])),
        2 * job.physics.spins * table.channels,
    )

    def work(task: tuple[int, float]) -> tuple[Complexes, Reals]:
        try:
            return pencil(task[0]).converged_roots(task[1], table.channels)
        except ConvergenceError:
            return np.full(count, np.nan, complex), np.full(count, np.nan)

    found = pools.map(work, list(itertools.product(range(len(job.kpoints.points)), energies)))
    roots, residuals = (
        np.reshape(each, (-1, len(energies), count)) for each in zip(*found, strict=True)
    )
    lost = int(np.isnan(roots).all(axis=2).sum())
    doubt = (
        f"at {lost} energies the roots could not be told from their repeats. Try other channels."
    )
    return ComplexBands(energies, roots, residuals), [doubt] * bool(lost)


def kp_bands(job: Job, pools: Pools, continuum: Reals | None) -> KpBands:
    """At the job's k-points. Collective."""
    well = job.well and job.well.widened(KP_BARRIER)
    stack, field = (well.stack, well.potential) if well else (job.stack, job.field)
    materials, spins = stack.layering.materials, job.physics.spins
    constants = pools.map(lambda each: constants_of(stack, each, job.physics), materials)
    potential = field(stack.heights) if field else np.zeros(stack.layering.planes)
    model, asked = (
        KpModel(stack, dict(zip(materials, constants, strict=True)), potential),
        job.request,
    )

    def work(k: Reals) -> list[Reals]:
        electrons = model.single_band(k, -(-asked.conduction // spins)).repeat(spins)
        holes = (model.six_bands(k, asked.valence * 2 // spins, x) for x in (True, False))
        lacking = np.full(asked.conduction, np.nan)
        return [
            np.append(electrons, lacking)[: asked.conduction],
            *(x[:: 2 // spins] for x in holes),
        ]

    electrons, *holes = map(np.array, zip(*pools.map(work, list(job.kpoints.points)), strict=True))
    if continuum is not None:
        electrons[electrons > continuum[:, 1:]] = np.nan
        for each in holes:
            each[each < continuum[:, :1]] = np.nan
    return KpBands(electrons, *holes)
