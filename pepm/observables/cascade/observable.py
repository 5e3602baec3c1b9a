"""`[cascade]` in a run. It solves the k-points that it needs by itself."""

import logging
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np

from pepm.arrays import Reals
from pepm.electrostatics.dopants import DopantSites
from pepm.electrostatics.grid import NodeGrid
from pepm.errors import ConvergenceError, InputError
from pepm.hamiltonian.potentials import Sawtooth
from pepm.hamiltonian.stack_model import StackModel
from pepm.intersubband.ladder import Ladder, stark_ladder
from pepm.intersubband.minibands import TOLERANCE_EV, minibands
from pepm.observables.base import Footprint, Kind, Need, Observable, Outcome
from pepm.observables.cascade import report
from pepm.observables.cascade.report import Cascade
from pepm.observables.cascade.steady_state import CascadeInput, steady_cascade
from pepm.observables.scatterers import check_materials
from pepm.observables.solved import SolvedPoints
from pepm.parallel.pools import Pools
from pepm.records.record import Record
from pepm.solvers.reduced.kept import KeptSolver
from pepm.solvers.reduced.patch import exact_solves
from pepm.solvers.states import Request
from pepm.states.profile import band_edge_profile

PERIODS = (7, 15, 31)  # in the cell, until the states fit into it
MOST_AT_THE_ENDS = 1e-3  # of any state's weight
ABOVE_THE_BARRIERS_EV = 0.2  # the minibands reach so far, but for
ABOVE_X_EV = 0.05  # this far beyond the X(z) valleys, whose states are very many
BELOW_THE_LAST_EV = 0.05  # a level is kept only if it lies so far below the last miniband
MOST_BANDS = 80
USUAL_SHEET_PER_CM2 = 1e11
TERAHERTZ_EV = 0.03

log = logging.getLogger("pepm.progress")


