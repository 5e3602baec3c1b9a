"""The bulk Hamiltonians of a stack's materials along one line in k_z.

A valley is the part of the line through k∥ that lies round k_z = 0 (`centre` 0), or round the face
of the bulk zone (`centre` 1). δ is the distance from there along z, in units in which that face is
at 1 whatever the strain. A wave is labelled by the integers (h, k, g), and has K_z = g + δ.
"""

from functools import cached_property

import numpy as np
from scipy.linalg.lapack import cheevd, cheevx

from pepm.arrays import Complexes, Integers, Reals
from pepm.hamiltonian.basis import Basis, images_under
from pepm.hamiltonian.stack_model import StackHamiltonian, StackModel
from pepm.solvers.constituents import set_up_for
from pepm.structure.stack import VALENCE_BANDS

ZONE_PARTS = 15  # the line is cut into so many parts, with one in the middle of the valley
VALLEY_PARTS = 3  # parts 0, ±1 and ±2 lie within the valley
SAMPLED_BANDS = 8  # for each spin
_PLACES = np.array([1 << 32, 1 << 16, 1])


def part_centres(parts: Integers) -> Reals:
    """The δ in the middle of these parts of the line."""
    return 2 * parts / ZONE_PARTS


class BulkLine:
    """The bulk Hamiltonians of a stack's materials along one line in k_z, on common waves."""

    def __init__(self, model: StackModel, k: Reals, centre: int) -> None:
        self.model = model
        self.k = k * [1, 1, 0]
        self.centre = centre
        self.set_up = set_up_for(model)
        self.spins = model.physics.spins
        self.filled = VALENCE_BANDS * self.spins

        # Every wave that the stack's flat basis has at any δ.
        sphere = self.set_up.flat_sphere
        rods = sphere.rods(self.k)[0]
        rest = np.maximum(sphere.radius**2 - ((rods + self.k[:2]) ** 2).sum(axis=1), 0)
        halves = np.sqrt(rest) * sphere.height + 1e-6
        reach = int(halves.max()) + 1
        g = np.arange(-reach, reach + 1)
        rod, place = np.nonzero(
            (np.abs(g) <= halves[:, None] + 1) & ((g + rods[:, 1:] + centre) % 2 == 0)
        )
        self.labels: Integers = np.column_stack([rods[rod], g[place]])
        self._halves = halves[rod]
        self._keys = self.labels @ _PLACES
        axes = [1, 0, 2] if model.physics.is_halved else [0, 1, 2]
        # The order of rows that, with complex conjugation, turns δ over.
        self.mirror = self.rows_of(images_under(self.labels, axes, [1, 1, -1])[:, None])
        self.mirror = self.mirror[:, ::-1].ravel()
        self._matrices: dict[int, Complexes] = {}
        self._mean_states: dict[int, tuple[Reals, Complexes]] = {}

    def rows_of(self, waves: Integers) -> Integers:
        """The rows of these waves. Each wave along the last axis becomes a row for each spin."""
        rows = self.spins * waves[..., None] + np.arange(self.spins)
        return rows.reshape(*waves.shape[:-1], self.spins * waves.shape[-1])

    def numbers_of(self, labels: Integers) -> Integers:
        """Where these waves [wave, (h, k, g)] are among `labels`."""
        return np.searchsorted(self._keys, labels @ _PLACES)

    def waves_in(self, part: int) -> Integers:
        """The waves that the flat basis has anywhere in this part of the line."""
        heights = np.abs(self.labels[:, 2] + part_centres(np.array(part)))
        return np.flatnonzero(heights <= self._halves + 1 / ZONE_PARTS)

    def matrices(self, part: int) -> Complexes:
        """H of each material in the middle of a part, as [material, row, row]."""
        if part not in self._matrices:
            delta = float(part_centres(np.array(part)))
            size = self.spins * len(self.labels)
            matrices = np.zeros((len(self.set_up.constituents), size, size), np.complex64)
            for matrix, constituent in zip(matrices, self.set_up.constituents, strict=True):
                self._write(matrix, constituent.model, delta)
            self._matrices[part] = matrices
        return self._matrices[part]

    def _write(self, matrix: Complexes, bulk: StackModel, delta: float) -> None:
        scale = np.array([1, 1, 1 / bulk.stack.stretch])
        basis = Basis(bulk.sphere, self.k + scale * [0, 0, self.centre + delta])
        hamiltonian = StackHamiltonian(bulk, basis, bulk.terms, 0.0)
        rows = self.rows_of(self.numbers_of(basis.labels + np.array([0, 0, self.centre])))
        waves = np.arange(basis.size)
        matrix[np.ix_(rows, rows)] = hamiltonian.potential(waves, waves)
        squares = ((self.k + (self.labels + np.array([0, 0, delta])) * scale) ** 2).sum(axis=1)
        kinetic = bulk.physics.kinetic_ev * bulk.unit**2 * squares + self.model.offset
        matrix[np.diag_indices(len(matrix))] += kinetic.repeat(self.spins)

    def states(self, part: int) -> tuple[Reals, Complexes]:
        """The lowest levels [material, band] and states [material, row, band] in a part."""
        rows = self.rows_of(self.waves_in(part))
        bands = SAMPLED_BANDS * self.spins
        matrices = self.matrices(part)
        levels = np.empty((len(matrices), bands))
        states = np.zeros((*matrices.shape[:2], bands), np.complex128)
        for number, matrix in enumerate(matrices):
            found, vectors, *_ = cheevx(
                matrix[np.ix_(rows, rows)], range="I", iu=bands, abstol=1e-6
            )
            levels[number] = found[:bands]
            states[number, rows] = vectors
        return levels, states

    def mean_states(self, part: int) -> tuple[Reals, Complexes]:
        """All levels and states of the materials' mean crystal, on the waves of a part."""
        if part not in self._mean_states:
            rows = self.rows_of(self.waves_in(part))
            mean = self.matrices(part).mean(axis=0)[np.ix_(rows, rows)]
            self._mean_states[part] = cheevd(mean)[:2]
        return self._mean_states[part]

    @cached_property
    def samples(self) -> list[tuple[Reals, Complexes]]:
        """The `states` of the parts within the valley, from part 0 upwards."""
        return [self.states(part) for part in range(VALLEY_PARTS)]

    @cached_property
    def band_edges(self) -> Reals:
        """The highest valence and lowest conduction level of any material, as [part, 2].

        It has parts 0, 1 and so on. A field moves each as far towards the gap as it does anywhere.
        """
        outer = [self.states(part) for part in range(len(self.samples), ZONE_PARTS // 2 + 1)]
        levels = np.array([each for each, _ in self.samples + outer])
        shifts = np.array([[c.highest_shift, c.lowest_shift] for c in self.set_up.constituents])
        edges = levels[..., self.filled - 1 : self.filled + 1] + shifts
        return np.column_stack([edges[..., 0].max(axis=1), edges[..., 1].min(axis=1)])
