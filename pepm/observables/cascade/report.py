"""A cascade as a result, figures, columns and lines of the summary."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from pepm.arrays import Reals
from pepm.observables.annotations import Counts, Energies, Ratios, Units
from pepm.plotting.axes import BLUE, PHOTON_LABEL, legend_beside
from pepm.records.columns import Columns
from pepm.records.plain import as_rows, plain_fields
from pepm.records.record import Record
from pepm.records.view import View
from pepm.units import HC_EV_UM

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Lengths = Annotated[Reals, Units("angstrom")]
TRANSITION = "transition_"  # begins the name of each column of the table of transitions
DRAWN_PERIODS = (-1, 0, 1)
FAINTEST = 4e-3  # of a density's peak; its tails are not drawn beyond that
PRINTED_TRANSITIONS = 3


@dataclass(frozen=True)
class Cascade:
    """The levels of one period, in ascending order and each with both spins, and their gain."""

    levels_ev: Energies  # with the field's potential 0 in the middle of the period
    centres: Lengths
    masses: Ratios  # in the plane, in m₀
    populations: Ratios  # they add up to 1
    lifetimes_ps: Annotated[Reals, Units("ps")]
    # From level i to level j of each period from −n to n, as [period, i, j].
    rates_per_ps: Annotated[Reals, Units("1/ps")]
    z: Lengths  # over several periods
    densities: Annotated[Reals, Units("1/angstrom")]  # [level, z]
    drop_ev: Annotated[float, Units("eV")]  # what a level gains from one period to the next
    sheet_density_per_cm2: Annotated[float, Units("1/cm2")]
    current_a_per_cm2: Annotated[float, Units("A/cm2")]  # along the field
    photon_ev: Energies
    gain_per_cm: Annotated[Reals, Units("1/cm")]  # of the material, for light polarised along z
    peak_gain_ev: Annotated[float, Units("eV")]  # NaN if there is no gain
    peak_gain_per_cm: Annotated[float, Units("1/cm")]
    transition_upper: Counts  # counted from 1
    transition_lower: Counts
    transition_periods: Counts  # how many further along z the lower level lies
    transition_energy_ev: Energies
    transition_dipole: Lengths
    transition_oscillator_strength: Ratios
    transition_width_ev: Energies  # the full width at half maximum
    transition_rate_per_ps: Annotated[Reals, Units("1/ps")]
    transition_peak_gain_per_cm: Annotated[Reals, Units("1/cm")]  # if it were the only one


def transition_columns(cascade: Cascade, _record: Record, _view: View) -> Columns:
    """A row for each transition."""
    return {
        x.removeprefix(TRANSITION): y for x, y in vars(cascade).items() if x.startswith(TRANSITION)
    }


def level_columns(cascade: Cascade, _record: Record, _view: View) -> Columns:
    """A row for each level."""
    names = "levels_ev", "centres", "masses", "populations", "lifetimes_ps"
    return {"level": np.arange(len(cascade.levels_ev)) + 1} | {
        x: getattr(cascade, x) for x in names
    }


def gain_columns(cascade: Cascade, _record: Record, _view: View) -> Columns:
    """A row for each photon energy."""
    wavelengths = HC_EV_UM / cascade.photon_ev
    return {
        "energy_ev": cascade.photon_ev,
        "wavelength_um": wavelengths,
        "gain_per_cm": cascade.gain_per_cm,
    }


def cascade_summary(cascade: Cascade) -> dict[str, Any]:
    """Its fields without the densities, and with `transitions` as a list."""
    found = plain_fields(cascade)
    del found["z"], found["densities"]
    transitions = as_rows(found, TRANSITION)
    return found | {"transitions": transitions}


def draw_ladder(figure: Figure, cascade: Cascade, record: Record, _view: View) -> None:
    """Draw three periods, with each state in its own colour and the laser's two in bold."""
    from matplotlib import colormaps

    figure.set_size_inches(9, 5)
    axes = figure.subplots()
    ends = record.boundaries
    period = np.ptp(ends)
    corners = np.concatenate([np.repeat(ends, 2)[1:-1] + n * period for n in DRAWN_PERIODS])
    tilt = cascade.drop_ev * (corners - ends[[0, -1]].mean()) / period
    edge = np.tile(record.band_edges[..., 1].ravel(), len(DRAWN_PERIODS)) + tilt
    axes.plot(corners, edge, color="0.45", linewidth=0.8)
    bold = set()
    if np.isfinite(cascade.peak_gain_ev):
        misses = (
            np.abs(cascade.transition_energy_ev - cascade.peak_gain_ev)
            / cascade.transition_width_ev
        )
        best = (cascade.transition_peak_gain_per_cm / (1 + 4 * misses**2)).argmax()
        bold = {cascade.transition_upper[best], cascade.transition_lower[best]}
    scale = 0.13 * np.ptp(record.band_edges[..., 1]) / cascade.densities.max()
    colours = colormaps["tab10" if len(cascade.levels_ev) <= 10 else "tab20"]
    for number, (level, density) in enumerate(
        zip(cascade.levels_ev, cascade.densities, strict=True), 1
    ):
        first, *_, last = np.flatnonzero(density > FAINTEST * density.max()).repeat(2)
        shown = slice(first, last + 1)
        for n in DRAWN_PERIODS:
            axes.plot(
                cascade.z[shown] + n * period,
                level + n * cascade.drop_ev + scale * density[shown],
                color=colours((number - 1) % colours.N),
                linewidth=2.2 if number in bold else 1.0,
                label=None if n else f"{number}: {cascade.populations[number - 1]:.0%}",
            )
    axes.set(xlim=corners[[0, -1]], xlabel="z (Å)", ylabel="Energy (eV)")
    legend_beside(axes, "Level: electrons")


