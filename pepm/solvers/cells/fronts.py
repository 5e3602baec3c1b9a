"""Counting the levels of a sparse Hermitian matrix below a shift, by nested dissection.

Eliminating a block leaves a Schur complement, and the negative eigenvalues of the two add up to
those of the whole (Haynsworth). Each complement is dropped once it is used, so no factor is stored.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.linalg.lapack import zhesv

from pepm.arrays import Complexes, Integers, overlap
from pepm.solvers.factor import negative_pivots
from pepm.structure.supercell import Supercell

LEAF_ATOMS = 8
LARGEST_GROWTH = 1e8  # of a Schur complement, in eV; rounding could spoil the count beyond


@dataclass(frozen=True)
class Front:
    """Atoms that are eliminated after those of the `parts`, and the later ones that they touch."""

    own: Integers
    border: Integers
    parts: tuple["Front", ...]


def dissect(cell: Supercell) -> Front:
    """Halve the atoms again and again, across whichever lattice vector cuts fewest bonds."""
    neighbours = cell.bonding.neighbours
    fractions = (cell.fractions + 1e-3 / cell.atoms) % 1

    def split(atoms: Integers) -> Front:
        border = np.setdiff1d(neighbours[atoms], atoms)
        if len(atoms) <= LEAF_ATOMS:
            return Front(atoms, border, ())
        trials = []
        for heights in fractions[atoms].T:
            low, high = np.array_split(atoms[np.argsort(heights, kind="stable")], 2)
            touches = np.isin(neighbours[low], high).any(axis=1)
            trials.append((low[touches], low[~touches], high))
        wall, *halves = min(trials, key=lambda trial: len(trial[0]))
        return Front(wall, border, tuple(split(half) for half in halves if len(half)))

    return split(np.arange(cell.atoms))


def count_below(matrix: Any, top: Front, width: int, shift: float) -> int | None:
    """The number of levels below the shift, or None if the shift must be moved.

    `matrix` is in CSR form, with `width` rows for each atom.
    """
    places = np.empty(matrix.shape[0], int)

    def rows_of(atoms: Integers) -> Integers:
        return (width * atoms[:, None] + np.arange(width)).ravel()

    def eliminate(front: Front) -> tuple[int, Complexes]:
        parts = [eliminate(part) for part in front.parts]
        rows = rows_of(np.append(front.own, front.border))
        own = width * len(front.own)
        block = np.zeros((len(rows), len(rows)), np.complex128)
        block[:own] = matrix[rows[:own]][:, rows].toarray()
        block[range(own), range(own)] -= shift
        places[rows] = np.arange(len(rows))
        below = sum(count for count, _ in parts)
        for part in front.parts:
            at = places[rows_of(part.border)]
            block[np.ix_(at, at)] += parts.pop(0)[1]
        if not own:
            return below, block
        across = block[:own, own:]
        right = across if across.size else np.zeros((own, 1))
        factor, pivots, solved, fault = zhesv(block[:own, :own], right, lwork=64 * own)
        rest = block[own:, own:] - overlap(across, solved[:, : across.shape[1]])
        if fault or not np.abs(rest).max(initial=0) < LARGEST_GROWTH:
            raise FloatingPointError
        return below + negative_pivots(factor, pivots), rest

    try:
        return eliminate(top)[0]
    except FloatingPointError:
        return None
