"""The current at each bias, with the work shared among ranks and kept in the checkpoint."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pepm.arrays import Reals
from pepm.layered.layout import WellLayout
from pepm.observables.transmission.table import TransmissionInput
from pepm.parallel.communicator import Communicator
from pepm.solvers.reduced.kept import ArrayStore, short_name
from pepm.states.profile import band_edge_profile
from pepm.transport.cell import Cell
from pepm.transport.chain import OpenChain, leads_of
from pepm.transport.current import Bias
from pepm.transport.reservoirs import Reservoir
from pepm.transport.scan import Scan
from pepm.transport.sharing import in_groups, scheduled_map

log = logging.getLogger("pepm.progress")


@dataclass(frozen=True)
class Currents:
    """What is found for all biases."""

    values: Reals  # A/cm²
    errors: Reals  # from the rings' spacing; NaN with fewer than three
    lost_current: float
    level_error: float


def biases_of(table: TransmissionInput, layout: WellLayout, thermal: float) -> list[Bias]:
    """Each bias of the table, between its doped leads. `thermal` is kT in eV."""
    if not table.biases_v:
        return []
    donors = table.donors_per_cm3 or -(table.acceptors_per_cm3 or 0)
    first, second = (Reservoir.of(layout.end(side), donors, thermal) for side in (0, -1))
    edges = band_edge_profile(layout.stack, layout.physics)
    barrier = edges[..., 1:3].min(axis=-1).max() if donors > 0 else edges[..., 0].min()
    ends = float(layout.stack.boundaries[1]), float(layout.stack.boundaries[-2])
    return [Bias(volts, (first, second), ends, thermal, float(barrier)) for volts in table.biases_v]


def currents_of(
    cell: Cell, biases: Sequence[Bias], count: int, store: ArrayStore, comm: Communicator
) -> Currents:
    """Sum the current over so many rings of k∥. All ranks must call it."""
    # The biases that have a ring in common share its hoppings.
    users: dict[tuple[float, ...], list[tuple[int, int]]] = {}
    for index, bias in enumerate(biases):
        for number, kinetic in enumerate(bias.rings(count)) if bias.volts else ():
            k = bias.wave_vector(kinetic, cell.layout.stack.lattice_constant)
            users.setdefault(tuple(k.round(9).tolist()), []).append((index, number))

    def on_a_ring(k: tuple[float, ...], group: Communicator) -> list[Reals]:
        tasks = [(biases[index], number) for index, number in users[k]]
        log.info("the current of %d biases at k = (%.3f, %.3f)", len(tasks), *k[:2])
        return _on_a_ring(cell, np.array(k), tasks, count, store, group)

    sums = np.zeros((len(biases), 2))
    worst = np.zeros(2)
    for tasks, answers in zip(users.values(), in_groups(on_a_ring, list(users), comm), strict=True):
        for (index, _), answer in zip(tasks, answers, strict=True):
            sums[index] += answer[:2]
            worst = np.maximum(worst, answer[2:])
    # A straight line's error falls fourfold when its step is halved.
    errors = np.abs(sums[:, 0] - sums[:, 1]) / (3 if count >= 3 else np.nan)
    return Currents(sums[:, 0], errors, *worst.tolist())


def _on_a_ring(
    cell: Cell,
    k: Reals,
    tasks: Sequence[tuple[Bias, int]],
    count: int,
    store: ArrayStore,
    comm: Communicator,
) -> list[Reals]:
    """Each task is a bias, with the number that this ring has there.

    Its answer has the ring's two shares of the current, the lost current, and the levels' error.
    """
    names = [short_name("current", [bias.volts, number]) for bias, number in tasks]
    kept = comm.on_root(lambda: [store.recall_arrays(name) for name in names])
    answers = {n: arrays["answer"] for n, arrays in enumerate(kept) if arrays}
    if missing := [n for n in range(len(tasks)) if n not in answers]:
        windows = np.array([bias.window(bias.rings(count)[number]) for bias, number in tasks])
        hoppings = cell.hoppings(k, np.array([windows.min(), windows.max()]), comm)
        leads = leads_of(hoppings)

        def work(n: int) -> Reals:
            bias, number = tasks[n]
            chain = OpenChain(hoppings, leads, bias.potential)
            scan = Scan(lambda energies: list(map(chain.at, energies)), cell.layout.physics.spins)
            shares = bias.ring_currents(scan, bias.rings(count), number)
            answer = np.array([*shares, scan.lost_current, hoppings.error])
            store.keep_arrays(names[n], {"answer": answer})
            return answer

        answers |= zip(missing, scheduled_map(work, missing, comm), strict=True)
    return [answers[n] for n in range(len(tasks))]
