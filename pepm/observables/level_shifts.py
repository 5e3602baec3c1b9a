"""What a period that is not whole adds to the levels of the nearer whole one."""

import numpy as np

from pepm.arrays import Reals
from pepm.hamiltonian.stack_model import StackModel
from pepm.parallel.pools import Pools
from pepm.solvers.reduced.growth import exact_solve
from pepm.solvers.states import Request
from pepm.system import System

TOLERANCE_EV = 1e-4


def level_shifts(system: System, method: str, pools: Pools) -> dict[int, float]:
    """The shift in eV of the level at Γ on each side of the gap. All ranks must call it."""
    if not system.further:
        return {-1: 0.0, 1: 0.0}

    def levels(whole: System) -> Reals:
        model = StackModel(whole.stack, system.physics, whole.potential, pools.own)
        return exact_solve(model, np.zeros(3), Request(1, 1, TOLERANCE_EV), method).energies

    nearer, further = pools.map(levels, [system, system.further])
    valence, conduction = np.nan_to_num(system.further_weight * (further - nearer))
    return {-1: float(valence), 1: float(conduction)}
