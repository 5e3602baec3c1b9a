"""The bulk bands of a stack's materials in one valley, as a k·p model in a few Bloch functions.

A valley is the part of the line through k∥ that lies round k_z = 0 (`centre` 0), or round the face
of the bulk zone (`centre` 1). δ is the distance from there along z, in units in which that face is
at 1 whatever the strain. A wave is labelled by the integers (h, k, g), and has K_z = g + δ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.lapack import cheevd, cheevx

from pepm.arrays import Complexes, Integers, Reals, adjoint
from pepm.hamiltonian.basis import Basis, images_under
from pepm.hamiltonian.stack_model import StackHamiltonian, StackModel
from pepm.solvers.arithmetic import RealArithmetic
from pepm.solvers.constituents import set_up_for
from pepm.solvers.envelope.chain import REACH
from pepm.structure.stack import VALENCE_BANDS

ZONE_PARTS = 15  # the line is cut into so many parts, with one in the middle of the valley
SAMPLE_WEIGHTS = (1, 0.5, 0.15)  # of the Bloch states in the middle of parts 0, ±1 and ±2
VALLEY_EDGE = (2 * len(SAMPLE_WEIGHTS) - 1) / ZONE_PARTS  # the δ at which those parts end
SAMPLED_BANDS = 8  # for each spin
WEIGHT_EV = 0.5  # a Bloch state this far from the gap has a quarter of the weight
SMALLEST_AMPLITUDE = 3e-3  # a direction in which the weighted states reach less far is left out
MOST_FUNCTIONS = 24  # for each spin
FACE_EV = 6.0  # how far the model's valence bands are pushed down at δ = ±1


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
        return [self.states(part) for part in range(len(SAMPLE_WEIGHTS))]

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


_PLACES = np.array([1 << 32, 1 << 16, 1])


def _stencils() -> Complexes:
    """Weights c_d for which Σ_d c_d exp(iκd) is κ^n up to order 2 REACH, as [n, d from −REACH]."""
    d = np.arange(-REACH, REACH + 1)
    powers = np.arange(len(d))
    factorials = np.cumprod(np.maximum(powers, 1))
    return np.linalg.inv((1j * d[:, None]) ** powers / factorials)


@dataclass(frozen=True)
class ValleyModel:
    """Each material's bands as H(δ) = Σ_d h_d exp(iπδd), in fixed Bloch functions.

    That is true to the bulk bands within the valley. Beyond it, a term that grows as δ⁶ keeps the
    gap open, as Wilson's does in lattice field theory. The functions make all h_d real.
    """

    line: BulkLine
    functions: Complexes  # orthonormal, as [row, function]
    hops: Reals  # h_d in eV, as [material, d from 0 to REACH, function, function]

    @classmethod
    def of(cls, line: BulkLine) -> "ValleyModel":
        """The model that holds the line's `samples`."""
        samples = line.samples
        functions = _bloch_functions(line, samples)
        parts = np.arange(len(samples))
        values = np.array([adjoint(functions) @ line.matrices(n) @ functions for n in parts])
        values = np.concatenate([values[:0:-1].conj(), values])
        kappas = np.pi * part_centres(np.append(-parts[:0:-1], parts))
        powers = np.tensordot(np.linalg.inv(np.vander(kappas, increasing=True)), values, 1)
        stencils = _stencils()
        hops = np.einsum("nd,nmab->mdab", stencils[: len(powers), REACH:], powers).real

        valence = np.linalg.eigh(powers[0].real.mean(axis=0))[1][:, : line.filled]
        sixth = stencils[-1, REACH:].real / 4**REACH  # of sin⁶(κ/2)
        hops -= FACE_EV * sixth[:, None, None] * (valence @ valence.T)
        return cls(line, functions, hops)

    def at(self, deltas: Reals) -> Complexes:
        """H as [material, δ, function, function]."""
        phases = np.exp(1j * np.pi * np.outer(deltas, np.arange(REACH + 1)))
        phases[:, 0] /= 2
        half = np.einsum("kd,mdab->mkab", phases, self.hops)
        return half + adjoint(half)


def _bloch_functions(line: BulkLine, samples: list[tuple[Reals, Complexes]]) -> Complexes:
    """The fewest functions that span the materials' states, above all those at the gap."""
    columns = []
    for (levels, states), weight in zip(samples, SAMPLE_WEIGHTS, strict=True):
        is_valence = np.arange(levels.shape[1]) < line.filled
        top, bottom = np.transpose(
            [each[:, line.filled - 1 : line.filled + 1] for each, _ in samples]
        )
        depths = np.where(
            is_valence, top.max(axis=1)[:, None] - levels, levels - bottom.min(axis=1)[:, None]
        )
        weights = weight / (1 + depths / WEIGHT_EV) ** 2
        if weight == 1:  # the count of states needs every valence band
            weights[:, is_valence] = weights[:, is_valence].clip(3 * SMALLEST_AMPLITUDE)
        columns.append(np.hstack(list(states * weights[:, None])))
    # The real and imaginary parts in the basis W also span the states at −δ.
    arithmetic = RealArithmetic(line.mirror)
    in_real_basis = arithmetic.to_real_basis(np.hstack(columns))
    parts = np.ascontiguousarray(in_real_basis).view(np.float64)
    axes, amplitudes, _ = np.linalg.svd(parts, full_matrices=False)
    count = min(int((amplitudes > SMALLEST_AMPLITUDE).sum()), MOST_FUNCTIONS * line.spins)
    return arithmetic.to_waves(axes[:, :count])
