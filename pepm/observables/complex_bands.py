"""`[complex_bands]`: the real and complex k_z that a bulk crystal has at each energy."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from pepm.arrays import Complexes, Reals
from pepm.errors import ConvergenceError, InputError
from pepm.hamiltonian.physics import Physics
from pepm.hamiltonian.stack_model import StackModel
from pepm.input_types import Channels, EnergyRange
from pepm.layered.complex_bands import Pencil, obstacle
from pepm.observables.annotations import Energies, Units
from pepm.observables.base import Footprint, Kind, Need, Observable, Outcome
from pepm.observables.solved import SolvedPoints
from pepm.plotting.axes import BLUE, ORANGE, legend_beside
from pepm.records.columns import Columns, k_columns
from pepm.records.plain import with_nulls
from pepm.records.record import Record
from pepm.records.view import View
from pepm.solvers.cost import Cost
from pepm.solvers.states import Request
from pepm.states.profile import band_edges

if TYPE_CHECKING:
    from matplotlib.figure import Figure


DEFAULT_RANGE_EV = 1.5  # beyond each band edge at Γ
SHOWN_DECAY = 0.6  # 2π/a; a figure leaves out waves that decay faster


class ComplexBandsInput(EnergyRange):
    """The keys of `[complex_bands]`."""

    channels: Channels = 9


@dataclass(frozen=True)
class ComplexBands:
    """The roots k_z of det(H(k) − E) = 0, by rising |Im k_z|. One that is not converged is NaN."""

    energy_ev: Energies
    k_z: Annotated[Complexes, Units("2pi/a")]  # [k∥, energy, root]
    residuals_ev: Energies  # ‖Hψ − Eψ‖, likewise


def _draw(figure: Figure, bands: ComplexBands, record: Record, view: View) -> None:
    """Real roots go to the right, imaginary ones to the left, and complex ones to both sides."""
    axes = figure.subplots()
    k = bands.k_z[view.k or 0]
    zone_edge = record.cell[0, 0] / record.cell[2, 2]
    real = zone_edge - np.abs(zone_edge - np.abs(k.real))
    decay = np.abs(k.imag)
    energy = np.broadcast_to(bands.energy_ev[:, None], k.shape)
    is_real = decay == 0
    kinds = {
        "real": (is_real, "black", [real]),
        "imaginary": (~is_real & (real < 1e-3), BLUE, [-decay]),
        "complex": (~is_real & (real >= 1e-3) & (decay < SHOWN_DECAY), ORANGE, [real, -decay]),
    }
    for name, (chosen, colour, sides) in kinds.items():
        x = np.hstack([side[chosen] for side in sides])
        y = np.tile(energy[chosen], len(sides))
        axes.plot(x, y, ".", color=colour, markersize=3, label=name)
    axes.axvline(0, color="0.6", linewidth=0.8)
    axes.set(
        xlim=(-SHOWN_DECAY, 1.02 * zone_edge),
        xlabel="−|Im $k_z$| and |Re $k_z$| (2π/a)",
        ylabel="Energy (eV)",
    )
    legend_beside(axes)


def _columns(bands: ComplexBands, record: Record, _view: View) -> Columns:
    k, energy, root = np.nonzero(np.isfinite(bands.k_z))
    roots = bands.k_z[k, energy, root]
    columns = k_columns(record.kpoints[k]) | {"energy_ev": bands.energy_ev[energy]}
    return columns | {"kz": roots.real, "imaginary_kz": roots.imag}


class ComplexBandsObservable(Observable[ComplexBandsInput, ComplexBands]):
    """A bulk crystal's complex bands: `energy_ev[n]`, and `k_z[k, n, root]` in 2π/a.

    Ask for them with `[complex_bands]`, or `complex_bands=True`.
    """

    name = "complex_bands"
    Input = ComplexBandsInput
    Result = ComplexBands
    needs = Need.PRIMITIVE_CELL
    unfit = (Kind.SUPERCELL, Kind.TIGHT_BINDING)
    plots = {"complex-bands": _draw}
    columns = {"complex-bands": _columns}

    @classmethod
    def check_set(cls, table: ComplexBandsInput, physics: Physics, compounds: list[str]) -> None:
        """H must be a polynomial in k_z."""
        atoms = physics.parameters.atoms_of(compounds)
        if reason := obstacle(atoms, physics.spin_orbit, bool(physics.rule.g_max)):
            raise InputError(
                f"complex_bands: {physics.parameters.name} has {reason}, so H is no polynomial in "
                "k_z. Use a local set with a fixed basis, which model.g_max gives."
            )

    def check(self) -> None:
        """Only a bulk crystal has complex bands."""
        if self.system.stack.monolayers > 1:
            raise InputError("complex_bands: these are a bulk crystal's. Give one material.")

    def _energies(self) -> Reals:
        stack = self.system.stack
        top, bottom, *_ = band_edges(stack, stack.layers[0].material, self.system.physics)
        low = self.table.from_ev
        high = self.table.to_ev
        if low is None:
            low = (top if high is None else min(top, high)) - DEFAULT_RANGE_EV
        if high is None:
            high = max(bottom, low) + DEFAULT_RANGE_EV
        return np.linspace(low, high, self.table.energies)

    @property
    def own_kpoints(self) -> int:
        """Each energy at each k∥ is a problem of its own."""
        return self.table.energies * len(self.system.basis_sizes)

    def footprint(self, valence: int, conduction: int) -> Footprint:
        """Each root is a complex number, with its error."""
        roots = 2 * self.system.physics.spins * self.table.channels * self.table.energies
        return Footprint(point_bytes=24.0 * roots)

    def own_cost(self, method: str, request: Request, ranks: int) -> Cost:
        """All eigenvalues of a general matrix of twice the order of H."""
        order = 2 * self.system.physics.spins * int(self.system.basis_sizes.max())
        return Cost(2e-3 + 1.6e-9 * order**3, 0, 0, 100 * order**2)

    def assemble(self, solved: SolvedPoints) -> Outcome[ComplexBands]:
        """Find the roots at each k∥ and energy, shared among the pools."""
        energies = self._energies()
        points = self.system.kpoints.points
        model = StackModel(self.system.stack, self.system.physics)
        pencil_at = cache(lambda k: Pencil(model, points[k]))
        count = 2 * self.system.physics.spins * self.table.channels

        def roots_at(task: tuple[int, float]) -> tuple[Complexes, Reals]:
            k, energy = task
            try:
                return pencil_at(k).converged_roots(energy, self.table.channels)
            except ConvergenceError:
                return np.full(count, np.nan, complex), np.full(count, np.nan)

        found = solved.pools.map(roots_at, list(itertools.product(range(len(points)), energies)))
        shape = len(points), len(energies), count
        roots, residuals = (np.reshape(each, shape) for each in zip(*found, strict=True))
        failures = []
        if lost := int(np.isnan(roots).all(axis=2).sum()):
            failures.append(
                f"at {lost} energies the roots could not be told from their repeats. Try other "
                "channels."
            )
        return Outcome(ComplexBands(energies, roots, residuals), failures=failures)

    @classmethod
    def summarise(cls, result: ComplexBands | None, record: Record) -> dict[str, Any]:
        """The real and the imaginary parts are given apart, since JSON has no complex numbers."""
        if result is None:
            return {"complex_bands": None}
        entries = {
            "energy_ev": with_nulls(result.energy_ev),
            "real_k_z": with_nulls(result.k_z.real),
            "imaginary_k_z": with_nulls(np.where(np.isnan(result.k_z), np.nan, result.k_z.imag)),
        }
        return {"complex_bands": entries}

    @classmethod
    def lines(cls, summary: Mapping[str, Any]) -> list[str]:
        """One line, with the range of energy."""
        energies = summary["complex_bands"]["energy_ev"]
        return [f"Complex bands      from {energies[0]:.3f} to {energies[-1]:.3f} eV"]
