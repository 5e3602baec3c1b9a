"""Where the results of each k-point are kept while a job runs: in memory, or in a checkpoint."""

import secrets
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from pepm.arrays import Integers, Reals
from pepm.observables.annotations import Large, fields_marked
from pepm.observables.solved import part_among
from pepm.parallel.communicator import Communicator
from pepm.records.per_k import OnDisk
from pepm.records.record import Wavefunctions, WavePiece
from pepm.storage.part_log import Place
from pepm.storage.parts import JobLogs, Parts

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
    place: Place | None = None  # in a checkpoint
    keeper: int = 0  # the rank of the whole job that stored or recalled it there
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

    def named(self, name: str) -> "PointStore":
        """A store of its own for more k-points of the job, such as those of a finer mesh."""
        return PointStore()

    def remembered(self, name: str, compute: Callable[[], str], comm: Communicator) -> str:
        """The text kept under this name, which is computed if there is none yet."""
        if text := comm.on_root(lambda: self.recall_text(name)):
            return text
        computed = compute()
        comm.on_root(lambda: self.keep_text(name, computed))
        return computed

    def whole(self, point: Point) -> Point:
        """The point with the `Large` fields of its parts."""
        return point

    def stacked(self, points: Sequence[Point], name: str, kind: type | None = None) -> Any:
        """A large array of the points, or of their parts of one `kind`, as [k, ...]."""
        holders = [part_among(point.parts, kind) for point in points] if kind else points
        return np.array([getattr(holder, name) for holder in holders])

    def own_points(self, points: Sequence[Point], comm: Communicator) -> Integers:
        """The k-points whose large arrays this rank is to work on. `comm` has solved them all."""
        return np.arange(len(points))[comm.share_of(len(points))]

    def own_pieces(self) -> Iterable[WavePiece]:
        """The pieces of wavefunctions that this rank is to write."""
        return tuple(self._pieces)


def _as_arrays(point: Point) -> dict[str, Any]:
    """A point under the names that checkpoints use. Those of its parts begin with a plus."""
    arrays = {name: getattr(point, name) for name in (*_SMALL, "density", "layer_weights")}
    arrays["doubts"] = point.failures
    for part in point.parts:
        for name, values in vars(part).items():
            assert f"+{name}" not in arrays, f"two parts have a field named {name}"
            arrays[f"+{name}"] = values
    return {name: values for name, values in arrays.items() if values is not None}


def _from_arrays(arrays: Mapping[str, Any], kinds: Sequence[type]) -> Point:
    """The inverse of `_as_arrays`, but for the density and the layer weights."""
    parts = []
    for kind in kinds:
        names = [each.name for each in fields(kind) if f"+{each.name}" in arrays]
        if names:
            parts.append(kind(**{name: arrays[f"+{name}"] for name in names}))
    return Point(
        **{name: arrays[name] for name in _SMALL if name in arrays},
        failures=str(arrays["doubts"]),
        parts=tuple(parts),
        is_resumed=True,
    )


def _with_large_fields(point: Point, value_of: Callable[[str], Any]) -> Point:
    """The point with other values in the `Large` fields of its parts."""
    old: tuple[Any, ...] = point.parts
    parts = [
        replace(x, **{name: value_of(name) for name in fields_marked(type(x), Large)}) for x in old
    ]
    return replace(point, parts=tuple(parts))


