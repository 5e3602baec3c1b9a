"""Densities in three dimensions, on an even grid along the lattice vectors."""

from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import ArrayLike
from scipy.ndimage import map_coordinates

from pepm.arrays import Complexes, Integers, Reals
from pepm.hamiltonian.basis import Sphere
from pepm.hamiltonian.cells.plane_waves import PlaneWaveHamiltonian
from pepm.hamiltonian.choice import AnyHamiltonian
from pepm.hamiltonian.operator import Hamiltonian
from pepm.structure.supercell import Structure
from pepm.structure.symmetry import Symmetry

FINENESS = 1.5  # over the coarsest grid that holds a density exactly


@dataclass(frozen=True)
class Charge:
    """Densities in 1/Å³. Grid point (i, j, l) lies at (i/n₁, j/n₂, l/n₃) @ cell."""

    cell: Reals
    valence: Reals | None  # of all valence electrons
    levels: Integers  # −1 for v1, 1 for c1
    states: Reals  # [level, grid]: |ψ|² averaged over partners, whose integral is 1

    def cut(self, points: ArrayLike, density: Reals | None = None) -> Reals:
        """A density (the valence one by default) at Cartesian points [..., 3], in Å."""
        grid = np.asarray(self.valence if density is None else density)
        places = np.asarray(points) @ np.linalg.inv(self.cell) * grid.shape
        found = map_coordinates(grid, places.reshape(-1, 3).T, order=5, mode="grid-wrap")
        return found.reshape(places.shape[:-1])


def grid_shape(structure: Structure, sphere: Sphere) -> tuple[int, ...]:
    lengths = np.linalg.norm(structure.cell * [1, 1, sphere.height / sphere.stretch], axis=1)
    return tuple(
        4 * scipy.fft.next_fast_len(int(FINENESS * sphere.radius * x) + 1) for x in lengths
    )


def summed_density(hamiltonian: AnyHamiltonian, vectors: Complexes) -> Reals:
    """Σ|ψ|² over the vectors. Collective."""
    model, comm = hamiltonian.model, hamiltonian.comm
    shape = grid_shape(model.structure, model.sphere)
    if isinstance(hamiltonian, Hamiltonian):
        h, k, along = np.vstack(comm.collect(hamiltonian.basis.indices)).T
        indices = np.array([(h - k) // 2, (h + k) // 2, along])
    else:
        assert isinstance(hamiltonian, PlaneWaveHamiltonian)
        indices = hamiltonian.box.indices.T
    places = np.ravel_multi_index(tuple(indices), shape, mode="wrap")
    spinors, total = (
        comm.join(vectors, hamiltonian.local_sizes).reshape(len(places), -1),
        np.zeros(shape),
    )
    for column in spinors.T[comm.rank :: comm.size]:
        grid = np.zeros(shape, np.complex128)
        grid.flat[places] = column
        total += np.abs(scipy.fft.ifftn(grid, norm="forward", overwrite_x=True)) ** 2
    return comm.sum(total) / model.structure.volume


def symmetrised(density: Reals, group: Symmetry) -> Reals:
    """The mean of ρ(W x + t), whose coefficient of index m W is ρ_m exp(2πi m·t)."""
    series, shape = scipy.fft.fftn(density).ravel(), np.array(density.shape)
    indices = (np.indices(density.shape).reshape(3, -1).T + shape // 2) % shape - shape // 2
    total = np.zeros(density.shape, np.complex128)
    for matrix, translation in zip(group.matrices, group.translations, strict=True):
        moved = indices @ matrix
        held = (2 * np.abs(moved) < shape).all(axis=1)  # the others' coefficients are 0
        total[tuple(moved[held].T)] += series[held] * np.exp(
            2j * np.pi * indices[held] @ translation
        )
    return scipy.fft.ifftn(total).real / len(group.matrices)
