"""Where a barrier's own bands begin, at one k∥."""

import numpy as np
from scipy.optimize import minimize_scalar

from pepm.arrays import Reals
from pepm.hamiltonian.choice import AnyModel

POINTS = 13


def gap_along_z(model: AnyModel, k: Reals) -> Reals:
    """The top of the valence bands and the bottom of the conduction bands, over all k_z."""

    def edges(k_z: float) -> Reals:
        hamiltonian = model.at(np.array([*k[:2], k_z]))
        filled = hamiltonian.valence_bands
        return np.linalg.eigvalsh(hamiltonian.whole().rows(slice(None)))[
            filled - 1 : filled + 1
        ] * [-1, 1]

    # A fixed basis can put the X valley's bottom a little beyond the zone's face.
    line = np.linspace(0, 1.2 / model.stack.stretch, POINTS)
    scan = np.array([edges(k_z) for k_z in line])
    found = []
    for side, best in enumerate(scan.argmin(axis=0)):
        bounds = line[max(best - 1, 0)], line[min(best + 1, POINTS - 1)]
        options = {"method": "bounded", "bounds": bounds, "options": {"xatol": 1e-4}}
        refined = minimize_scalar(lambda k_z, side=side: edges(k_z)[side], **options).fun
        found.append(min(refined, scan[best, side]))
    return np.array([-found[0], found[1]])
