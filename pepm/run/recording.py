"""Gathering what a job found into its record."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from pepm.input.job import Job
from pepm.observables.base import Outcome
from pepm.parallel.communicator import Communicator
from pepm.records.plain import without_nan
from pepm.records.record import Record
from pepm.run.accumulator import FinishedPass
from pepm.run.plan import Plan
from pepm.run.versions import versions
from pepm.states.density import heights
from pepm.states.profile import band_edge_profile, layer_strains
from pepm.structure.fractions import remainder
from pepm.structure.supercell import Supercell


def make_record(
    job: Job,
    plan: Plan,
    finished: FinishedPass,
    outcomes: Sequence[Outcome[Any]],
    mesh_failures: Sequence[str],
    comm: Communicator,
    seconds: float,
) -> Record:
    """Put all that a job found into its record. All ranks must call it.

    `outcomes` has one entry for each of the job's observables.
    """
    model = finished.model
    points = finished.points
    store = finished.store
    energies = finished.energies
    physics = job.physics
    stack = model.stack
    segregation = stack.layering.segregation
    atoms = model.structure if isinstance(job.structure, Supercell) else stack
    elements, positions = atoms.listing
    z = heights(stack, model.sphere) * job.height_scale
    results = {
        observable.result_name: outcome.result
        for observable, outcome in zip(job.observables, outcomes, strict=True)
        if outcome.result is not None
    }
    return Record(
        input=job.provenance.tables,
        parameters=physics.parameters.model_dump(exclude_none=True, exclude={"fit"}),
        basis=physics.rule.model_dump(exclude_none=True),
        spin_orbit=physics.spin_orbit,
        formula=job.formula,
        cell=atoms.cell * atoms.lattice_constant,
        lattice_constant=atoms.lattice_constant,
        materials=tuple(layer.name for layer in stack.layers),
        monolayers=np.array([layer.monolayers for layer in stack.layers]),
        boundaries=stack.boundaries * job.height_scale,
        plane_heights=stack.heights * job.height_scale,
        positions=positions,
        elements=tuple(elements),
        band_parameters=job.corrected.edges,
        whole_period=_whole_period(job),
        segregation=dict(segregation.coefficients) if segregation else None,
        expected_error=asdict(job.expected_error) if job.expected_error else None,
        listed=job.listed.facts() if job.listed else None,
        bonds=tuple(stack.layering.interface_bonds),
        strain=layer_strains(stack, physics),
        mismatch=stack.mismatch if job.well else job.mismatch,
        band_edges=comm.on_root(lambda: band_edge_profile(stack, physics)),
        z=z,
        field_potential=model.potential(z) if model.potential else None,
        kpoints=job.kpoints.points,
        labels=job.kpoints.labels,
        distance=job.kpoints.distance,
        weights=job.mesh.weights if job.mesh else None,
        continuum=finished.continuum,
        basis_size=job.basis_sizes_with(stack),
        failures=tuple(point.failures for point in points),
        valence=energies[:, : job.request.valence],
        conduction=energies[:, job.request.valence :],
        residuals=np.array([point.residuals for point in points]),
        layer_weights=store.stacked(points, "layer_weights"),
        valley_weights=np.array([point.valley_weights for point in points]),
        density=store.stacked(points, "density"),
        wave_pieces=None,
        analysis=without_nan({key: x for each in outcomes for key, x in each.analysis.items()}),
        analysis_failures=(*mesh_failures, *(x for each in outcomes for x in each.failures)),
        observables=results,
        method=plan.method,
        backend=plan.backend,
        ranks=comm.size,
        pools=plan.pools,
        threads=1,
        interpolation_error=finished.interpolation.error if finished.interpolation else None,
        mesh_refinement=None,
        solve_seconds=seconds,
        resumed_kpoints=sum(point.is_resumed for point in points),
        warnings=(
            *job.warnings,
            *(x for each in outcomes for x in each.warnings),
            *finished.warnings,
        ),
        versions=versions(plan.backend, comm),
    )


def _whole_period(job: Job) -> dict[str, Any] | None:
    """The cells that stand for a period which is not a whole number of monolayers."""
    if not remainder(job.stack.layers):
        return None
    return {
        "asked_monolayers": round(sum(layer.monolayers for layer in job.stack.layers), 9),
        "monolayers": job.stack.monolayers,
        "other_monolayers": job.further and job.further.stack.monolayers,
    }
