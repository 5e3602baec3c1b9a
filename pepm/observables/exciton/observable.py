"""`[exciton]` in a run. It solves the k-points that it needs by itself."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from pepm.arrays import Reals
from pepm.documents import Table
from pepm.electrostatics.grid import NodeGrid
from pepm.errors import ConvergenceError, InputError
from pepm.excitons.plan import FAR_SHARE, TOLERANCE_EV, ExcitonPlan, far_apart, plan_exciton
from pepm.excitons.spectrum import PairSpectrum
from pepm.excitons.stack_bands import PairBuilder, StackPairs
from pepm.hamiltonian.stack_model import StackModel
from pepm.input_types import Whole
from pepm.observables.base import Footprint, Kind, Need, Observable, Outcome
from pepm.observables.exciton.report import (
    OF_A_LINE,
    Excitons,
    draw_edge,
    edge_columns,
    exciton_lines,
    line_columns,
)
from pepm.observables.optics.dielectric import absorption_per_cm
from pepm.observables.polarisations import AXES
from pepm.observables.solved import SolvedPoints
from pepm.records.plain import plain_fields
from pepm.records.record import Record
from pepm.solvers.reduced.kept import KeptSolver
from pepm.solvers.states import Request
from pepm.structure.stack import Stack
from pepm.system import System
from pepm.units import COULOMB_EV_ANGSTROM, KINETIC_EV_ANGSTROM2

BARRIERS = (24, 72, 216)  # monolayers on each side of a single well, until its states fit
AT_THE_ENDS = 2e-3  # the most weight that they may have in the outer quarter of those
LIKE_KPOINTS = 20  # an exciton usually takes as long as so many k-points
CLEAR_BINDINGS = 2.5  # the subbands that are left out must lie so many bindings above the gap
MOST_CARRIERS = 0.03  # within the area of an exciton


class ExcitonInput(Table):
    """The keys of `[exciton]`."""

    continuum_ev: float = Field(default=0.05, ge=0.005, le=0.15)
    smearing_ev: float = Field(default=0.002, ge=2e-4, le=0.03)
    background_index: float | None = Field(default=None, ge=1, le=20)
    electron_subbands: Whole | None = Field(default=None, ge=1, le=16)
    hole_subbands: Whole | None = Field(default=None, ge=1, le=24)


class ExcitonObservable(Observable[ExcitonInput, Excitons]):
    """The exciton lines: `energy_ev[n]`, `binding_ev[n]`, and the strengths `te[n]` and `tm[n]`.

    It also has the absorption edge, as `absorption_per_cm[m, polarisation]` at `photon_ev[m]`. Ask
    for it with `[exciton]`, or `exciton=True`.
    """

    name = "exciton"
    result_name = "excitons"
    Input = ExcitonInput
    Result = Excitons
    needs = Need.PLANE_WAVES
    unfit = (Kind.SUPERCELL, Kind.TIGHT_BINDING)
    plots = {"exciton-absorption": draw_edge}
    columns = {"excitons": line_columns, "exciton-absorption": edge_columns}

    def check(self) -> None:
        """Every material needs a permittivity, and the levels must be smooth in k."""
        self.system.permittivities(self.system.stack)
        if self.system.physics.has_sharp_cutoff:
            raise InputError(
                "exciton: this set's sharp cutoff makes its levels jump by as much as an exciton "
                "is bound. Take a default set."
            )

    @property
    def own_kpoints(self) -> int:
        """Its exact solves, and the work on its basis."""
        return LIKE_KPOINTS

    def footprint(self, valence: int, conduction: int) -> Footprint:
        """A basis of about 250 vectors, and the Coulomb matrices."""
        rows = self.system.rows_with_barriers(BARRIERS[0])
        return Footprint(2e4, kept_bytes=8 * 250 * 3 * rows + 1e8, own_bytes=8 * 150 * rows)

    def assemble(self, solved: SolvedPoints) -> Outcome[Excitons]:
        """Find the subbands and their dispersions, and then the pair's levels."""
        try:
            stack, plan, pairs = self._pairs(solved)
        except ConvergenceError as error:
            return Outcome(failures=[f"exciton: {str(error).rstrip('.')}"])
        shift = self._shift(solved)
        excitons = solved.pools.everyone.on_root(lambda: self._excitons(stack, plan, pairs, shift))
        return Outcome(excitons, failures=self._doubts(plan, excitons))

    def _shift(self, solved: SolvedPoints) -> float:
        """What a period that is not whole adds to the gap of the nearer whole one, in eV."""
        system = self.system
        if not system.further:
            return 0.0

        def gap(whole: System) -> float:
            model = StackModel(whole.stack, system.physics, whole.potential, solved.pools.own)
            solver = KeptSolver(model, solved.method, solved.store, ["gap", whole.stack.monolayers])
            return float(np.ptp(solver(np.zeros(3), Request(1, 1, TOLERANCE_EV)).energies))

        nearer, further = solved.pools.map(gap, [system, system.further])
        return system.further_weight * (further - nearer)

    def _pairs(self, solved: SolvedPoints) -> tuple[Stack, ExcitonPlan, StackPairs]:
        system = self.system
        table = self.table
        for monolayers in BARRIERS:
            well = system.well and system.well.widened(monolayers)
            stack = well.stack if well else system.stack
            potential = well.potential if well else system.potential
            model = StackModel(stack, system.physics, potential, solved.pools.own)
            solver = KeptSolver(model, solved.method, solved.store, ["exciton", monolayers])
            plan = plan_exciton(
                solver,
                solved.pools,
                is_well=bool(well),
                permittivity=float(system.permittivities(stack).mean()),
                span=table.continuum_ev,
                resolution=1.5 * table.smearing_ev,
                asked={-1: table.hole_subbands, 1: table.electron_subbands},
            )
            if not well or _fits(plan.densities, stack):
                return stack, plan, PairBuilder(plan, solver, solved.pools).build()
        raise ConvergenceError("this well does not bind both an electron and a hole")

    def _excitons(
        self, stack: Stack, plan: ExcitonPlan, pairs: StackPairs, shift: float
    ) -> Excitons:
        """`shift` is added to every energy."""
        system = self.system
        table = self.table
        grid = NodeGrid(stack)
        weights = plan.densities.sum(axis=0).reshape(grid.count, -1).sum(axis=1)
        inverse = grid.over_elements(1 / system.permittivities(stack))
        permittivity = 1 / float(np.average(inverse, weights=weights))
        optical = grid.over_elements(system.permittivities(stack, "optical"))
        index = table.background_index or float(np.average(optical, weights=weights)) ** 0.5

        span = min(table.continuum_ev, plan.next_heights, plan.next_subbands)
        span = max(span, 2 * table.smearing_ev)
        spectrum = PairSpectrum(pairs, permittivity, AXES, span, table.smearing_ev)
        lines = spectrum.lines()
        step = table.smearing_ev / 8
        first = lines[0].energy - 5 * table.smearing_ev
        photons = step * np.arange(np.floor(first / step), (spectrum.gap + span) / step)
        to_epsilon2 = (
            4 * np.pi**2 * COULOMB_EV_ANGSTROM / system.thickness / (photons + shift)[:, None]
        )
        bound, free = (
            absorption_per_cm(photons + shift, to_epsilon2 * each, np.array(index + 0j))
            for each in spectrum.strengths(photons, table.smearing_ev)
        )
        energies = np.array([line.energy for line in lines])
        strengths = np.array([line.strengths for line in lines])
        strengths *= 1e16 / (KINETIC_EV_ANGSTROM2 * energies[:, None])
        return Excitons(
            energy_ev=energies + shift,
            binding_ev=np.array([line.edge for line in lines]) - energies,
            te=strengths[:, :2].mean(axis=1),
            tm=strengths[:, 2],
            electron_subband=np.array([line.electron + 1 for line in lines]),
            hole_subband=np.array([line.hole + 1 for line in lines]),
            photon_ev=photons + shift,
            absorption_per_cm=bound,
            free_absorption_per_cm=free,
            permittivity=permittivity,
            background_index=index,
            subbands=np.array([plan.subbands[1], plan.subbands[-1]]),
            level_error_ev=pairs.level_error,
        )

    def _doubts(self, plan: ExcitonPlan, excitons: Excitons) -> list[str]:
        doubts = []
        if plan.next_subbands < CLEAR_BINDINGS * excitons.binding_ev[0]:
            doubts.append(
                f"exciton: subbands only {1e3 * plan.next_subbands:.1f} meV above the gap were "
                "left out. Give more electron_subbands and hole_subbands, or only one of many wells"
            )
        if state := self.system.equilibrium:
            carriers = float(state.electrons.sum() + state.holes.sum())
            if carriers * np.pi * plan.bohr_radius**2 > MOST_CARRIERS:
                doubts.append(
                    f"exciton: {1e16 * carriers:.1e} carriers in each cm² would screen it and "
                    "fill its states, and both are left out"
                )
        return doubts

    @classmethod
    def summarise(cls, result: Excitons | None, record: Record) -> dict[str, Any]:
        """`excitons` is a list of the lines, and `exciton_absorption` has all else."""
        if result is None:
            return {"excitons": None, "exciton_absorption": None}
        others = plain_fields(result)
        columns = [others.pop(name) for name in OF_A_LINE]
        lines = [dict(zip(OF_A_LINE, row, strict=True)) for row in zip(*columns, strict=True)]
        return {"excitons": lines, "exciton_absorption": others}

    @classmethod
    def lines(cls, summary: Mapping[str, Any]) -> list[str]:
        """A table of the lowest lines."""
        return exciton_lines(summary["excitons"])


def _fits(densities: Reals, stack: Stack) -> bool:
    """Whether a well's barriers hold its hole and electron, and keep their images away."""
    z = np.linspace(0, stack.period, densities.shape[1], endpoint=False)
    ends = stack.boundaries
    is_outer = (z < (3 * ends[0] + ends[1]) / 4) | (z > (3 * ends[-1] + ends[-2]) / 4)
    return densities[:, is_outer].sum() < AT_THE_ENDS and far_apart(densities) < FAR_SHARE
