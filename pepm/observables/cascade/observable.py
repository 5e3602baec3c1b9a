"""`[cascade]` in a run. It solves the k-points that it needs by itself."""

import logging
from collections.abc import Mapping
from functools import cached_property, partial
from typing import Any

import numpy as np
from pydantic import Field

from pepm.arrays import Reals
from pepm.electrostatics.dopants import DopantSites
from pepm.electrostatics.grid import NodeGrid
from pepm.errors import ConvergenceError, InputError
from pepm.hamiltonian.potentials import Sawtooth
from pepm.hamiltonian.stack_model import StackModel
from pepm.input_types import Whole
from pepm.intersubband.gain import emission_strengths, steady_populations
from pepm.intersubband.ladder import Ladder, stark_ladder
from pepm.intersubband.minibands import TOLERANCE_EV, minibands
from pepm.intersubband.rates import roughness_widths, scattering_rates
from pepm.intersubband.subbands import ConfinedSubbands
from pepm.observables.base import Footprint, Kind, Need, Observable, Outcome
from pepm.observables.cascade import report
from pepm.observables.cascade.report import Cascade
from pepm.observables.optics.dielectric import absorption_per_cm
from pepm.observables.scatterers import ScatteringInput, check_materials, scatterers_of
from pepm.observables.solved import SolvedPoints
from pepm.parallel.pools import Pools
from pepm.records.record import Record
from pepm.solvers.reduced.kept import KeptSolver
from pepm.solvers.reduced.patch import exact_solves
from pepm.solvers.states import Request
from pepm.states.profile import band_edge_profile
from pepm.units import COULOMB_EV_ANGSTROM, ELEMENTARY_COULOMB, HBAR_EV_PS, KINETIC_EV_ANGSTROM2

PERIODS = (7, 15, 31)  # in the cell, until the states fit into it
MOST_AT_THE_ENDS = 1e-3  # of any state's weight
ABOVE_THE_BARRIERS_EV = 0.2  # the minibands reach so far, but for
ABOVE_X_EV = 0.05  # this far beyond the X(z) valleys, whose states are very many
BELOW_THE_LAST_EV = 0.05  # a level is kept only if it lies so far below the last miniband
MOST_BANDS = 80
USUAL_SHEET_PER_CM2 = 1e11
PHOTONS = 1200
WEAKEST = 1e-3  # the oscillator strength of a transition in the table

log = logging.getLogger("pepm.progress")


class CascadeInput(ScatteringInput):
    """The keys of `[cascade]`."""

    sheet_density_per_cm2: float | None = Field(default=None, ge=1e5, le=2e14)
    linewidth_ev: float | None = Field(default=None, ge=1e-4, le=0.2)
    solved_periods: Whole | None = Field(default=None, ge=3, le=61)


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
        """Seven solves, each of several times the usual states."""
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
        cascade = comm.on_root(lambda: self._cascade(ladder.subbands, edges[..., 1]))
        warnings, failures = [], []
        if not (self._doped_per_cm2 or self.table.sheet_density_per_cm2):
            warnings.append(
                f"no layer is doped, so the gain is that of {USUAL_SHEET_PER_CM2:.0e} electrons in "
                "each cm². Give cascade.sheet_density_per_cm2."
            )
        if np.isnan(cascade.peak_gain_ev):
            warnings.append("this cascade has no gain in this field. Check the field's sign too.")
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

    def _cascade(self, subbands: ConfinedSubbands, edges: Reals) -> Cascade:
        system = self.system
        table = self.table
        stack = system.stack
        scatterers = scatterers_of(table, system, stack, edges)
        rates = scattering_rates(subbands, scatterers)
        populations = steady_populations(rates.total.sum(axis=0))
        sheet = table.sheet_density_per_cm2 or self._doped_per_cm2 or USUAL_SHEET_PER_CM2
        per_area = 1e-16 * sheet * populations
        leaving = rates.out_of_each
        widths = HBAR_EV_PS * (leaving[:, None] + leaving) + roughness_widths(subbands, scatterers)
        widths = (
            np.full(widths.shape, table.linewidth_ev) if table.linewidth_ev else widths.clip(1e-4)
        )

        index = np.array(
            NodeGrid(stack).over_elements(system.permittivities(stack, "optical")).mean() ** 0.5
            + 0j
        )
        photons = 1.2 * abs(subbands.drop) * np.arange(1, PHOTONS + 1) / PHOTONS
        emitted = emission_strengths(
            subbands, per_area, widths, scatterers.electron_thermal, photons
        )
        gain = absorption_per_cm(photons, (emitted / photons)[:, None], index)[:, 0]
        has_gain = gain.max() > 0

        dipoles = np.abs(subbands.dipoles)
        strengths = subbands.falls * dipoles**2 / KINETIC_EV_ANGSTROM2
        shift, upper, lower = lines = np.nonzero(strengths > WEAKEST)
        energies = subbands.falls[lines]
        peaks = 8 * np.pi * COULOMB_EV_ANGSTROM * (per_area[upper] - per_area[lower]) / stack.period
        peaks *= dipoles[lines] ** 2 / widths[lines]
        onward = np.einsum("s,sij,i->", subbands.shifts, rates.total, populations)
        return Cascade(
            levels_ev=subbands.energies,
            centres=subbands.densities @ (subbands.step * subbands.nodes),
            masses=subbands.masses,
            populations=populations,
            lifetimes_ps=rates.lifetimes,
            rates_per_ps=rates.total,
            z=subbands.step * subbands.nodes,
            densities=subbands.densities / subbands.step,
            drop_ev=subbands.drop,
            sheet_density_per_cm2=sheet,
            current_a_per_cm2=-1e12 * ELEMENTARY_COULOMB * sheet * onward * np.sign(subbands.drop),
            photon_ev=photons,
            gain_per_cm=gain,
            peak_gain_ev=photons[gain.argmax()] if has_gain else np.nan,
            peak_gain_per_cm=gain.max() if has_gain else np.nan,
            transition_upper=upper + 1,
            transition_lower=lower + 1,
            transition_periods=subbands.shifts[shift],
            transition_energy_ev=energies,
            transition_dipole=dipoles[lines],
            transition_oscillator_strength=strengths[lines],
            transition_width_ev=widths[lines],
            transition_rate_per_ps=rates.total[lines],
            transition_peak_gain_per_cm=absorption_per_cm(energies, peaks[:, None], index)[:, 0],
        )

    @classmethod
    def summarise(cls, result: Cascade | None, record: Record) -> dict[str, Any]:
        """Its fields without the densities, and with `transitions` as a list."""
        return {"cascade": result and report.cascade_summary(result)}

    @classmethod
    def lines(cls, summary: Mapping[str, Any]) -> list[str]:
        """The current, the gain's peak, the levels, and the transitions with most gain."""
        return report.cascade_lines(summary["cascade"])
