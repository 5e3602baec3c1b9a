"""The keys of `[cascade]`, and the step from its ladder to its populations and its gain."""

import numpy as np
from pydantic import Field

from pepm.arrays import Reals
from pepm.electrostatics.grid import NodeGrid
from pepm.input_types import Whole
from pepm.intersubband.gain import emission_strengths, steady_populations
from pepm.intersubband.rates import roughness_widths, scattering_rates
from pepm.intersubband.subbands import ConfinedSubbands
from pepm.observables.cascade.report import Cascade
from pepm.observables.optics.dielectric import absorption_per_cm
from pepm.observables.scatterers import ScatteringInput, scatterers_of
from pepm.system import System
from pepm.units import COULOMB_EV_ANGSTROM, ELEMENTARY_COULOMB, HBAR_EV_PS, KINETIC_EV_ANGSTROM2

PHOTONS = 1200
WEAKEST = 1e-3  # the oscillator strength of a transition in the table
LEAST_GAIN_CM = 1e-14  # for each electron. Less is rounding, between lines that cancel


class CascadeInput(ScatteringInput):
    """The keys of `[cascade]`."""

    sheet_density_per_cm2: float | None = Field(default=None, ge=1e5, le=2e14)
    linewidth_ev: float | None = Field(default=None, ge=1e-4, le=0.2)
    solved_periods: Whole | None = Field(default=None, ge=3, le=61)


def steady_cascade(
    subbands: ConfinedSubbands, table: CascadeInput, system: System, edges: Reals, sheet: float
) -> Cascade:
    """The steady state of `sheet` electrons in each cm², in layers with these `edges` at Γ."""
    stack = system.stack
    scatterers = scatterers_of(table, system, stack, edges)
    rates = scattering_rates(subbands, scatterers)
    populations = steady_populations(rates.total.sum(axis=0))
    per_area = 1e-16 * sheet * populations
    leaving = rates.out_of_each
    widths = HBAR_EV_PS * (leaving[:, None] + leaving) + roughness_widths(subbands, scatterers)
    widths = np.full(widths.shape, table.linewidth_ev) if table.linewidth_ev else widths.clip(1e-4)

    index = np.array(
        NodeGrid(stack).over_elements(system.permittivities(stack, "optical")).mean() ** 0.5 + 0j
    )
    photons = 1.2 * abs(subbands.drop) * np.arange(1, PHOTONS + 1) / PHOTONS
    emitted = emission_strengths(subbands, per_area, widths, scatterers.electron_thermal, photons)
    gain = absorption_per_cm(photons, (emitted / photons)[:, None], index)[:, 0]
    has_gain = gain.max() > LEAST_GAIN_CM * sheet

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
