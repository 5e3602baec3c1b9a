"""The bulk bands in each fold: of the stack's materials, and of its average crystal."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import cheevd, cheevx

from pepm.arrays import Booleans, Complexes, Integers, Reals
from pepm.hamiltonian.stack_model import StackHamiltonian
from pepm.solvers.constituents import set_up_for
from pepm.solvers.folds import PADDING_EV, Folds, in_chunks
from pepm.solvers.states import Eigenpairs, Request
from pepm.structure.stack import VALENCE_BANDS

OPEN_GAP_EV = 0.3  # a gap common to all materials and this wide lets each edge be solved alone
STEEPEST_BAND = 10.0  # eV for each 2π/a. This sets the speed, not the answer


@dataclass(frozen=True)
class Edge:
    """States that are solved for together: at one band edge, or at both where the gap is closed."""

    valence: int
    conduction: int
    guess: float  # an energy next to them
    mid_gap: float | None  # an energy between valence and conduction states, if one is known

    def count(self, side: int) -> int:
        """The number of conduction states for `side` +1, or of valence states for −1."""
        return self.conduction if side > 0 else self.valence

    @property
    def sides(self) -> list[int]:
        """A list with −1 if there are valence states, and with +1 if there are
        conduction states.
        """
        return [side for side in (-1, 1) if self.count(side)]

    def trim(self, found: Eigenpairs, request: Request) -> Eigenpairs:
        """Drop any state that was solved for only to place the gap."""
        return found[max(0, self.valence - request.valence) : self.valence + request.conduction]


class BulkBands:
    """The bulk bands of a stack's materials in each fold of its flat Hamiltonian.

    Arrays are indexed [this rank's fold, ...]. A material's bands are solved only in those folds in
    which they might matter. They only steer the solver, so single precision is ample.
    """

    def __init__(self, hamiltonian: StackHamiltonian) -> None:
        set_up = set_up_for(hamiltonian.model)
        self.comm = hamiltonian.comm
        self.frame = set_up.frame(hamiltonian)
        self._constituents = set_up.constituents
        self.monolayers = hamiltonian.model.stack.monolayers
        self.spins = hamiltonian.spins
        self.valence_bands, flat = VALENCE_BANDS * self.spins, self.frame.flat  # in each fold
        self.folds = Folds(flat)
        self._materials = [
            flat.folded(each.wide.terms, each.offset, each.stretch) for each in set_up.constituents
        ]
        self._begin(2 * self.valence_bands)

    def _begin(self, bands: int) -> None:
        count, width = self.folds.filled.shape
        # As [material, fold, band]. A field moves each as far towards the gap as it does anywhere.
        self.levels: Reals = np.full((len(self._materials), count, min(bands, width)), np.nan)
        self._states: dict[int, Complexes] = {}  # for a fold, as [slot, material, band]
        self._solve(np.linspace(0, count - 1, min(count, 9)).round().astype(int))

    def _solve(self, folds: Integers) -> None:
        (materials, _, bands) = self.levels.shape
        filled = self.valence_bands
        for some in in_chunks(np.unique(self.folds.source[folds])):
            states = np.empty((len(some), self.folds.width, materials, bands), np.complex64)
            for number, material in enumerate(self._materials):
                for place, matrix in enumerate(self.folds.matrices(some, material)):
                    levels, vectors, *_ = cheevx(matrix.T, range="I", iu=bands, abstol=1e-6)
                    self.levels[number, some[place]] = levels[:bands]
                    states[place, :, number] = vectors
                self.levels[number, some, :filled] += self._constituents[number].highest_shift
                self.levels[number, some, filled:] += self._constituents[number].lowest_shift
            self._states |= dict(zip(map(int, some), states, strict=True))
        self.levels = self.levels[:, self.folds.source]

    def bloch_states(self, folds: Integers) -> Complexes:
        """The materials' states as [fold, slot, material, band], in folds that have been solved."""
        states = np.array([self._states[each] for each in self.folds.source[folds]], np.complex128)
        shape = len(folds), self.folds.width, *self.levels.shape[::2]
        return self.folds.from_sources(folds, states.reshape(shape))

    @cached_property
    def average(self) -> tuple[Reals, Complexes]:
        """The average crystal's levels [source fold, band] and states [source fold, slot, band]."""
        folds = self.folds
        crystal = self.frame.flat.average_crystal()
        levels = np.empty((len(folds.sources), folds.width))
        states = np.empty((*levels.shape, folds.width), np.complex64)
        for some in in_chunks(np.arange(len(levels))):
            for place, matrix in zip(
                some, folds.matrices(folds.sources[some], crystal), strict=True
            ):
                levels[place], states[place], _ = cheevd(matrix.T, overwrite_a=True)
        return levels, states

    def average_states(self, folds: Integers) -> Complexes:
        """The average crystal's states in these folds, as [fold, slot, band]."""
        states = self.average[1][self.folds.among_sources[folds]].astype(np.complex128)
        return self.folds.from_sources(folds, states)

    def _heights(self, side: int) -> Reals:
        """The bands of one side, rising away from the gap."""
        valence, conduction = np.split(self.levels, [self.valence_bands], axis=2)
        return conduction if side > 0 else -valence

    def _bisect(self, side: int, energy: float) -> bool:
        """Solve further folds in which a band might lie on the gap's side of this energy."""
        heights = self._heights(side)
        if side > 0 and heights.shape[2] + self.valence_bands < self.folds.width:  # noqa: SIM102
            if np.any(self.comm.collect(np.any(heights[..., -1] < energy))):
                self._begin(2 * self.levels.shape[2])
                return True
        nearest = heights.min(axis=(0, 2))
        known = np.flatnonzero(np.isfinite(nearest))
        apart = 2 * np.diff(self.frame.flat.basis.folds[known]) / self.monolayers
        reach = (nearest[known[:-1]] + nearest[known[1:]] - STEEPEST_BAND * apart) / 2
        unsure = (reach < side * energy) & (np.diff(known) > 1)
        if unsure.any():
            self._solve((known[:-1] + known[1:])[unsure] // 2)
        return any(self.comm.collect(unsure.any()))

    def within(self, side: int, energy: float) -> Booleans:
        """Which bands of this side lie between the gap and this energy, as [material,
        fold, band].
        """
        while self._bisect(side, min(energy, PADDING_EV / 2)):
            pass
        on_side = (np.arange(self.levels.shape[2]) >= self.valence_bands) == (side > 0)
        return on_side & (side * self.levels < min(side * energy, PADDING_EV / 2))

    def level(self, side: int, depth: int = 1) -> float:
        """How far the materials' bands reach towards the gap with `depth` states to spare.

        That is the highest `depth`-th valence level of any material (side −1), or the lowest
        `depth`-th conduction level (side +1).
        """
        while True:
            heights = self._heights(side)
            local = np.sort(heights.reshape(len(heights), heights[0].size))[:, :depth]
            nearest = np.sort(np.hstack(self.comm.collect(local)))[:, :depth]
            energy = side * float(np.nan_to_num(nearest[:, -1], nan=PADDING_EV).min())
            if not self._bisect(side, energy):
                return energy

    def edges(self, request: Request) -> list[Edge]:
        """The groups of states that are solved for together, with a guess at the energy of each."""
        return edges_between(self.level(-1), self.level(+1), self.monolayers, request)


def edges_between(top: float, bottom: float, monolayers: float, request: Request) -> list[Edge]:
    """Those groups, from the materials' highest valence level and lowest conduction level."""
    middle = (top + bottom) / 2
    if bottom - top < OPEN_GAP_EV:
        return [Edge(max(request.valence, 1), max(request.conduction, 1), middle, None)]
    # Step into the gap by about the confinement energy of a well as wide as the cell.
    step = min(0.1, 40 / monolayers**2)
    valence = Edge(request.valence, 0, top + step, middle)
    conduction = Edge(0, request.conduction, bottom - step, middle)
    return [edge for edge in (valence, conduction) if edge.sides]
