"""`[poisson]` in a run. It is solved first, so every other observable sees its potential."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pydantic import Field

from pepm.arrays import Reals
from pepm.documents import Table
from pepm.electrostatics.bulk_valleys import Carrier, bulk_valleys
from pepm.electrostatics.equilibrium import Equilibrium
from pepm.electrostatics.loop import PoissonLoop
from pepm.electrostatics.problem import ChargeProblem
from pepm.errors import InputError
from pepm.hamiltonian.stack_model import StackModel
from pepm.input_types import Whole
from pepm.observables.base import Footprint, Kind, Need, Observable, Outcome
from pepm.observables.poisson.report import Poisson, draw_poisson, poisson_columns, poisson_lines
from pepm.observables.solved import SolvedPoints
from pepm.parallel.pools import Pools
from pepm.solvers.reduced.kept import ArrayStore
from pepm.structure.stack import Stack
from pepm.structure.strain import bulk_in
from pepm.system import System
from pepm.units import thermal_energy

BARRIER_MONOLAYERS = 32  # of a single well, on each side
LIKE_KPOINTS = 15  # a loop usually takes as long as so many k-points


class PoissonInput(Table):
    """The keys of `[poisson]`."""

    exchange_correlation: bool = False
    tolerance_ev: float = Field(default=5e-4, ge=5e-5, le=1e-2)
    max_iterations: Whole = Field(default=60, ge=1, le=1000)
    max_subbands: Whole = Field(default=32, ge=2, le=256)


class PoissonObservable(Observable[PoissonInput, Poisson]):
    """The self-consistent state: `fermi_ev`, and `potential_ev[n]` at the heights `z[n]`.

    It also has the electrons, holes and ionised dopants, as profiles such as `electrons_per_cm3[n]`
    and as sums such as `electrons_per_cm2`. Ask for it with `[poisson]`, or `poisson=True`.
    """

    name = "poisson"
    Input = PoissonInput
    Result = Poisson
    needs = Need.DOPANTS | Need.BENT_BANDS | Need.POLAR_AXIS | Need.PLANE_WAVES
    unfit = (Kind.UNLAYERED_CELL, Kind.TIGHT_BINDING)
    plots = {"poisson": draw_poisson}
    columns = {"poisson": poisson_columns}

    def check(self) -> None:
        """Every material needs a permittivity, and the levels must be smooth in k."""
        self.system.permittivities(self.system.stack)
        if self.system.physics.has_sharp_cutoff and self.table.tolerance_ev < 5e-3:
            raise InputError(
                "poisson.tolerance_ev: this set's sharp cutoff makes its levels jump by some meV. "
                "Give 0.005 or more, or take a default set."
            )

    @property
    def own_kpoints(self) -> int:
        """Its exact solves, and the work on its bases."""
        return LIKE_KPOINTS

    def footprint(self, valence: int, conduction: int) -> Footprint:
        """A basis has about 150 vectors, and takes four times its own size while it is sampled."""
        rows = self.system.rows_with_barriers(BARRIER_MONOLAYERS)
        monolayers = self.system.stack.monolayers
        return Footprint(
            8.0 * 8 * monolayers, kept_bytes=8 * 150 * 5 * rows, own_bytes=8 * 120 * rows
        )

    def settle(self, method: str, pools: Pools, store: ArrayStore) -> Equilibrium:
        """Run the loop, unless the checkpoint has its outcome."""
        comm = pools.everyone
        if kept := comm.on_root(lambda: store.recall_arrays("equilibrium")):
            return Equilibrium(**{name: x if x.ndim else x.item() for name, x in kept.items()})
        system = self.system
        found = PoissonLoop(self._problem(system, pools), method, pools, store).solve()
        if system.further:
            further = PoissonLoop(
                self._problem(system.further, pools), method, pools, store
            ).solve()
            found = found.towards(further, system.further_weight)
        comm.on_root(lambda: store.keep_arrays("equilibrium", vars(found)))
        return found

    def _problem(self, system: System, pools: Pools) -> ChargeProblem:
        well = system.well and system.well.widened(BARRIER_MONOLAYERS)
        stack = well.stack if well else system.stack
        field = well or system.field
        return ChargeProblem(
            stack=stack,
            physics=system.physics,
            is_well=bool(well),
            applied=well.potential if well else system.field,
            field_kv_per_cm=field.field_kv_per_cm if field else 0.0,
            thermal=thermal_energy(system.temperature_k),
            permittivity=system.permittivities(stack),
            valleys=self._valleys(stack, pools),
            has_exchange=self.table.exchange_correlation,
            tolerance=self.table.tolerance_ev,
            most_iterations=self.table.max_iterations,
            most_bands=system.physics.spins * min(self.table.max_subbands, 4 * stack.monolayers),
        )

    def _valleys(self, stack: Stack, pools: Pools) -> Reals:
        physics = self.system.physics
        materials = stack.layering.materials
        crystals = [StackModel(bulk_in(stack, x, physics.parameters), physics) for x in materials]
        found = dict(zip(materials, pools.map(bulk_valleys, crystals), strict=True))
        return np.array([[found[face] for face in layer.faces] for layer in stack.layers])

    def assemble(self, solved: SolvedPoints) -> Outcome[Poisson]:
        """Give the state that `settle` found, on the run's own z."""
        state = self.system.equilibrium
        assert state
        amounts = state.electrons, state.holes, state.donors, state.acceptors
        names = "electrons", "holes", "ionised_donors", "ionised_acceptors"
        densities: dict[str, Any] = {}
        for name, on_nodes in zip(names, amounts, strict=True):
            densities[f"{name}_per_cm3"] = 1e24 * on_nodes / state.step
            densities[f"{name}_per_cm2"] = 1e16 * float(on_nodes.sum())
        by_carrier = dict(zip(Carrier, state.by_carrier, strict=True))
        others = (
            by_carrier[Carrier.X_ELECTRONS],
            by_carrier[Carrier.L_ELECTRONS] + by_carrier[Carrier.OTHER_L_ELECTRONS],
        )
        shares = np.array(others) / max(state.electrons.sum(), sum(others), 1e-300)
        poisson = Poisson(
            fermi_ev=state.fermi,
            z=state.z + solved.model.stack.boundaries[1] * bool(self.system.well),
            potential_ev=state.electrostatic,
            exchange_correlation_ev=state.exchange,
            valley_shares=np.append(1 - shares.sum(), shares),
            semiclassical_share=state.semiclassical_share,
            iterations=state.iterations,
            kpoints=state.kpoints,
            level_error_ev=state.level_error,
            **densities,
        )
        notes = ["the potential and the Fermi level are those of the stack with virtual alloys."]
        failures = [f"poisson: {failure}" for failure in state.failures.splitlines()]
        return Outcome(poisson, notes if self.system.prepared else [], failures)

    @classmethod
    def lines(cls, summary: Mapping[str, Any]) -> list[str]:
        """The Fermi level, the bending, and the sheet densities."""
        return poisson_lines(summary["poisson"])
