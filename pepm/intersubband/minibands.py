"""The lowest conduction states at k∥ = 0, as functions of z, with their masses in the plane."""

from dataclasses import dataclass

import numpy as np

from pepm.arrays import Complexes, Integers, Reals
from pepm.hamiltonian.basis import Basis
from pepm.parallel.pools import Pools
from pepm.solvers.reduced.kept import KeptSolver
from pepm.solvers.reduced.patch import exact_solves
from pepm.solvers.states import Request
from pepm.states.axis import AxisStates
from pepm.states.density import heights
from pepm.states.valleys import valley_weights
from pepm.units import KINETIC_EV_ANGSTROM2

TOLERANCE_EV = 1e-4
PROBE = 0.02  # the k∥ at which the masses are taken, in 2π/a


@dataclass(frozen=True)
class Minibands:
    """One spin of each band, at the k_z of a cell of several periods."""

    orders: Integers  # of the k_z, in 2π over that cell's length
    energies: Reals  # [k_z, band], in eV
    parts: Complexes  # the periodic ones, as [k_z, z, rod and spin, band]; their mean square is 1
    in_gamma: Reals  # each state's weight in the Γ valley, as [k_z, band]
    inverse_masses: Reals  # of each band in the plane, in 1/m₀


def minibands(solver: KeptSolver, count: int, periods: int, pools: Pools) -> Minibands:
    """So many bands, in a cell of an odd number of periods. All ranks must call it."""
    model = solver.model
    stack = model.stack
    spins = model.physics.spins
    steps = np.arange(periods // 2 + 1) * stack.lattice_constant / (periods * stack.period)
    points = np.outer(steps, [0, 0, 1])
    beside = PROBE * np.array([np.cos(np.pi / 8), np.sin(np.pi / 8), 0])
    request = Request(0, spins * count, TOLERANCE_EV)
    *solves, probed = exact_solves(solver, [*points, beside], request, pools)
    states = [
        AxisStates.of(Basis(model.sphere, k), spins, solve, np.arange(spins * count))
        for k, solve in zip(points, solves, strict=True)
    ]

    def in_gamma(number: int) -> Reals:
        hamiltonian = model.at(points[number])
        return valley_weights(hamiltonian, states[number].on(hamiltonian.row_keys))[::spins, 0]

    weights = np.array(pools.map(in_gamma, range(len(points))))
    hamiltonian = model.at(beside)
    vectors = probed.on(hamiltonian.row_keys)
    is_gamma = pools.everyone.broadcast(valley_weights(hamiltonian, vectors)[::spins, 0] > 0.5)
    orders = np.arange(periods) - periods // 2
    energies = np.array([states[abs(n)].energies[::spins] for n in orders])
    grid = len(heights(stack, model.sphere))
    free = KINETIC_EV_ANGSTROM2 * (2 * np.pi * PROBE / stack.lattice_constant) ** 2
    beside_levels = probed.energies.reshape(-1, spins).mean(axis=1)[is_gamma]
    return Minibands(
        orders=orders,
        energies=energies,
        parts=np.array([states[abs(n)].along_z(grid, n < 0).astype(np.complex64) for n in orders]),
        in_gamma=weights[np.abs(orders)],
        inverse_masses=_rises(energies[periods // 2], weights[0] > 0.5, beside_levels) / free,
    )


def _rises(levels: Reals, is_gamma: Reals, beside: Reals) -> Reals:
    """How far each band rises to the probe, where the bands of Γ have the levels `beside`.

    Those keep their order, while the heavier bands of other valleys fall behind. A band that has no
    match takes the rise of its neighbours.
    """
    matched = levels[is_gamma][: len(beside)]
    if not len(matched):
        return np.full(len(levels), np.nan)
    return np.interp(levels, matched, beside[: len(matched)] - matched)
