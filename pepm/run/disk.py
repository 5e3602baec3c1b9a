"""The space that a job's result and its checkpoint are expected to take."""

import json
from dataclasses import dataclass

from pepm.input.job import Job
from pepm.layered.barrier_growth import USUAL
from pepm.run.resources import bases_of, footprints, mesh_points_of
from pepm.solvers.cost import COMPLEX_BYTES
from pepm.solvers.reduced.cost import EXACT_SOLVES
from pepm.states.density import heights
from pepm.states.sampled import SAMPLES
from pepm.structure.valleys import VALLEYS

RUN_BYTES = 4e4  # of HDF5's own tables, and of the input
POINT_BYTES = 100  # in a result, for a k-point's place, label and doubts
HEADING_BYTES = 480  # of a part in a checkpoint
LAST_MESH = 0.5  # its usual share of the k-points of all meshes


@dataclass(frozen=True)
class DiskUse:
    """In bytes. Until the result is whole, it and the checkpoint are there together."""

    states: float  # in the result, all but the wavefunctions
    wavefunctions: float  # in the result, and again in the checkpoint
    parts: float  # in the checkpoint, all but those

    @property
    def result(self) -> float:
        """The whole result file."""
        return self.states + self.wavefunctions

    @property
    def checkpoint(self) -> float:
        """The whole checkpoint."""
        return self.parts + self.wavefunctions


def disk_use(job: Job) -> DiskUse:
    """What one job takes, if a well's barriers and a refined mesh grow as they usually do."""
    if job.well and not job.has_leads:
        job = job.changed(stack=job.well.widened(sum(USUAL[1:]) // 2).stack)
    stack = job.stack
    states = job.reported_states
    waves = float(job.basis_sizes.max())
    spins = job.physics.spins
    request = job.likely_request
    solved = mesh_points_of(job)
    points = LAST_MESH * solved if job.mesh_tolerance else solved
    prints = footprints(job)

    z = len(heights(stack, job.sphere))
    for_each_point = 8.0 * states * (z + len(stack.layers) + len(VALLEYS) + 2)
    result = RUN_BYTES + points * (POINT_BYTES + for_each_point)
    the_set = job.physics.parameters.model_dump(exclude_none=True, exclude={"fit"})
    result += len(json.dumps(the_set, indent=1))
    result += 80 * len(job.structure.positions) + 16 * z
    result += sum(each.stored_bytes + points * each.point_bytes for each in prints)

    part = HEADING_BYTES + for_each_point + sum(each.part_bytes for each in prints)
    part += 8 * (request.valence + request.conduction) * job.on_mesh
    if job.well:  # each point is kept with its own barriers, and then with the thickest
        part = 1.5 * part + HEADING_BYTES + 4.0 * SAMPLES * stack.layering.planes * states
    for_each_solve = waves * spins * 8 * (request.valence + request.conduction + 1)
    parts = solved * part + bases_of(job) * EXACT_SOLVES * for_each_solve
    parts += sum(each.own_bytes for each in prints)

    for_each_wave = COMPLEX_BYTES * states * spins + 24
    return DiskUse(result, job.keeps_wavefunctions * points * waves * for_each_wave, parts)
