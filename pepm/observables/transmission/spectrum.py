"""T(E) at one k∥, with the energies shared among ranks and kept in the checkpoint."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from pepm.arrays import Reals
from pepm.parallel.communicator import Communicator
from pepm.solvers.reduced.kept import ArrayStore, short_name
from pepm.transport.cell import Cell
from pepm.transport.chain import OpenChain, Passage, leads_of
from pepm.transport.scan import Resonance, Scan
from pepm.transport.sharing import shared_map

BATCH = 512  # energies in one part of the checkpoint
EDGE_STEP_EV = 1e-5


@dataclass(frozen=True)
class EnergyScan:
    """What is found at one k∥."""

    passages: list[Passage]  # at the energies that were asked for
    fine_energies: Reals  # those, and all that the resonances called for
    fine_totals: Reals
    resonances: list[Resonance]
    peaks: list[float]  # the greatest T of each
    lost_current: float
    level_error: float


def spectrum_at(
    cell: Cell, k: Reals, energies: Reals, is_refined: bool, store: ArrayStore, comm: Communicator
) -> EnergyScan:
    """Solve these energies, and seek any resonances between them. All ranks must call it."""
    solver = _KeptChain(cell, k, energies[[0, -1]], store, comm)
    scan = Scan(solver.passages, cell.layout.physics.spins)
    passages = scan.at(energies)
    resonances = []
    if is_refined:
        scan.refine(EDGE_STEP_EV)
        resonances = scan.resonances()
    peaks = scan.highest_within(resonances)
    return EnergyScan(
        passages,
        scan.energies,
        scan.transmissions,
        resonances,
        peaks,
        scan.lost_current,
        solver.level_error,
    )


class _KeptChain:
    """It solves the energies that the checkpoint lacks. If it has all, nothing is set up."""

    def __init__(
        self, cell: Cell, k: Reals, ends: Reals, store: ArrayStore, comm: Communicator
    ) -> None:
        self._cell = cell
        self._k = k
        self._ends = ends
        self._store = store
        self._comm = comm
        self.level_error = 0.0

    @cached_property
    def _chain(self) -> OpenChain:
        potential = self._cell.layout.potential
        window = self._ends - [potential.values.max(), potential.values.min()]
        hoppings = self._cell.hoppings(self._k, window, self._comm)
        self.level_error = hoppings.error
        return OpenChain(hoppings, leads_of(hoppings), potential)

    def passages(self, energies: Sequence[float]) -> list[Passage]:
        starts = range(0, len(energies), BATCH)
        return [each for first in starts for each in self._batch(energies[first : first + BATCH])]

    def _batch(self, energies: Sequence[float]) -> list[Passage]:
        name = short_name("passages", [self._k.tolist(), list(energies)])
        if arrays := self._comm.on_root(lambda: self._store.recall_arrays(name)):
            self.level_error = float(arrays["level_error"])
            return _from_arrays(arrays)
        passages = shared_map(self._chain.at, energies, self._comm)
        arrays = _as_arrays(passages) | {"level_error": self.level_error}
        self._comm.on_root(lambda: self._store.keep_arrays(name, arrays))
        return passages


def _as_arrays(passages: Sequence[Passage]) -> dict[str, Any]:
    rows = [np.vstack([x.incoming, x.outgoing, x.probabilities]).ravel() for x in passages]
    return {
        "channels": np.array([(x.first_channels, len(x.incoming)) for x in passages]),
        "states": np.array([x.states for x in passages]),
        "rows": np.concatenate(rows),
    }


def _from_arrays(arrays: dict[str, Any]) -> list[Passage]:
    firsts, counts = arrays["channels"].T
    parts = np.split(arrays["rows"], np.cumsum(counts * (counts + 2))[:-1])
    tables = [part.reshape(count + 2, count) for part, count in zip(parts, counts, strict=True)]
    return [
        Passage(table[2:], table[0], table[1], int(first), float(states))
        for table, first, states in zip(tables, firsts, arrays["states"], strict=True)
    ]
