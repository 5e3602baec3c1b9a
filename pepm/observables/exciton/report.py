"""Excitons as a result, a figure, columns and lines of the summary."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from pepm.arrays import Reals
from pepm.observables.annotations import Counts, Energies, Units
from pepm.observables.polarisations import polarised_columns
from pepm.plotting.axes import BLUE, ORANGE, PHOTON_LABEL
from pepm.records.columns import Columns
from pepm.records.record import Record
from pepm.records.view import View
from pepm.units import HC_EV_UM

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PerArea = Annotated[Reals, Units("1/cm2")]
Absorption = Annotated[Reals, Units("1/cm")]
OF_A_LINE = ("energy_ev", "binding_ev", "te", "tm", "electron_subband", "hole_subband")
PRINTED_LINES = 6


@dataclass(frozen=True)
class Excitons:
    """The exciton lines in ascending order, and the absorption edge."""

    energy_ev: Energies
    binding_ev: Energies  # below the edge of the line's own subbands
    te: PerArea  # oscillator strengths for each cm² of one period, over both spins
    tm: PerArea
    electron_subband: Counts  # counted from 1 at the gap; each has both spins
    hole_subband: Counts
    photon_ev: Energies
    absorption_per_cm: Absorption  # [photon, polarisation]: along [110], [1-10] and [001]
    free_absorption_per_cm: Absorption  # likewise, without the attraction
    permittivity: Annotated[float, Units("1")]  # that screens it
    background_index: Annotated[float, Units("1")]
    subbands: Counts  # of the electron and of the hole, in all
    level_error_ev: Annotated[float, Units("eV")]  # of the dispersions, against exact solves


def line_columns(excitons: Excitons, _record: Record, _view: View) -> Columns:
    """A row for each line."""
    return {name: getattr(excitons, name) for name in OF_A_LINE}


def edge_columns(excitons: Excitons, _record: Record, _view: View) -> Columns:
    """A row for each photon energy, with the absorption."""
    columns = {"energy_ev": excitons.photon_ev, "wavelength_um": HC_EV_UM / excitons.photon_ev}
    for name in ("absorption_per_cm", "free_absorption_per_cm"):
        columns |= polarised_columns(name, getattr(excitons, name))
    return columns


def draw_edge(figure: Figure, excitons: Excitons, _record: Record, _view: View) -> None:
    """Draw the absorption with the attraction and without, and mark each line."""
    axes = figure.subplots()
    spectra = {"": excitons.absorption_per_cm, ", free pairs": excitons.free_absorption_per_cm}
    for (ending, values), style in zip(spectra.items(), ("-", ":"), strict=True):
        curves = {"TE": (values[:, :2].mean(axis=1), BLUE), "TM": (values[:, 2], ORANGE)}
        for name, (curve, colour) in curves.items():
            axes.plot(
                excitons.photon_ev, curve, style, color=colour, linewidth=1.2, label=name + ending
            )
    shown = excitons.energy_ev[excitons.energy_ev < excitons.photon_ev[-1]]
    axes.plot(shown, np.zeros(len(shown)), "^", color="0.25", clip_on=False, label="lines")
    axes.set(xlabel=PHOTON_LABEL, ylabel="Absorption (1/cm)", ylim=(0, None))
    axes.margins(x=0)
    axes.legend(frameon=False, fontsize="small")


def exciton_lines(lines: Sequence[Mapping[str, Any]]) -> list[str]:
    """A table of the lowest lines."""
    rows = [
        "  e{electron_subband}-h{hole_subband:<10}{energy_ev:9.4f}".format(**x)
        + f"{1e3 * x['binding_ev']:15.2f}{x['te']:11.2e}{x['tm']:11.2e}"
        for x in lines[:PRINTED_LINES]
    ]
    return [f"{'Excitons':16}{'eV':>9}{'binding, meV':>15}{'TE, /cm²':>11}{'TM, /cm²':>11}", *rows]