class CascadeObservable(Observable[CascadeInput, Cascade]):
    """The ladder of one period: `levels_ev[i]`, `populations[i]` and `lifetimes_ps[i]`.

    It also has `gain_per_cm[n]` at `photon_ev[n]`, `peak_gain_ev`, and a table of transitions. Ask
    for it with `[cascade]`, or `cascade=True`.
    """

    name = "cascade"
    Input = CascadeInput
    Result = Cascade
    needs = Need.DOPANTS | Need.FIELD
    unfit = (Kind.SUPERCELL, Kind.TIGHT_BINDING, Kind.SINGLE_WELL)
    plots = {"cascade": report.draw_ladder, "gain": report.draw_gain}
    columns = {
        "cascade": report.level_columns,
        "cascade-transitions": report.transition_columns,
        "gain": report.gain_columns,
    }

    def check(self) -> None:
        """The electrons must come from the donors or from this table, and not from both."""
        check_materials(self.name, self.system)
        is_doped = any(layer.dopants for layer in self.system.stack.layers)
        if is_doped and self.table.sheet_density_per_cm2:
            raise InputError(
                "cascade.sheet_density_per_cm2: the layers are doped already. Remove it."
            )
        if is_doped and self._doped_per_cm2 <= 0:
            raise InputError("cascade: this is for electrons. Give more donors than acceptors.")

    @cached_property
    def _doped_per_cm2(self) -> float:
        donors, acceptors = DopantSites(NodeGrid(self.system.stack)).amounts.sum(axis=1)
        return 1e16 * float(donors - acceptors)

    @property
    def own_kpoints(self) -> int:
        """Seven solves of many states, which count as 15 of the usual size."""
        return 15

    def footprint(self, valence: int, conduction: int) -> Footprint:
        """About 25 minibands at seven k_z, as vectors and along z."""
        rows = self.system.rows_with_barriers(0)
        return Footprint(
            1e5 + 1e3 * self.system.stack.monolayers,
            kept_bytes=8 * 25 * 7 * 9 * rows,
            own_bytes=8 * 50 * 7 * rows,
        )

    @property
    def _field(self) -> Sawtooth:
        assert self.system.field
        return self.system.field

    def assemble(self, solved: SolvedPoints) -> Outcome[Cascade]:
        """Find the ladder, and then its rates, its populations and its gain."""
        system = self.system
        comm = solved.pools.everyone
        edges = comm.on_root(lambda: band_edge_profile(system.stack, system.physics))
        try:
            ladder = self._ladder(solved, edges)
        except ConvergenceError as error:
            return Outcome(failures=[f"cascade: {error}"])
        sheet = self.table.sheet_density_per_cm2 or self._doped_per_cm2 or USUAL_SHEET_PER_CM2
        cascade = comm.on_root(
            lambda: steady_cascade(ladder.subbands, self.table, system, edges[..., 1], sheet)
        )
        warnings, failures = [], []
        if not (self._doped_per_cm2 or self.table.sheet_density_per_cm2):
            warnings.append(
                f"no layer is doped, so the gain is that of {USUAL_SHEET_PER_CM2:.0e} electrons in "
                "each cm². Give cascade.sheet_density_per_cm2."
            )
        if np.isnan(cascade.peak_gain_ev):
            warnings.append("this cascade has no gain in this field. Check the field's sign too.")
        if cascade.peak_gain_ev < TERAHERTZ_EV:
            warnings.append(
                "this gain lies in the terahertz, where rate equations leave out what matters "
                "most. Its peak was up to 83% too low in measured lasers; trust the levels alone."
            )
        if ladder.at_the_ends > MOST_AT_THE_ENDS:
            failures.append(
                "cascade: some states reach through all periods that were solved. Give a stronger "
                "field, or more cascade.solved_periods"
            )
        return Outcome(cascade, warnings, failures)

    def _ladder(self, solved: SolvedPoints, edges: Reals) -> Ladder:
        system = self.system
        pools = solved.pools
        model = StackModel(system.stack, system.physics, None, pools.own)
        solver = KeptSolver(model, solved.method, solved.store, "cascade")
        top = float(edges[..., 1].max())
        ceiling = min(top + ABOVE_THE_BARRIERS_EV, edges[..., 2].min() + ABOVE_X_EV)
        count = self._band_count(solver, ceiling, pools)
        own = self.table.solved_periods
        for periods in [own | 1] if own else PERIODS:
            log.info("solving %d minibands for a cell of %d periods", count, periods)
            bands = minibands(solver, count, periods, pools)
            highest = min(top, bands.energies[:, -1].min() - BELOW_THE_LAST_EV)
            field = self._field.field_kv_per_cm
            ladder = pools.everyone.on_root(
                partial(stark_ladder, bands, system.stack, field, highest)
            )
            if ladder.at_the_ends <= MOST_AT_THE_ENDS:
                break
        if not len(ladder.subbands.energies):
            raise ConvergenceError("this period has no state of Γ below its barriers")
        return ladder

    def _band_count(self, solver: KeptSolver, ceiling: float, pools: Pools) -> int:
        """The minibands up to this energy, and one more."""
        stack = self.system.stack
        spins = self.system.physics.spins
        most = min(MOST_BANDS, 4 * stack.monolayers)
        count = min(most, 2 + stack.monolayers // 7)
        while True:
            [found] = exact_solves(
                solver, [np.zeros(3)], Request(0, spins * count, TOLERANCE_EV), pools
            )
            needed = int((found.energies[::spins] < ceiling).sum()) + 1
            if needed <= count or count == most:
                return max(min(needed, count), 2)
            count = min(most, count + max(2, count // 2))

    @classmethod
    def summarise(cls, result: Cascade | None, record: Record) -> dict[str, Any]:
        """Its fields without the densities, and with `transitions` as a list."""
        return {"cascade": result and report.cascade_summary(result)}

    @classmethod
    def lines(cls, summary: Mapping[str, Any]) -> list[str]:
        """The current, the gain's peak, the levels, and the transitions with most gain."""
        return report.cascade_lines(summary["cascade"])
