"""`[charge]` in a run: the valence density from the mesh, and that of single states."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from pepm.arrays import Reals
from pepm.documents import Table
from pepm.errors import InputError, located
from pepm.input_types import Level, Where
from pepm.observables.annotations import Summed
from pepm.observables.base import Footprint, Kind, Need, Observable, Outcome, Requirements
from pepm.observables.charge.density import Charge
from pepm.observables.charge.report import cut_columns, draw_cuts
from pepm.observables.kpoint import KPointStates
from pepm.observables.solved import SolvedPoints
from pepm.records.plain import with_nulls
from pepm.records.record import Record
from pepm.solvers.sampler import states_or_nan
from pepm.solvers.states import Request
from pepm.states.grid_density import grid_shape, summed_density, symmetrised
from pepm.states.levels import level_index, level_name, level_number
from pepm.states.partners import whole_levels, with_all_partners
from pepm.structure.kpoints import point_of


class ChargeInput(Table):
    """The keys of `[charge]`."""

    valence_density: bool | None = None
    states: list[Level] = Field(default_factory=list, max_length=64)
    k: Where = None

    @property
    def of_all_valence(self) -> bool:
        """Whether the valence density is wanted. By default it is, unless states are named."""
        return not self.states if self.valence_density is None else self.valence_density

    @model_validator(mode="after")
    def _some_density(self) -> Self:
        if not self.states and (self.k is not None or not self.of_all_valence):
            raise ValueError('name the states whose densities you want, as in states = ["c1"]')
        return self


@dataclass(frozen=True)
class ChargePart:
    """What the valence density takes from one k-point."""

    charge: Annotated[Reals, Summed]  # electrons in each Å³


class ChargeObservable(Observable[ChargeInput, Charge]):
    """Densities in 1/Å³ on a grid over the cell: `valence[i, j, l]` and `states[level, i, j, l]`.

    Its method `cut(points)` gives the density at any Cartesian points. Ask for it with `[charge]`,
    or `charge=True`.
    """

    name = "charge"
    Input = ChargeInput
    Part = ChargePart
    Result = Charge
    unfit = (Kind.TIGHT_BINDING, Kind.SINGLE_WELL)
    plots = {"charge": draw_cuts}
    columns = {"charge": cut_columns}
    has_cuts = True

    @classmethod
    def requirements(cls, table: ChargeInput, is_patch: bool) -> Requirements:
        """Only the valence density needs a mesh."""
        needs = Need.MESH | Need.ALL_VALENCE | Need.GAP if table.of_all_valence else Need.NOTHING
        return Requirements(needs, dict.fromkeys(cls.unfit, cls.name), (table.k,))

    @property
    def _numbers(self) -> list[int]:
        """The states that were named: −1 for v1, and 1 for c1."""
        return list(map(level_number, self.table.states))

    def check(self) -> None:
        """The k-point and the named states must exist."""
        if self.table.of_all_valence and self.system.is_patch:
            raise InputError(
                "charge: the valence density needs the whole zone. Remove kpoints.extent, or name "
                "charge.states."
            )
        with located("charge.k"):
            point_of(self.table.k, self.system.structure)
        valence, conduction = self.system.most_bands
        if not all(-valence <= number <= conduction for number in self._numbers):
            raise InputError(
                f"charge.states: this cell has v{valence} to c{conduction}. Name one of those."
            )

    def footprint(self, valence: int, conduction: int) -> Footprint:
        """Each density is one grid, and its symmetrising takes a dozen."""
        grids = len(self.table.states) + self.table.of_all_valence
        size = 8.0 * math.prod(grid_shape(self.system.structure, self.system.sphere))
        return Footprint(grids * size, 0, self.table.of_all_valence * size, 12 * grids * size)

    def measure(self, point: KPointStates) -> ChargePart | None:
        """The density of all valence states at this k, if that is wanted."""
        if not self.table.of_all_valence:
            return None
        return ChargePart(point.grid_density(slice(point.filled)) * 2 / self.system.physics.spins)

    def assemble(self, solved: SolvedPoints) -> Outcome[Charge]:
        """Symmetrise the valence density, and solve for any named states."""
        system = self.system
        valence = None
        if self.table.of_all_valence:
            valence = symmetrised(solved.total(ChargePart).charge, system.the_mesh.symmetry)
        states = np.zeros((0, *grid_shape(system.structure, system.sphere)))
        failures: tuple[str, ...] = ()
        if self.table.states:
            k = point_of(self.table.k, system.structure)
            [(states, failures)] = solved.pools.map(partial(self._of_the_states, solved), [k])
        cell = system.structure.cell * system.stack.lattice_constant
        return Outcome(
            Charge(cell, valence, np.array(self._numbers, int), states), failures=failures
        )

    def _of_the_states(self, solved: SolvedPoints, k: Reals) -> tuple[Reals, tuple[str, ...]]:
        """Solve at k for the density of each named level. It also returns any failures."""
        hamiltonian = solved.model.at(k)
        numbers = self._numbers
        asked = Request(-min(0, *numbers), max(0, *numbers), self.system.request.tolerance)
        solve = partial(states_or_nan, hamiltonian, method=solved.method)
        states, filled = with_all_partners(hamiltonian, solve, asked)
        places = [filled + level_index(name) for name in self.table.states]
        levels = [states[whole_levels(states.energies, slice(n, n + 1))] for n in places]
        means = [summed_density(hamiltonian, x.vectors) / len(x.energies) for x in levels]
        return np.array(means), states.failures

    @classmethod
    def summarise(cls, result: Charge | None, record: Record) -> dict[str, Any]:
        """The grid, the names of the states, and the number of valence electrons."""
        if result is None:
            return {"charge": None}
        mean = np.nan if result.valence is None else result.valence.mean()
        entries = {
            "grid": list(result.states.shape[1:]),
            "states": [level_name(number) for number in result.levels],
            "valence_electrons": with_nulls(mean * abs(np.linalg.det(record.cell))),
        }
        return {"charge": entries}

    @classmethod
    def lines(cls, summary: Mapping[str, Any]) -> list[str]:
        """One line, which names the densities and their grid."""
        charge = summary["charge"]
        names = list(charge["states"])
        if electrons := charge["valence_electrons"]:
            names.insert(0, f"{electrons:.6f} valence electrons")
        grid = " × ".join(map(str, charge["grid"]))
        return [f"Charge             {', '.join(names)}; grid {grid}"]
