"""A distributed factorisation A − σ = L D L†, which solves with A − σ and counts levels below σ.

By Sylvester's law, A has as many levels below σ as D has negative entries. That count is what
gives each state its band index. MUMPS and ScaLAPACK factor a complex matrix only as LU, which
costs twice as much and counts nothing, and LAPACK's `hetrf` runs on one rank.
"""

from dataclasses import dataclass

import numpy as np

from pepm.arrays import Complexes, Integers, Numbers, Reals, adjoint, overlap
from pepm.errors import ConvergenceError
from pepm.parallel.signals import stop_if_asked
from pepm.solvers.row_matrix import RowMatrix

# LAPACK is slow on a panel's own block, and wide panels make the rest fast: these suit each order.
PANEL_WIDTHS = {400: 40, 1500: 64, np.inf: 128}
# Pivoting stays inside a panel. A pivot below this (in eV) would spoil the count, so σ is moved.
SMALLEST_PIVOT = 1e-10


def negative_pivots(factors: Numbers, pivots: Integers) -> int:
    """The number of negative eigenvalues of a matrix, from LAPACK's L D L† factors of it.

    Each of Bunch and Kaufman's 2 × 2 pivots has one negative eigenvalue.
    """
    return int((factors.diagonal().real[pivots > 0] < 0).sum() + (pivots < 0).sum() // 2)


@dataclass(frozen=True)
class _Panel:
    """Columns that are eliminated together: they match a run of one rank's rows."""

    owner: int
    rows: slice  # among the owner's
    done: Integers  # for each rank, how many of its rows belong to earlier panels

    @property
    def width(self) -> int:
        """The number of its columns."""
        return self.rows.stop - self.rows.start

    def first_below(self, rank: int) -> int:
        """The first of a rank's rows that lies below this panel's own block."""
        return self.rows.stop if rank == self.owner else int(self.done[rank])


class Factorisation:
    """The factors of `matrix` − `shift`, and the number of `levels_below` the shift.

    A shift that falls on a level is moved by steps of `nudge`. All ranks must make it together.
    """

    def __init__(self, matrix: RowMatrix, shift: float, nudge: float = 1e-8) -> None:
        self.matrix = matrix
        self.comm = matrix.comm
        self._panels = _deal_panels(matrix.local_sizes)
        for attempt in range(6):
            self.shift = shift + attempt * nudge
            if self._eliminate():
                self.levels_below = sum(int((pivots < 0).sum()) for pivots in self._pivots)
                return
        raise ConvergenceError(f"the matrix cannot be factored near {shift} eV; is it finite?")

    def _eliminate(self) -> bool:
        rank = self.comm.rank
        self._pivots: list[Reals] = []
        self._rotations: list[Complexes | None] = []  # kept by each panel's owner
        self._columns: list[Complexes] = []
        columns = self._columns
        for panel in self._panels:
            source = self.matrix.rows[panel.done[rank] :, self.matrix.share(panel.owner)]
            columns.append(np.array(source[:, panel.rows], order="C"))
        for step, panel in enumerate(self._panels):
            stop_if_asked(self.comm)
            mine = rank == panel.owner
            block = np.linalg.eigh(columns[step][: panel.width]) if mine else None
            levels, rotation = self.comm.broadcast(block, panel.owner)
            pivots = levels - self.shift
            if not np.abs(pivots).min() > SMALLEST_PIVOT:
                return False
            self._pivots.append(pivots)
            self._rotations.append(rotation if mine else None)
            coupling = columns[step][panel.width * mine :] @ rotation
            columns[step] = coupling / pivots
            self._update_later_panels(step, coupling)
        return True

    def _update_later_panels(self, step: int, coupling: Complexes) -> None:
        rank = self.comm.rank
        panel = self._panels[step]
        firsts = np.array([panel.first_below(other) for other in range(self.comm.size)])
        counts = self.matrix.local_sizes - firsts
        parts = np.split(self.comm.join(coupling, counts), np.cumsum(counts)[:-1])
        for later, column in zip(self._panels[step + 1 :], self._columns[step + 1 :], strict=True):
            top = later.rows.start - firsts[later.owner]
            across = adjoint(parts[later.owner][top : top + later.width])
            column -= self._columns[step][later.done[rank] - firsts[rank] :] @ across

    def solve(self, right: Complexes) -> Complexes:
        """(A − σ)⁻¹ times vectors [this rank's row, vector]. All ranks must call it."""
        rank = self.comm.rank
        x = np.array(right, np.complex128, order="C")
        steps = list(zip(self._panels, self._columns, self._pivots, self._rotations, strict=True))
        for panel, column, _, rotation in steps:
            if rotation is not None:
                x[panel.rows] = overlap(rotation, x[panel.rows])
            head = (
                np.empty((panel.width, x.shape[1]), x.dtype) if rotation is None else x[panel.rows]
            )
            head = self.comm.fill_from(panel.owner, head)
            x[panel.first_below(rank) :] -= column @ head
        for panel, column, pivots, rotation in reversed(steps):
            tail = self.comm.overlap(column, x[panel.first_below(rank) :])
            if rotation is not None:
                x[panel.rows] = rotation @ (x[panel.rows] / pivots[:, None] - tail)
        return x


def _deal_panels(local_sizes: Integers) -> list[_Panel]:
    """Panels taken from the ranks in turn, so that all ranks have work until the end."""
    panels = []
    done = np.zeros_like(local_sizes)
    width = next(width for order, width in PANEL_WIDTHS.items() if local_sizes.sum() < order)
    for first in range(0, local_sizes.max(), width):
        for owner in np.flatnonzero(local_sizes > first):
            rows = slice(first, min(first + width, int(local_sizes[owner])))
            panels.append(_Panel(int(owner), rows, done.copy()))
            done[owner] = rows.stop
    return panels