def draw_gain(figure: Figure, cascade: Cascade, _record: Record, _view: View) -> None:
    """Draw the gain, with its peak. Strong absorption runs off the lower end."""
    axes = figure.subplots()
    axes.plot(cascade.photon_ev, cascade.gain_per_cm, color=BLUE, linewidth=1.2)
    axes.axhline(0, color="0.6", linewidth=0.8)
    if np.isfinite(peak := cascade.peak_gain_ev):
        axes.axvline(peak, color="0.5", linestyle=":", label=f"peak, {HC_EV_UM / peak:.3g} µm")
        axes.set_ylim(-1.5 * cascade.peak_gain_per_cm, 1.2 * cascade.peak_gain_per_cm)
        axes.legend(frameon=False)
    axes.set(xlabel=PHOTON_LABEL, ylabel="Gain (1/cm)")
    axes.margins(x=0)


def cascade_lines(cascade: Mapping[str, Any]) -> list[str]:
    """The current, the gain's peak, the levels, and the transitions with most gain."""
    peak = cascade["peak_gain_ev"]
    gain = "none"
    if peak:
        gain = f"{cascade['peak_gain_per_cm']:.3g}/cm at {peak:.4f} eV, {HC_EV_UM / peak:.3g} µm"
    lines = [
        f"Cascade            {1e3 * abs(cascade['drop_ev']):.1f} meV in each period; "
        f"{cascade['current_a_per_cm2']:.3g} A/cm²",
        f"  Peak gain        {gain}",
        f"{'':19}with the default set, mid-infrared peaks lie up to 16% from measured ones",
        f"  {'Level':15}{'eV':>9}{'electrons':>11}{'lifetime, ps':>14}",
    ]
    rows = zip(cascade["levels_ev"], cascade["populations"], cascade["lifetimes_ps"], strict=True)
    for number, (level, share, time) in enumerate(rows, 1):
        lines.append(f"  {number:<15}{level:9.4f}{share:11.1%}{time or np.inf:14.3g}")
    strongest = sorted(cascade["transitions"], key=lambda each: -each["peak_gain_per_cm"])
    for x in (each for each in strongest[:PRINTED_TRANSITIONS] if each["peak_gain_per_cm"] > 0):
        name = f"{x['upper']} → {x['lower']}" + "′" * abs(x["periods"])
        lines.append(
            f"  {name:15}{x['energy_ev']:9.4f} eV; dipole {x['dipole']:.1f} Å, "
            f"gain {x['peak_gain_per_cm']:.3g}/cm"
        )
    return lines
