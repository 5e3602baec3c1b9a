"""Wave vectors as lists, labelled paths and meshes: Cartesian, in units of 2π/a."""

import itertools
import re
from dataclasses import dataclass

import numpy as np

from pepm.arrays import Reals
from pepm.errors import InputError
from pepm.materials.spelling import plainly
from pepm.structure.supercell import Structure, Supercell

MAX_KPOINTS = 100_000
BULK_POINTS, STACK_POINTS = "ΓXZLWKU", "ΓZXYRMA"
Vector = tuple[float, float, float]


@dataclass(frozen=True)
class KPoints:
    """The wave vectors of a run, with their names."""

    points: Reals  # [k, 3]
    labels: tuple[str, ...]  # empty where a point has no name
    distance: Reals | None = None  # along a path; it stands still across a break


def special_points(stack: Structure) -> dict[str, Vector]:
    """The named points of the fcc zone, of a superlattice's tetragonal one, or of a supercell's."""
    if isinstance(stack, Supercell):
        halves = {"Γ": [], "X": [0], "Y": [1], "Z": [2], "M": [0, 1], "R": [0, 1, 2]}
        reciprocal = np.linalg.inv(stack.cell).T
        return {
            name: tuple(reciprocal[axes].sum(axis=0) / 2 + 0.0) for name, axes in halves.items()
        }
    top = 1 / (stack.monolayers * stack.stretch)
    if stack.monolayers == 1:
        return {
            "Γ": (0, 0, 0),
            "X": (0, 1, 0),
            "Z": (0, 0, top),  # the X point on the growth axis
            "L": (0.5, 0.5, top / 2),
            "W": (0.5, 1, 0),
            "K": (0.75, 0.75, 0),
            "U": (0.25, 1, top / 4),
        }
    return {
        "Γ": (0, 0, 0),
        "Z": (0, 0, top),
        "X": (0.5, 0.5, 0),
        "Y": (0.5, -0.5, 0),
        "R": (0.5, 0.5, top),
        "M": (1, 0, 0),
        "A": (1, 0, top),
    }


def from_list(points: Reals, stack: Structure) -> KPoints:
    """These wave vectors [k, 3], with the name of each that has one."""
    labels = np.full(len(points), "")
    for name, point in special_points(stack).items():
        labels[np.abs(points - point).max(axis=1) < 1e-12] = name
    return KPoints(points, tuple(labels.tolist()))


def along_path(path: str, count: int, stack: Structure, reach: float | None = None) -> KPoints:
    """`count` points on a path such as "RGM" or "L-Γ-X,K-Γ", the named points among them.

    With a `reach`, each leg ends at that distance from Γ.
    """
    special = special_points(stack)
    runs = _read_labels(path, stack)
    lengths_of = {name: float(np.linalg.norm(k)) for name, k in special.items()}
    beyond = {name: reach / x for name, x in lengths_of.items() if reach and x > reach}
    if reach and not re.fullmatch("[^Γ]?Γ[^Γ]?", ",".join(map("".join, runs))):
        raise InputError('near_gamma_per_nm needs one or two legs that meet at Γ, as in "XGM".')
    for name, share in beyond.items():
        special[name] = tuple(np.multiply(special[name], share))
    legs = [leg for run in runs for leg in itertools.pairwise(run)]
    lengths = np.array([np.linalg.norm(np.subtract(special[b], special[a])) for a, b in legs])
    spare = count - len(runs) - len(legs)
    if spare < 0:
        raise InputError(f"this path names {count - spare} points; raise count to at least that.")
    # Every leg has one step; the others are shared out by length.
    extra = np.diff(np.round(np.cumsum([0, *lengths]) / lengths.sum() * spare)).astype(int)
    sizes = zip(1 + extra, lengths, strict=True)
    points: list[Reals] = []
    labels: list[str] = []
    strides: list[float] = []
    for run in runs:
        points.append(np.array(special[run[0]], float))
        labels.append(run[0])
        strides.append(0)
        for start, end in itertools.pairwise(run):
            steps, length = next(sizes)
            points += list(np.linspace(special[start], special[end], steps + 1)[1:])
            labels += [""] * (steps - 1) + [end]
            strides += [length / steps] * steps
    labels = ["" if label in beyond else label for label in labels]
    return KPoints(np.array(points), tuple(labels), np.cumsum(strides))


def path_corners(path: str, stack: Structure) -> list[Reals]:
    """The named points of each unbroken part of a path."""
    return [np.array([named_point(x, stack) for x in run]) for run in _read_labels(path, stack)]


def named_point(name: str, stack: Structure) -> Reals:
    """The wave vector of a name such as "X" or "Gamma", in this structure's zone."""
    special, label = special_points(stack), _letters(name)
    if label not in special:
        zone = "the bulk zone" if stack.is_bulk else "a superlattice's zone"
        raise InputError(
            f'{zone} has no point "{label:.20}". It has {", ".join(special)}; G stands for Γ.'
        )
    return np.array(special[label], float)


def point_of(given: str | list[float] | None, stack: Structure) -> Reals:
    """The wave vector of a name or of three numbers. By default it is Γ."""
    return (
        named_point(given, stack) if isinstance(given, str) else np.array(given or [0, 0, 0], float)
    )


def names_in(*given: object) -> set[str]:
    """The named points among these paths and points."""
    return {name for each in given if isinstance(each, str) for name in _letters(each)} - {",", "|"}


def _letters(path: str) -> str:
    """Γ may be spelt out, or be the Cyrillic letter that looks the same."""
    return re.sub("GAMMA|G|Г", "Γ", re.sub(r"[\s\-‐–—−→>\\]", "", plainly(path).upper()))


def _read_labels(path: str, stack: Structure) -> list[list[str]]:
    runs = [list(run) for run in re.split("[,|]", _letters(path))]
    for label in dict.fromkeys(itertools.chain(*runs)):
        named_point(label, stack)
    if any(len(run) < 2 or any(a == b for a, b in itertools.pairwise(run)) for run in runs):
        raise InputError(
            'each part of a path needs two or more points, none twice in a row, as in "XGX". '
            "A comma breaks the path."
        )
    return runs
