"""Envelope functions on the monolayers, and the plane waves that they stand for.

    ψ(r) = Σ_n f_n(u) b_n(r)

The b_n are the Bloch functions of a valley's model, and u counts monolayers. So fold by fold, the
coefficients of ψ are the b_n times the Fourier transform of the envelopes f_n.
"""

import numpy as np
import scipy.fft

from pepm.arrays import Complexes, Numbers, overlap, put_rows
from pepm.hamiltonian.warp import Frame
from pepm.solvers.envelope.chain import segment_ends
from pepm.solvers.envelope.line import ZONE_PARTS
from pepm.solvers.envelope.valley import ValleyModel


class EnvelopeSpace:
    """The maps between the flat basis of one k-point and envelopes [(site, function), vector].

    In between, the folds are sorted into the parts of the valley's line, as arrays [part, row of
    that part, (fold, vector)]. All ranks of the pool must call each method.
    """

    def __init__(self, frame: Frame, valley: ValleyModel) -> None:
        self.frame = frame
        self.valley = valley
        basis = frame.basis
        line = valley.line
        self.comm = basis.comm
        self.sites = basis.sphere.monolayers
        self.valence_size = line.filled * self.sites
        ends = segment_ends(self.sites, self.comm.size)
        self._site_counts = np.diff(ends)
        self._own_sites = slice(*ends[self.comm.rank : self.comm.rank + 2])

        offset = basis.k[2] * basis.sphere.stretch - line.centre
        self._carrier = np.exp(1j * np.pi * offset * np.arange(self.sites))[:, None, None]
        phase = complex(np.exp(1j * np.pi * offset * self.sites))
        self.phase = phase if basis.k[2] else round(phase.real) * 1.0  # once round the cell
        deltas = (offset + 2 * basis.folds / self.sites + 1) % 2 - 1
        labels = basis.labels
        heights = basis.wave_vectors[:, 2] * basis.sphere.stretch
        labels[:, 2] = np.round(heights - deltas.repeat(basis.fold_sizes))

        half = ZONE_PARTS // 2
        parts = np.round(deltas * ZONE_PARTS / 2).astype(int).clip(-half, half) + half
        counts = np.bincount(parts, minlength=ZONE_PARTS)
        places = np.empty(len(parts), int)  # of each fold, among those of its part
        places[np.argsort(parts, kind="stable")] = np.concatenate([np.arange(n) for n in counts])
        self._places = parts, places
        self._folds = np.hstack(self.comm.collect(basis.folds))
        self._own_folds = basis.folds
        self._fold_counts = self.comm.collect(len(parts))

        self.part_rows = [line.rows_of(line.waves_in(n)) for n in range(-half, half + 1)]
        self._shape = ZONE_PARTS, max(map(len, self.part_rows)), max(counts.max(), 1)
        slots = np.zeros((ZONE_PARTS, line.spins * len(line.labels)), int)
        for slot, rows in zip(slots, self.part_rows, strict=True):
            slot[rows] = np.arange(len(rows))
        part, place = (x.repeat(line.spins * basis.fold_sizes) for x in self._places)
        rows = line.rows_of(line.numbers_of(labels))
        self._slots = np.ravel_multi_index((part, slots[part, rows], place), self._shape)
        self.functions = self.padded([valley.functions[rows] for rows in self.part_rows])

    def padded(self, matrices: list[Complexes], is_square: bool = False) -> Complexes:
        """A matrix for each part as one array, in single precision."""
        width = self._shape[1] if is_square else matrices[0].shape[1]
        padded = np.zeros((*self._shape[:2], width), np.complex64)
        for target, matrix in zip(padded, matrices, strict=True):
            target[: len(matrix), : matrix.shape[1]] = matrix
        return padded

    def to_parts(self, vectors: Complexes) -> Complexes:
        """Vectors of the flat basis, sorted into the parts."""
        parts = np.zeros((np.prod(self._shape), vectors.shape[1]), np.complex64)
        put_rows(parts, self._slots, vectors)
        return parts.reshape(*self._shape[:2], -1)

    def from_parts(self, parts: Complexes) -> Complexes:
        """The inverse of `to_parts`."""
        return parts.reshape(np.prod(self._shape), -1).take(self._slots, axis=0)

    def to_envelopes(self, parts: Complexes, functions: Complexes) -> Complexes:
        """B†ψ, for the Bloch functions [part, row, function] that each part has."""
        count = functions.shape[2]
        amplitudes = overlap(functions, parts).reshape(ZONE_PARTS, count, self._shape[2], -1)
        width = amplitudes.shape[3]
        own = amplitudes[self._places[0], :, self._places[1]].reshape(-1, count * width)
        series = np.empty((self.sites, count * width), np.complex128)
        series[self._folds] = self.comm.join(own, self._fold_counts)
        values = scipy.fft.ifft(series, axis=0, norm="ortho", overwrite_x=True)
        values = values.reshape(-1, count, width)[self._own_sites] * self._carrier[self._own_sites]
        return values.reshape(-1, width)

    def from_envelopes(self, envelopes: Numbers, functions: Complexes) -> Complexes:
        """B f, sorted into the parts."""
        count, width = functions.shape[2], envelopes.shape[1]
        values = self.comm.join(envelopes, count * self._site_counts).reshape(-1, count, width)
        series = scipy.fft.fft(
            values * self._carrier.conj(), axis=0, norm="ortho", overwrite_x=True
        )
        amplitudes = np.zeros((ZONE_PARTS, count, self._shape[2], width), np.complex64)
        amplitudes[self._places[0], :, self._places[1]] = series[self._own_folds]
        return functions @ amplitudes.reshape(ZONE_PARTS, count, -1)

    def expand(self, envelopes: Numbers) -> Complexes:
        """B f, in the flat basis."""
        return self.from_parts(self.from_envelopes(envelopes, self.functions))

    def restrict(self, vectors: Complexes) -> Complexes:
        """B†ψ, from the flat basis."""
        return self.to_envelopes(self.to_parts(vectors), self.functions)
