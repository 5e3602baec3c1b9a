"""Where the results of each k-point are kept while a job runs: in memory, or in a checkpoint."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pepm.arrays import Reals
from pepm.parallel.communicator import Communicator
from pepm.records.record import Wavefunctions, WavePiece
from pepm.storage.checkpoint import Checkpoint

_SMALL = ("energies", "residuals", "valley_weights", "weights_at_jump")


@dataclass(frozen=True)
class Point:
    """What is kept of one solved k-point. Its arrays run over the reported states."""

    energies: ArrayLike
    residuals: ArrayLike
    valley_weights: ArrayLike
    failures: str  # empty if all is well
    parts: tuple[object, ...]  # dataclasses of arrays, one for each observable that keeps any
    weights_at_jump: ArrayLike | None = None  # near the jump of a field's sawtooth
    density: Reals | None = None  # this and the next are None while they are on disk
    layer_weights: Reals | None = None
    pieces: int = 0  # in which its wavefunctions are stored
    is_resumed: bool = False


class PointStore:
    """The finished k-points of one job, in memory.

    All ranks of a pool must call a method that takes that pool.
    """

    def __init__(self) -> None:
        self._pieces: list[WavePiece] = []

    def recall(self, k: int, kinds: Sequence[type], pool: Communicator) -> Point | None:
        """The point as an earlier run left it, if one did. `kinds` are the classes of its parts."""
        return None

    def keep(self, k: int, point: Point, piece: WavePiece | None, pool: Communicator) -> Point:
        """Store a point and this rank's piece of its wavefunctions. Return what stays in memory."""
        if piece:
            self._pieces.append(piece)
        return point

    def begin_again(self) -> None:
        """Forget the wavefunctions, before the k-points are solved once more."""
        self._pieces = []

    def recall_arrays(self, name: str) -> dict[str, Any] | None:
        """The arrays that an earlier run kept under this name, if any."""
        return None

    def keep_arrays(self, name: str, arrays: dict[str, Any]) -> None:
        """Keep arrays for a later run. Without a checkpoint, there will be none."""

    def recall_text(self, name: str) -> str | None:
        """The text that an earlier run kept under this name, if any."""
        part = self.recall_arrays(name)
        return str(part["text"]) if part else None

    def keep_text(self, name: str, text: str) -> None:
        """Keep a text for a later run."""
        self.keep_arrays(name, {"text": text})

    def for_mesh(self, number: int) -> "PointStore":
        """A store of its own for one of the finer meshes that a job goes on to."""
        return PointStore()

    def remembered(self, name: str, compute: Callable[[], str], comm: Communicator) -> str:
        """The text kept under this name, which is computed if there is none yet."""
        if text := comm.on_root(lambda: self.recall_text(name)):
            return text
        computed = compute()
        comm.on_root(lambda: self.keep_text(name, computed))
        return computed

    def column(self, name: str, points: list[Point], shape: tuple[int, ...]) -> Any:
        """One of the points' large arrays, as [k, ...]. `shape` is that at one k."""
        return np.array([getattr(point, name) for point in points])

    def own_pieces(self, points: int, comm: Communicator) -> Any:
        """The pieces of wavefunctions that this rank is to write."""
        return tuple(self._pieces)


def _as_arrays(point: Point) -> dict[str, Any]:
    """A point under the names that checkpoints use. Those of its parts begin with a plus."""
    arrays = {name: getattr(point, name) for name in (*_SMALL, "density", "layer_weights")}
    arrays |= {"doubts": point.failures, "pieces": point.pieces}
    for part in point.parts:
        for name, values in vars(part).items():
            assert f"+{name}" not in arrays, f"two parts have a field named {name}"
            arrays[f"+{name}"] = values
    return {name: values for name, values in arrays.items() if values is not None}


def _from_arrays(arrays: Mapping[str, Any], kinds: Sequence[type]) -> Point:
    """The inverse of `_as_arrays`, but for the large arrays, which stay on disk."""
    parts = []
    for kind in kinds:
        names = [each.name for each in fields(kind) if f"+{each.name}" in arrays]
        if names:
            parts.append(kind(**{name: arrays[f"+{name}"] for name in names}))
    return Point(
        **{name: arrays[name] for name in _SMALL if name in arrays},
        failures=str(arrays["doubts"]),
        parts=tuple(parts),
        pieces=int(arrays["pieces"]),
        is_resumed=True,
    )


