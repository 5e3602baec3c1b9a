"""What the observables keep of each k-point, so that its wavefunctions can be dropped."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from pepm.arrays import Reals
from pepm.hamiltonian.choice import AnyModel
from pepm.input.job import Job
from pepm.observables.annotations import Summed, fields_marked
from pepm.observables.kpoint import KPointStates, StateCounts
from pepm.observables.solved import part_among
from pepm.parallel.pools import Pools
from pepm.run.band_count import BandCount
from pepm.run.interpolation import Interpolation
from pepm.storage.points import Point, PointStore


@dataclass(frozen=True)
class MeshPart:
    """The bands that the spectra take at one k-point."""

    energies: Reals


def mesh_energies(points: Sequence[Point]) -> Reals:
    """The bands that the spectra take, as [k, band]."""
    return np.array([part_among(point.parts, MeshPart).energies for point in points])


class Accumulator:
    """For one pass over the k-points, with `counts` valence and conduction bands on the mesh."""

    def __init__(self, job: Job, counts: StateCounts) -> None:
        self.job = job
        self.counts = counts
        self.kinds = [MeshPart, *(each.Part for each in job.observables if each.Part)]
        # The `Summed` fields over this rank's k-points, by the class of their part and their name.
        self._sums: dict[tuple[type, str], Reals] = {}

    def measure(self, point: KPointStates) -> tuple[object, ...]:
        """Each observable's part of one k-point."""
        parts = [each.measure(point) for each in self.job.observables]
        if self.job.on_mesh:
            parts.append(
                MeshPart(point.as_mesh_bands(point.energies[point.mesh_bands], fill=np.nan))
            )
        return tuple(part for part in parts if part is not None)

    def has_its_bands(self, point: Point) -> bool:
        """Whether a stored point has as many bands as this pass takes."""
        return not self.job.on_mesh or mesh_energies([point]).size == sum(self.counts)

    def take_in(self, k: int, point: Point) -> Point:
        """Add a point's `Summed` fields to the sums, and return it without them."""
        kept = []
        part: Any
        for part in point.parts:
            names = [x for x in fields_marked(type(part), Summed) if getattr(part, x) is not None]
            for name in names:
                share = self.job.the_mesh.weights[k] * getattr(part, name)
                self._sums[type(part), name] = self._sums.get((type(part), name), 0) + share
            kept.append(replace(part, **dict.fromkeys(names)))
        return replace(point, parts=tuple(kept))

    def totals(self, pools: Pools) -> list[object]:
        """Parts that hold the sums over all k-points. All ranks must call it."""
        shapes: dict[tuple[type, str], tuple[int, ...]] = {}
        for each in pools.everyone.collect({key: x.shape for key, x in self._sums.items()}):
            shapes |= each
        totals: dict[type, dict[str, Any]] = {}
        for (kind, name), shape in shapes.items():
            # Each rank of a pool has taken in the same k-points, so only its first one counts.
            own = self._sums.get((kind, name)) if pools.own.rank == 0 else None
            values = totals.setdefault(kind, {each.name: None for each in fields(kind)})
            values[name] = pools.everyone.sum(np.zeros(shape) if own is None else own)
        return [kind(**values) for kind, values in totals.items()]


@dataclass(frozen=True)
class FinishedPass:
    """All k-points of a job, solved with enough bands."""

    model: AnyModel  # a well's has barriers that are thick enough for every state
    points: list[Point]
    store: PointStore  # which has their large arrays
    accumulator: Accumulator
    band_count: BandCount
    warnings: Sequence[str]
    continuum: Reals | None = None  # of a well: its barriers' two band edges, as [k, 2]
    interpolation: Interpolation | None = None

    @property
    def energies(self) -> Reals:
        """The reported levels, as [k, state]."""
        return np.array([point.energies for point in self.points])
