"""`[scattering]`: the rates between the electron subbands of a well."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from pepm.arrays import Reals
from pepm.errors import ConvergenceError, InputError
from pepm.intersubband.minibands import Minibands, minibands
from pepm.intersubband.rates import scattering_rates
from pepm.intersubband.subbands import ConfinedSubbands, products_on_nodes
from pepm.observables.annotations import Energies, Ratios, Units
from pepm.observables.base import Kind, Need, Observable, Outcome
from pepm.observables.scatterers import ScatteringInput, check_materials, scatterers_of
from pepm.observables.solved import SolvedPoints
from pepm.records.columns import Columns
from pepm.records.record import Record
from pepm.records.view import View
from pepm.solvers.reduced.kept import KeptSolver
from pepm.states.profile import band_edge_profile
from pepm.structure.stack import Stack

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PerPs = Annotated[Reals, Units("1/ps")]
MECHANISMS = ("phonon_emission", "phonon_absorption", "roughness", "alloy")
MOST_AT_THE_CUT = 0.02  # of a state's mean density, where the period is cut open


@dataclass(frozen=True)
class Scattering:
    """The rates from subband i to subband j, as [i, j]. Each subband has both spins."""

    levels_ev: Energies
    masses: Ratios  # in the plane, in m₀
    lifetimes_ps: Annotated[Reals, Units("ps")]
    phonon_emission_per_ps: PerPs
    phonon_absorption_per_ps: PerPs
    roughness_per_ps: PerPs
    alloy_per_ps: PerPs
    phonon_ev: Annotated[float, Units("eV")]


def rate_columns(scattering: Scattering, _record: Record, _view: View) -> Columns:
    """A row for each pair of subbands, which are counted from 1."""
    initial, final = np.nonzero(1 - np.eye(len(scattering.levels_ev)))
    falls = scattering.levels_ev[initial] - scattering.levels_ev[final]
    rates = {f"{x}_per_ps": getattr(scattering, f"{x}_per_ps")[initial, final] for x in MECHANISMS}
    return {"initial": initial + 1, "final": final + 1, "fall_ev": falls} | rates


def draw_rates(figure: Figure, scattering: Scattering, _record: Record, _view: View) -> None:
    """Draw the rate out of each subband as a bar, with a part for each mechanism."""
    axes = figure.subplots()
    numbers = np.arange(len(scattering.levels_ev)) + 1
    below = np.zeros(len(numbers))
    for name in MECHANISMS:
        rates = getattr(scattering, f"{name}_per_ps").sum(axis=1)
        axes.bar(numbers, rates, 0.6, below, label=name.replace("_", " "))
        below += rates
    axes.set(xlabel="Subband", ylabel="Rate into the other subbands (1/ps)", xticks=numbers)
    axes.legend(frameon=False)


class ScatteringObservable(Observable[ScatteringInput, Scattering]):
    """The `lifetimes_ps[i]` of the electron subbands, and rates such as `alloy_per_ps[i, j]`.

    Ask for it with `[scattering]`, or `scattering=True`.
    """

    name = "scattering"
    Input = ScatteringInput
    Result = Scattering
    needs = Need.PLANE_WAVES
    unfit = (Kind.SUPERCELL, Kind.TIGHT_BINDING)
    plots = {"scattering": draw_rates}
    columns = {"scattering": rate_columns}

    @property
    def _count(self) -> int:
        return self.system.request.conduction // self.system.physics.spins

    def check(self) -> None:
        """It takes two subbands at least, of materials that the table has."""
        check_materials(self.name, self.system)
        if self._count < 2:
            raise InputError(
                "solver.conduction: scattering needs two subbands. Ask for "
                f"{2 * self.system.physics.spins} or more."
            )

    @property
    def own_kpoints(self) -> int:
        """One at Γ, and one for the masses."""
        return 2

    def assemble(self, solved: SolvedPoints) -> Outcome[Scattering]:
        """Solve for the subbands at Γ, and apply the golden rule."""
        stack = solved.model.stack
        solver = KeptSolver(
            solved.model, solved.method, solved.store, ["scattering", stack.monolayers]
        )
        try:
            bands = minibands(solver, self._count, 1, solved.pools)
        except ConvergenceError as error:
            return Outcome(failures=[f"scattering: {error}"])
        return solved.pools.everyone.on_root(lambda: self._outcome(bands, stack))

    def _outcome(self, bands: Minibands, stack: Stack) -> Outcome[Scattering]:
        system = self.system
        edges = band_edge_profile(stack, system.physics)[..., 1]
        is_kept = bands.in_gamma[0] > 0.5
        if system.well:
            is_kept &= (
                bands.energies[0] < (edges[[0, -1], 0] + system.well.barrier_potentials).min()
            )
        if is_kept.sum() < 2:
            return Outcome(
                failures=["scattering: there are not two bound subbands of Γ to scatter between"]
            )
        states = bands.parts[0][..., is_kept] / np.sqrt(bands.parts.shape[1])
        products = products_on_nodes(states, states, stack.monolayers)
        densities = np.einsum("iin->in", products).real
        cut = int(densities.max(axis=0).argmin())
        subbands = ConfinedSubbands(
            energies=bands.energies[0, is_kept],
            masses=1 / bands.inverse_masses[is_kept],
            first_node=cut,
            step=stack.period / stack.monolayers,
            nodes_in_a_period=stack.monolayers,
            products=np.roll(products, -cut, axis=-1)[None],
        )
        scatterers = scatterers_of(self.table, system, stack, edges)
        rates = scattering_rates(subbands, scatterers)
        result = Scattering(
            levels_ev=subbands.energies,
            masses=subbands.masses,
            lifetimes_ps=rates.lifetimes,
            phonon_emission_per_ps=rates.emission[0],
            phonon_absorption_per_ps=rates.absorption[0],
            roughness_per_ps=rates.roughness[0],
            alloy_per_ps=rates.alloy[0],
            phonon_ev=scatterers.phonon,
        )
        if densities[:, cut].max() * stack.monolayers < MOST_AT_THE_CUT:
            return Outcome(result)
        failure = (
            "scattering: some subbands reach from one period into the next, and the rates are for "
            "confined ones. Give thicker barriers, or ask for fewer in solver.conduction"
        )
        return Outcome(result, failures=[failure])

    @classmethod
    def lines(cls, summary: Mapping[str, Any]) -> list[str]:
        """Each subband's level and lifetime."""
        found = summary["scattering"]
        rows = enumerate(zip(found["levels_ev"], found["lifetimes_ps"], strict=True), 1)
        return [
            f"{'Subbands':19}{'eV':>7}{'lifetime, ps':>15}",
            *(f"  {n:<17}{level:7.4f}{time or np.inf:15.3g}" for n, (level, time) in rows),
        ]
