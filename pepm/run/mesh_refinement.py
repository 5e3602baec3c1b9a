"""Making a mesh finer until its spectra settle, for `kpoints.mesh_tolerance`."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from pepm.arrays import Reals
from pepm.input.job import Job
from pepm.observables.base import Outcome
from pepm.structure.kpoints import MAX_KPOINTS

GROWTH = 1.5  # of the divisions in each step. The change is then about the error that is left
MOST_POINTS = 30_000  # that a mesh is refined to
COVERED_GROWTH = 3  # a reduced basis is checked on a mesh that is so many times as fine

log = logging.getLogger("pepm.progress")

Curves = list[tuple[Reals, Reals]]  # each spectrum's energies, and its values as [energy, ...]


def points_to_cover(job: Job) -> Reals:
    """The k-points that a reduced basis must serve. Finer meshes lie among them."""
    if not job.mesh_tolerance:
        return job.kpoints.points
    divisions = job.the_mesh.divisions.copy()
    for axes in _groups_of_axes(job):
        divisions[axes] = np.maximum(
            divisions[axes], np.minimum(COVERED_GROWTH * divisions[axes], 24)
        )
    divisions[2] += divisions[2] % 2 * (not job.well)  # so that it reaches the zone's face
    return np.vstack([job.kpoints.points, job.the_mesh.with_divisions(divisions).points])


def _groups_of_axes(job: Job) -> list[list[int]]:
    """The axes that are refined together. A stack's bands are far flatter along z."""
    if job.stack.is_bulk:
        return [[0, 1, 2]]
    return [[0, 1]] if job.well else [[0, 1], [2]]


class MeshRefinement:
    """The meshes that a job has gone through, and how much each changed its spectra."""

    def __init__(self, job: Job) -> None:
        self._tolerance = job.mesh_tolerance or np.inf
        self._unsettled = _groups_of_axes(job) if job.mesh_tolerance else []
        self._curves: Curves = []
        self._meshes: list[list[int]] = []
        self._changes: list[float] = []
        self.failures: list[str] = []

    def finer(self, job: Job, outcomes: Sequence[Outcome[Any]]) -> Job | None:
        """Take in a mesh's results. Return the job on the next mesh, if there is to be one."""
        results = [
            (x, y.result) for x, y in zip(job.observables, outcomes, strict=True) if y.result
        ]
        curves = [curve for kind, result in results if (curve := kind.curve(result))]
        if not (self._unsettled and curves):
            return None
        divisions = job.the_mesh.divisions.copy()
        self._meshes.append(divisions.tolist())
        if self._curves:
            self._changes.append(max(map(_change, self._curves, curves)))
            log.info(
                "mesh %s changed the spectra by %.1f%%", self._meshes[-1], 100 * self._changes[-1]
            )
            if self._changes[-1] <= self._tolerance:
                self._unsettled.pop(0)
        self._curves = curves
        if not self._unsettled:
            return None
        axes = self._unsettled[0]
        divisions[axes] = 2 * np.ceil(GROWTH * divisions[axes] / 2)
        if divisions.prod() <= MAX_KPOINTS:
            mesh = job.the_mesh.with_divisions(divisions)
            if len(mesh.points) <= MOST_POINTS:
                return job.on_other_mesh(mesh)
        self.failures.append(
            f"the spectra had not settled to kpoints.mesh_tolerance on a mesh of "
            f"{self._meshes[-1]}, and a finer one would have over {MOST_POINTS:,} points. Raise "
            "it, or give smearing_ev"
        )
        return None

    @property
    def facts(self) -> dict[str, Any] | None:
        """What a result records of it, if there was any refinement."""
        return {"meshes": self._meshes, "changes": self._changes} if self._meshes else None


def _change(before: tuple[Reals, Reals], after: tuple[Reals, Reals]) -> float:
    """The area between two spectra over that under the later one.

    Where the earlier one does not reach, nothing confirms the later one, so all of it counts.
    """
    _, earlier, later = np.intersect1d(before[0].round(9), after[0].round(9), return_indices=True)
    differences = after[1].copy()
    differences[later] -= before[1][earlier]
    area = np.abs(after[1]).sum()
    difference = np.abs(differences).sum()
    return float(difference / area) if area else float(difference > 0)