class SavedPoints(PointStore):
    """The finished k-points of one job, in a checkpoint.

    There they outlive the job, and their large arrays take no memory.
    """

    def __init__(self, parts: Parts, job: int | str) -> None:
        self._parts = parts
        self._job = job
        self._own_pieces: dict[int, list[Place]] = {}  # by the number of their k-point

    def _name(self, *parts: object) -> str:
        return "-".join(map(str, (self._job, *parts)))

    def _piece_names(self, k: int, arrays: Mapping[str, Any]) -> list[str]:
        """The names of the pieces of a point's wavefunctions. Those of format 1 have no stamp."""
        stamp = [arrays["stamp"]] if "stamp" in arrays else []
        return [self._name(k, number, *stamp) for number in range(int(arrays["pieces"]))]

    def _left_on_disk(self, k: int, point: Point) -> Point:
        """What stays in memory of a point that this rank has saved or loaded."""
        # Lists live apart from the solver's arrays. Small arrays among those would fragment memory.
        lists = {name: np.asarray(getattr(point, name)).tolist() for name in _SMALL}
        point = replace(point, density=None, layer_weights=None, **lists)
        point = replace(point, place=self._parts.place(self._name(k)), keeper=self._parts.rank)
        return _with_large_fields(point, lambda _: None)

    def recall(self, k: int, kinds: Sequence[type], pool: Communicator) -> Point | None:
        """The point from the checkpoint, if it is there with all pieces of its wavefunctions."""

        def load() -> tuple[Point | None, list[Place]]:
            if not (arrays := self._parts.load(self._name(k))):
                return None, []
            names = self._piece_names(k, arrays)
            if not all(map(self._parts.load, names)):
                return None, []
            point = self._left_on_disk(k, _from_arrays(arrays, kinds))
            return point, list(map(self._parts.place, names))

        point, places = pool.on_root(load)
        if places:
            self._own_pieces[k] = places[pool.rank :: pool.size]
        return point

    def keep(self, k: int, point: Point, piece: WavePiece | None, pool: Communicator) -> Point:
        """The point itself is written last, and so vouches for its pieces."""
        arrays = _as_arrays(point) | {"pieces": pool.size if piece else 0}
        if piece:
            # Two solves of one point differ in their phases, so their pieces must never be mixed.
            arrays["stamp"] = pool.broadcast(secrets.token_hex(6))
            with pool.shared_errors():
                own = {"first_wave": piece.first_wave, **vars(piece.waves)}
                place = self._parts.save(self._piece_names(k, arrays)[pool.rank], own)
                self._own_pieces[k] = [place]

        def save() -> Point:
            self._parts.save(self._name(k), arrays)
            return self._left_on_disk(k, point)

        return pool.on_root(save)

    def begin_again(self) -> None:
        """Forget where the wavefunctions lie, before the k-points are solved once more."""
        self._own_pieces = {}

    def recall_arrays(self, name: str) -> dict[str, Any] | None:
        """The arrays from the checkpoint, if they are there."""
        return self._parts.load(self._name(name))

    def keep_arrays(self, name: str, arrays: dict[str, Any]) -> None:
        """Write arrays into the checkpoint."""
        self._parts.save(self._name(name), arrays)

    def named(self, name: str) -> "SavedPoints":
        """The same checkpoint, with other names for the k-points."""
        return SavedPoints(self._parts, self._name(name))

    def whole(self, point: Point) -> Point:
        """The point with those fields read from the checkpoint."""
        assert point.place
        arrays = self._parts.logs.read(point.place)
        return _with_large_fields(point, lambda name: arrays.get(f"+{name}"))

    def stacked(self, points: Sequence[Point], name: str, kind: type | None = None) -> Any:
        """An array that reads each k-point from the checkpoint when it is indexed."""
        return _Column(self._parts.logs, f"+{name}" if kind else name, points)

    def own_points(self, points: Sequence[Point], comm: Communicator) -> Integers:
        """Those that this rank has stored or recalled."""
        return np.flatnonzero([point.keeper == self._parts.rank for point in points])

    def own_pieces(self) -> Iterable[WavePiece]:
        """This rank's pieces, each of which is read when it is reached."""
        return _Pieces(self._parts.logs, self._own_pieces)


class _Column(OnDisk):
    """One array of every k-point in a checkpoint."""

    def __init__(self, logs: JobLogs, name: str, points: Sequence[Point]) -> None:
        self._logs = logs
        self._name = name
        self._places = [point.place for point in points if point.place]
        self._keepers = np.array([point.keeper for point in points])
        first = self[0]
        self.shape = (len(points), *first.shape)
        self.dtype = first.dtype

    def __getitem__(self, k: int) -> Any:
        return self._logs.read(self._places[k], [self._name])[self._name]

    def kept_by(self, rank: int) -> Integers:
        return np.flatnonzero(self._keepers == rank)


@dataclass(frozen=True)
class _Pieces:
    """One rank's stored pieces of wavefunctions."""

    logs: JobLogs
    places: dict[int, list[Place]]

    def __iter__(self) -> Iterator[WavePiece]:
        for k, places in self.places.items():
            for part in map(self.logs.read, places):
                yield WavePiece(k, int(part.pop("first_wave")), Wavefunctions(**part))
