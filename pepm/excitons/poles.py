"""The levels of a pair Hamiltonian that given vectors overlap with, by Lanczos's recursion."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from pepm.arrays import Complexes, Reals

EXHAUSTED_EV = 1e-9  # a recursion whose next coupling is this small has found all of its levels


@dataclass(frozen=True)
class Poles:
    """The levels that one vector sees. Those of bound states converge first.

    Rounding makes copies of a converged level, which share its weight.
    """

    energies: Reals  # ascending, in eV
    weights: Reals  # they add up to the vector's norm squared
    residuals: Reals  # a true level lies this near to each
    crossed: Complexes  # ⟨probe|level⟩⟨level|vector⟩, as [level, probe]

    def within(self, centre: float, half_width: float) -> float:
        """The weight near an energy."""
        return float(self.weights[np.abs(self.energies - centre) <= half_width].sum())


def poles_of(
    apply: Callable[[Complexes], Complexes], vectors: Complexes, steps: int, probes: int = 0
) -> list[Poles]:
    """The poles of each column of `vectors[..., column]`. The first columns are the `probes`."""
    shape = vectors.shape
    present = vectors.reshape(-1, shape[-1])
    bras = present[:, :probes].conj().T
    overlaps = np.zeros((shape[-1], probes, steps), np.complex128)
    norms = np.linalg.norm(present, axis=0)
    present = present / np.where(norms, norms, 1)
    previous = np.zeros_like(present)
    diagonal, couplings = np.zeros((2, steps, shape[-1]))
    for step in range(steps):
        overlaps[..., step] = (bras @ present).T
        following = apply(present.reshape(shape)).reshape(present.shape)
        following -= couplings[step - 1] * previous
        diagonal[step] = np.einsum("ij,ij->j", present.conj(), following).real
        following -= diagonal[step] * present
        sizes = np.linalg.norm(following, axis=0)
        couplings[step] = np.where(sizes > EXHAUSTED_EV, sizes, 0)
        previous, present = present, following / np.where(couplings[step], sizes, np.inf)
    found = []
    for levels, links, norm, own in zip(diagonal.T, couplings.T, norms, overlaps, strict=True):
        count = steps if links.all() else int(np.argmin(links != 0)) + 1
        matrix = np.diag(levels[:count]) + np.diag(links[: count - 1], -1)
        energies, states = scipy.linalg.eigh(matrix)
        crossed = (own[:, :count] @ states * norm * states[0]).T
        residuals = links[count - 1] * np.abs(states[-1])
        found.append(Poles(energies, (norm * states[0]) ** 2, residuals, crossed))
    return found
