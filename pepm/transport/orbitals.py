"""The Gaussian s and p orbitals on each atom, onto which the plane waves are folded down."""

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from pepm.arrays import Complexes, Numbers, Reals
from pepm.hamiltonian.atom_sum import StackAtomSum
from pepm.hamiltonian.stack_model import StackHamiltonian
from pepm.hamiltonian.term import Factors
from pepm.transport.hoppings import real_basis

# The widths of s, x, y and z, over the lattice constant. These give the shortest hoppings in the
# default sets. Narrower orbitals would leave a state near the gap to the rest of the plane waves.
WIDTHS = np.array([0.172, 0.119, 0.119, 0.119])
ORBITALS = 8  # s, x, y and z, on the cation and on the anion
MIRROR_PARITIES = np.tile([1, 1, 1, -1], 2)  # under K_z → −K_z
ROTATION_PARITIES = np.tile([1, -1, -1, 1], 2)  # under the twofold rotation about z
# One product with H serves an orbital in every twelfth monolayer, since those hardly overlap.
COMB = 12


def _shapes(hamiltonian: StackHamiltonian) -> Reals:
    """The four orbitals of an atom at the origin, as [wave, orbital]. Each has a norm near 1."""
    stack = hamiltonian.model.stack
    waves = 2 * np.pi * hamiltonian.basis.wave_vectors
    norms = np.sqrt(4 * (4 * np.pi * WIDTHS**2) ** 1.5 / (stack.monolayers * stack.stretch))
    radial = norms * np.exp(-np.outer((waves**2).sum(axis=1), WIDTHS**2) / 2)
    return radial * np.column_stack([np.ones(len(waves)), np.sqrt(2) * WIDTHS[1:] * waves])


def bulk_orbitals(hamiltonian: StackHamiltonian) -> Complexes:
    """The Bloch sums of the real basis in a bulk crystal, as [plane wave and spin, orbital]."""
    stack = hamiltonian.model.stack
    waves = hamiltonian.basis.lattice_vectors + hamiltonian.k * [0, 0, 1]
    phases = np.exp(-2j * np.pi / stack.lattice_constant * waves @ stack.positions.T)
    plain = (phases[..., None] * _shapes(hamiltonian)[:, None]).reshape(len(waves), ORBITALS)
    spins = hamiltonian.spins
    return np.kron(plain, np.eye(spins)) @ real_basis(MIRROR_PARITIES, spins)


def comb(monolayers: int, tooth: int, columns: Numbers) -> Complexes:
    """The same `columns` in every twelfth monolayer, as [monolayer, orbital, column]."""
    amplitudes = np.zeros((monolayers, *columns.shape), np.complex128)
    amplitudes[tooth::COMB] = columns
    return amplitudes


def from_combs(answers: Reals) -> Reals:
    """The elements [..., i, n, orbital, orbital] of a symmetric matrix with a short reach.

    `answers` are its products with each comb, as [tooth, ..., monolayer, orbital, orbital].
    """
    answers = np.moveaxis(answers, 0, -4)
    first = np.arange(answers.shape[-3])[:, None]
    second = (first + np.arange(COMB // 2 + 1)) % len(first)
    forth = answers[..., second % COMB, first, :, :]
    back = answers[..., first % COMB, second, :, :]
    elements = (forth + back.swapaxes(-1, -2)) / 2
    elements[..., -1, :, :] /= 2  # midway between two teeth, both have added to the product
    return elements


class Orbitals:
    """The orbitals P of a stack, at one k∥ and k_z = 0. It has a multiple of twelve monolayers.

    Vectors of plane waves are [wave and spin, column], in single precision. Amplitudes of the real
    basis are [monolayer, orbital and spin, column].
    """

    def __init__(self, hamiltonian: StackHamiltonian) -> None:
        model = hamiltonian.model
        self._monolayers = model.stack.monolayers
        self._spins = hamiltonian.spins
        factors = Factors(_shapes(hamiltonian), np.eye(4, dtype=complex)[:, None, :, None])
        self._atoms = StackAtomSum(
            [(factors, np.ones(2 * self._monolayers))],
            self._spins,
            hamiltonian.basis,
            model.plane_sampler(np.dtype(np.complex64)),
        )
        self._basis = real_basis(MIRROR_PARITIES, self._spins)
        self._overlap = scipy.sparse.linalg.splu(self._overlaps(), permc_spec="NATURAL")

    def _overlaps(self) -> scipy.sparse.csc_matrix:
        """P†P, which is the same for both spins."""
        columns = np.eye(len(self._basis))[:, :: self._spins]
        combs = (comb(self._monolayers, tooth, columns) for tooth in range(COMB))
        answers = [self._overlaps_with(self._waves(x))[:, :: self._spins].real for x in combs]
        elements = from_combs(np.array(answers))
        elements[:, 0] /= 2
        first, step, row, column = np.indices(elements.shape).reshape(4, -1)
        places = ORBITALS * first + row, ORBITALS * ((first + step) % self._monolayers) + column
        upper = scipy.sparse.coo_matrix((elements.ravel(), places))
        return (upper + upper.T).tocsc()

    def _waves(self, amplitudes: Complexes) -> Complexes:
        """P times the amplitudes."""
        plain = (self._basis @ amplitudes).astype(np.complex64)
        waves = self._atoms.from_atoms(plain.reshape(2 * self._monolayers, ORBITALS // 2, -1))
        return waves.reshape(-1, amplitudes.shape[2])

    def _overlaps_with(self, vectors: Complexes) -> Complexes:
        """P† times the vectors."""
        width = vectors.shape[1]
        plain = self._atoms.on_atoms(vectors.reshape(-1, self._spins * width))
        return self._basis.conj().T @ plain.reshape(self._monolayers, -1, width)

    def over_overlap(self, amplitudes: Complexes) -> Complexes:
        """(P†P)⁻¹ times the amplitudes."""
        parts = amplitudes.reshape(ORBITALS * self._monolayers, -1).view(float)
        solved = np.ascontiguousarray(self._overlap.solve(parts))
        return solved.view(np.complex128).reshape(amplitudes.shape)

    def duals(self, amplitudes: Complexes) -> Complexes:
        """The combinations of orbitals that have these overlaps with the orbitals."""
        return self._waves(self.over_overlap(amplitudes))

    def take_out(self, vectors: Complexes) -> Complexes:
        """Remove from the vectors their part within the orbitals, and return its amplitudes."""
        amplitudes = self.over_overlap(self._overlaps_with(vectors))
        vectors -= self._waves(amplitudes)
        return amplitudes
