"""Which states are electrons and which are holes, where a gap is broken.

A neutral crystal has as many electrons as valence states. Where electron subbands dip below hole
subbands, though, the lowest states are no longer those whose filling leaves each layer neutral. The
neutral state is then that in which the *hole-like* states are full: those with most weight in the
valence bands of the average crystal. States that lie close enough to hybridise are unmixed first.

The charge is that of the Fermi sea less that of this neutral state. It adds up to the same total as
a count by index, and is the very same wherever the gap is open.
"""

import numpy as np

from pepm.arrays import Complexes, Reals

HYBRID_EV = 0.025  # states that are much further apart than this are not mixed


def hole_like(energies: Reals, projector: Complexes) -> tuple[Reals, Complexes]:
    """The valence weights, ascending, and the combinations of these states that have them.

    `projector` is that on the average crystal's valence bands, as a matrix between the states.
    """
    closeness = np.exp(-0.5 * ((energies[:, None] - energies) / HYBRID_EV) ** 2)
    return np.linalg.eigh(projector * closeness)
