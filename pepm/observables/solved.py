"""The solved k-points of one job, as an observable sees them when it makes its result."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

from pepm.arrays import Integers, Reals
from pepm.hamiltonian.choice import AnyModel
from pepm.observables.spectra.bands import Bands, Reach
from pepm.parallel.communicator import Communicator
from pepm.parallel.pools import Pools
from pepm.parallel.scheduler import Progress
from pepm.records.per_k import in_batches
from pepm.solvers.reduced.kept import ArrayStore

PartT = TypeVar("PartT")


class Store(ArrayStore, Protocol):
    """Where finished work is kept. `points` are the solved k-points, as the store gave them."""

    def remembered(self, name: str, compute: Callable[[], str], comm: Communicator) -> str:
        """The text kept under this name, which is computed if there is none yet.

        So a resumed job need not repeat that work. All ranks of `comm` must call it.
        """

    def stacked(self, points: Sequence[Any], name: str, kind: type | None = None) -> Any:
        """A field of the points' parts of one kind, as [k, ...]."""

    def own_points(self, points: Sequence[Any], comm: Communicator) -> Integers:
        """The numbers of the k-points whose large arrays this rank is to work on."""


def part_among(parts: Iterable[object], kind: type[PartT]) -> PartT:
    """The one of a k-point's parts that is of this class."""
    return next(part for part in parts if isinstance(part, kind))


@dataclass(frozen=True)
class SolvedPoints:
    """Every rank has all of it, but for the `Large` fields of the parts."""

    model: AnyModel  # a well's has barriers that are thick enough for every state
    method: str
    pools: Pools
    progress: Progress
    store: Store
    energies: Reals  # of the reported states, as [k, state]
    points: Sequence[Any]  # as the store gave them, each with its `parts`
    totals: Sequence[object]  # parts whose `Summed` fields hold the sums over the mesh
    bands: Bands | None  # on a mesh, if every k-point could be solved
    limit: Reach  # the energies that the mesh covers
    continuum: Reals | None  # of a well: its barriers' two band edges, as [k, 2]

    def parts(self, kind: type[PartT]) -> list[PartT]:
        """What `measure` returned at each k-point."""
        return [part_among(point.parts, kind) for point in self.points]

    def stacked(self, kind: type, name: str) -> Any:
        """A `Large` field as [k, ...], to be a field of a result. It may be an `OnDisk`."""
        return self.store.stacked(self.points, name, kind)

    def own_batches(self, kind: type, name: str) -> Iterator[tuple[Integers, Any]]:
        """A `Large` field at this rank's k-points, a few at a time, each time with their numbers.

        Every k-point is on just one rank of all pools.
        """
        own = self.store.own_points(self.points, self.pools.everyone)
        return in_batches(self.stacked(kind, name), own)

    def total(self, kind: type[PartT]) -> PartT:
        """A part whose `Summed` fields are Σ_k w_k times the value at k."""
        return part_among(self.totals, kind)
