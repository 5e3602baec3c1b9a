"""A test that two Hermitian operators have equally many negative directions.

Let P be an approximate inverse of A. If AP has no eigenvalue μ ≤ 0, then (1 − t) P⁻¹ + t A is
singular for no t in [0, 1], so A has as many negative eigenvalues as P. GMRES turns a random vector
b into the residual p(AP) b, where p is a polynomial. Were there such a μ, with unit left
eigenvector y, the residual could not be shorter than |p(μ)| |y†b|. For complex normal b, |y†b| is
below ε with probability ε². So a short residual, with |p| not small for any μ ≤ 0, rules μ out.
"""

import logging
from collections.abc import Callable

import numpy as np
import scipy.linalg

from pepm.arrays import Complexes, adjoint
from pepm.parallel.communicator import Communicator
from pepm.parallel.machine import require_memory

USUAL_STEPS = 40  # memory is taken only as the steps need it
EPSILON = 1e-3  # a wrong count passes once in a million times

progress = logging.getLogger("pepm.progress")


def same_inertia(
    product: Callable[[Complexes], Complexes], probe: Complexes, comm: Communicator, max_steps: int
) -> bool:
    """Whether the test passes for `product(x)` = AP x, given one column of normal noise."""
    length = comm.norms(probe)[0]
    require_memory(probe.nbytes * min(max_steps, USUAL_STEPS), "the count of states", comm)
    basis = np.empty((len(probe), max_steps + 1), np.complex128, order="F")
    basis[:, :1] = probe / length
    hessenberg = np.zeros((max_steps + 1, max_steps), np.complex128)
    for step in range(1, max_steps + 1):
        progress.info("confirming the band indices, step %d", step)
        vector = product(basis[:, step - 1 : step])
        for _ in range(2):
            along = comm.overlap(basis[:, :step], vector)
            vector -= basis[:, :step] @ along
            hessenberg[:step, step - 1] += along[:, 0]
            hessenberg[step, step - 1] = rest = comm.norms(vector)[0]
            # The columns need only be nearly orthogonal: the residual is not to be very small.
            if rest > 0.1 * np.linalg.norm(along):
                break
        done = hessenberg[: step + 1, :step]
        verdict = comm.on_root(lambda: _verdict(done, length))  # noqa: B023
        if verdict is not None:
            return verdict
        basis[:, step : step + 1] = vector / rest
    return False


def _verdict(hessenberg: Complexes, length: float) -> bool | None:
    """True or False once the residual is short enough to tell."""
    residual = length * abs(np.linalg.qr(hessenberg, mode="complete")[0][0, -1])
    if residual > EPSILON:
        return None
    # The roots of p are the harmonic Ritz values. One to the right of zero has |1 − μ/root| ≥ 1
    # for all μ ≤ 0; for one to the left that factor is at least the sine of its angle.
    roots = scipy.linalg.eigvals(adjoint(hessenberg) @ hessenberg, adjoint(hessenberg[:-1]))
    left = roots[roots.real < 0]
    trials = np.append(left.real, -(np.abs(left) ** 2) / np.abs(left.real))
    smallest = np.exp(
        np.log(np.abs(1 - trials[:, None] / roots) + 1e-300).sum(axis=1).min(initial=0)
    )
    if residual <= EPSILON * smallest and np.all(np.abs(left.imag) > 0.1 * np.abs(left)):
        return True
    return None if residual > EPSILON**2 else False
