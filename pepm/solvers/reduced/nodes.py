"""A reduced basis seen from the nodes of a grid along z, which has one node for each monolayer.

Near one node, all vectors of the basis lie in the span of a few dozen Bloch functions. So the
matrix of that node's hat function is L†L, with a flat L. Densities and potentials then cost little.
"""

from functools import partial

import numpy as np
from scipy.linalg.lapack import cpstrf

from pepm.arrays import Complexes, Reals, overlap
from pepm.hamiltonian.stack_model import StackHamiltonian
from pepm.hamiltonian.transform import RodTransform
from pepm.parallel.machine import require_memory
from pepm.solvers.reduced.basis import ReducedBasis

LEFT_OUT = 3e-6  # of a node's mean weight, in any vector of the basis


class NodeFactors:
    """The L of each node. All ranks of the pool must make it together; each then has all of it."""

    def __init__(self, basis: ReducedBasis, points: int) -> None:
        """`points` is the size of an even grid along z that holds a density exactly."""
        hamiltonian = basis.model.at(basis.region.centre)
        assert isinstance(hamiltonian, StackHamiltonian)
        comm = hamiltonian.comm
        nodes = basis.model.stack.monolayers
        spins = hamiltonian.spins
        rods = -(-len(hamiltonian.basis.rods) // comm.size)
        require_memory(12 * points * rods * spins * basis.size, "the carriers' densities", comm)
        transform = RodTransform(hamiltonian.basis, points, comm)
        vectors = basis.on_rows_of_h()
        values = transform.to_rods(vectors.reshape(len(vectors) // spins, spins * basis.size))

        each = points // nodes
        offsets = np.arange(1 - each, each)
        roots = np.sqrt((1 - np.abs(offsets) / each) / points).astype(np.float32)
        factors = []
        for node in range(nodes):
            near = values[:, (node * each + offsets) % points] * roots[:, None]
            near = near.reshape(-1, basis.size)
            matrix = comm.overlap(near, near)
            factors.append(comm.on_root(partial(_factor, matrix, LEFT_OUT / nodes)))
        sizes = [len(factor) for factor in factors]
        self._rows = np.vstack(factors)
        self._node_of_row = np.repeat(np.arange(nodes), sizes)
        self._starts = np.cumsum(sizes) - sizes

    def densities(self, coefficients: Complexes) -> Reals:
        """Each state's weight on each node, as [state, node]."""
        amplitudes = self._rows @ coefficients.astype(np.complex64)
        weights = np.add.reduceat(amplitudes.real**2 + amplitudes.imag**2, self._starts)
        return weights.T / weights.sum(axis=0, dtype=float)[:, None]

    def matrix(self, potential: Reals) -> Complexes:
        """The matrix of a potential that is straight between its values on the nodes."""
        weighted = self._rows * potential[self._node_of_row, None].astype(np.float32)
        return overlap(self._rows, weighted)


def _factor(matrix: Complexes, left_out: float) -> Complexes:
    """By Cholesky's method with pivoting. It has one row at least."""
    upper, pivots, rank, _ = cpstrf(matrix, tol=left_out)
    factor = np.zeros((max(rank, 1), len(matrix)), np.complex64)
    factor[:rank, pivots - 1] = np.triu(upper[:rank])
    return factor