class SavedPoints(PointStore):
    """The finished k-points of one job, in a checkpoint.

    There they outlive the job, and memory does not grow with their number.
    """

    def __init__(self, checkpoint: Checkpoint, job: int | str) -> None:
        self._checkpoint = checkpoint
        self._job = job

    def _name(self, *parts: object) -> str:
        return "-".join(map(str, (self._job, *parts)))

    def recall(self, k: int, kinds: Sequence[type], pool: Communicator) -> Point | None:
        """The point from the checkpoint, if it is there with all pieces of its wavefunctions."""

        def load() -> Point | None:
            if not (arrays := self._checkpoint.load(self._name(k))):
                return None
            pieces = range(int(arrays["pieces"]))
            is_whole = all(self._checkpoint.load(self._name(k, n)) for n in pieces)
            return _from_arrays(arrays, kinds) if is_whole else None

        return pool.on_root(load)

    def keep(self, k: int, point: Point, piece: WavePiece | None, pool: Communicator) -> Point:
        """The point itself is written last, and so vouches for its pieces."""
        if piece:
            point = replace(point, pieces=pool.size)
            pool.on_root(lambda: self._checkpoint.discard(self._name(k)))
            with pool.shared_errors():
                arrays = {"first_wave": piece.first_wave, **vars(piece.waves)}
                self._checkpoint.save(self._name(k, pool.rank), arrays)
        pool.on_root(lambda: self._checkpoint.save(self._name(k), _as_arrays(point)))
        # Lists live apart from the solver's arrays. Small arrays among those would fragment memory.
        lists = {name: np.asarray(getattr(point, name)).tolist() for name in _SMALL}
        return replace(point, density=None, layer_weights=None, **lists)

    def recall_arrays(self, name: str) -> dict[str, Any] | None:
        """The arrays from the checkpoint, if they are there."""
        return self._checkpoint.load(self._name(name))

    def keep_arrays(self, name: str, arrays: dict[str, Any]) -> None:
        """Write arrays into the checkpoint."""
        self._checkpoint.save(self._name(name), arrays)

    def for_mesh(self, number: int) -> "SavedPoints":
        """The same checkpoint, with other names for the k-points."""
        return SavedPoints(self._checkpoint, self._name(f"mesh{number}"))

    def column(self, name: str, points: list[Point], shape: tuple[int, ...]) -> Any:
        """An array that reads each k-point from the checkpoint when it is indexed."""
        return _Column(self, name, (len(points), *shape))

    def part(self, *name: object) -> dict[str, Any]:
        """The stored arrays of a k-point, or of one piece of its wavefunctions."""
        return self._checkpoint.reload(self._name(*name))

    def own_pieces(self, points: int, comm: Communicator) -> Any:
        """This rank's share of the pieces, each of which is read when it is reached."""
        return _Pieces(self, points, comm.rank, comm.size)


@dataclass(frozen=True)
class _Column:
    """One array of every k-point, which stays on disk until it is indexed by k."""

    store: SavedPoints
    name: str
    shape: tuple[int, ...]

    def __getitem__(self, k: int) -> Reals:
        return self.store.part(k)[self.name]


@dataclass(frozen=True)
class _Pieces:
    """One rank's share of the stored pieces of wavefunctions."""

    store: SavedPoints
    points: int
    rank: int
    ranks: int

    def __iter__(self) -> Iterator[WavePiece]:
        """Ranks share out the points; or where they outnumber those, each point's pieces."""
        for k in range(self.rank % self.points, self.points, self.ranks):
            helpers = len(range(k, self.ranks, self.points))
            pieces = int(self.store.part(k)["pieces"])
            for number in range(self.rank // self.points, pieces, max(helpers, 1)):
                part = self.store.part(k, number)
                yield WavePiece(k, int(part.pop("first_wave")), Wavefunctions(**part))
