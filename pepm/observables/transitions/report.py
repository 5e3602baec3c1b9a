"""Transitions as a figure, as columns and as a part of the summary."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from pepm.arrays import Integers, Reals
from pepm.observables.polarisations import polarised_columns
from pepm.observables.transitions.table import Transitions
from pepm.plotting.axes import BLUE, ORANGE, PHOTON_LABEL, place_of
from pepm.records.columns import Columns, k_columns
from pepm.records.edges import nearest_edges
from pepm.records.plain import with_nulls
from pepm.records.record import Record
from pepm.records.view import View
from pepm.states.levels import level_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


MOST_LABELS = 8  # in a figure
MOST_LINES = 12  # in the summary


def draw_sticks(figure: Figure, table: Transitions, record: Record, view: View) -> None:
    """Draw the oscillator strengths at one k as sticks, for TE and for TM light.

    The lines across the gap have panels of their own, since they lie far from the others.
    """
    k = view.k_for(record)
    crosses = table.levels.prod(axis=1) < 0
    kinds = {"Within the bands": ~crosses, "Across the gap": crosses}
    groups = {name: np.flatnonzero(x & (table.k == k)) for name, x in kinds.items()}
    groups = {name: rows for name, rows in groups.items() if rows.size} or groups
    panels = figure.subplots(2, len(groups), sharex="col", squeeze=False)
    for (upper, lower), (name, rows) in zip(panels.T, groups.items(), strict=True):
        strengths = table.oscillator_strength[rows]
        _draw_lines(upper, table, rows, strengths[:, :2].mean(axis=1), BLUE)
        _draw_lines(lower, table, rows, strengths[:, 2], ORANGE)
        upper.set_title(f"{name}, at k = {place_of(record, k)}", fontsize="medium")
        upper.set_ylabel("TE oscillator strength")
        lower.set(xlabel=PHOTON_LABEL, ylabel="TM oscillator strength")


def _draw_lines(
    axes: Axes, table: Transitions, rows: Integers, heights: Reals, colour: str
) -> None:
    energies = table.energy_ev[rows]
    highest = table.oscillator_strength[rows].max(initial=1e-3)
    axes.vlines(energies, 0, heights, color=colour)
    for n in np.argsort(-heights)[:MOST_LABELS]:
        if heights[n] > 0.03 * highest:
            text = "–".join(map(level_name, table.levels[rows[n]]))
            axes.annotate(
                text, (energies[n], heights[n]), ha="center", va="bottom", fontsize="small"
            )
    axes.set_ylim(0, 1.15 * highest)
    axes.margins(x=0.12)


def transition_columns(table: Transitions, record: Record, view: View) -> Columns:
    """A row for each transition, at every k-point or at the one that was chosen."""
    columns = k_columns(record.kpoints[table.k])
    for side, name in enumerate(("initial", "final")):
        columns[name] = np.array([level_name(n) for n in table.levels[:, side]])
        columns[f"{name}_partners"] = table.partners[:, side]
    columns |= {"energy_ev": table.energy_ev, "wavelength_um": table.wavelength_um}
    columns["te"] = table.oscillator_strength[:, :2].mean(axis=1)
    columns["tm"] = table.oscillator_strength[:, 2]
    for name in ("oscillator_strength", "momentum_ev", "dipole"):
        columns |= polarised_columns(name, getattr(table, name))
    rows = slice(None) if view.k is None else table.k == view.k
    return {name: column[rows] for name, column in columns.items()}


def plain_transitions(table: Transitions, record: Record) -> list[dict[str, Any]]:
    """The transitions at the k-point with the least direct gap, as plain values."""
    keys = "energy_ev", "wavelength_um", "momentum_ev", "oscillator_strength", "dipole"
    return [
        {
            "k": record.kpoints[table.k[row]].tolist(),
            "initial": level_name(table.levels[row, 0]),
            "final": level_name(table.levels[row, 1]),
            "partners": table.partners[row].tolist(),
            "te": with_nulls(table.oscillator_strength[row, :2].mean()),
            "tm": with_nulls(table.oscillator_strength[row, 2]),
        }
        | {key: with_nulls(getattr(table, key)[row]) for key in keys}
        for row in np.flatnonzero(table.k == nearest_edges(record))
    ]


def transition_lines(rows: list[dict[str, Any]]) -> list[str]:
    """The first of `plain_transitions` as a printed table."""
    where = ", ".join(f"{x:.4g}" for x in rows[0]["k"])
    lines = [
        f"Transitions        at k = ({where}); oscillator strengths, and the dipole",
        f"{'eV':>28}{'µm':>11}{'TE':>10}{'TM':>10}{'z (Å)':>10}",
    ]
    for row in rows[:MOST_LINES]:
        figures = row["te"], row["tm"], row["dipole"][2]
        lines.append(
            f"  {row['initial'] + ' → ' + row['final']:16}{_number(row['energy_ev'], '10.6f')}"
            + _number(row["wavelength_um"], "11.5g")
            + "".join(_number(x, "10.4f") for x in figures)
        )
    if len(rows) > MOST_LINES:
        lines.append("  and more; `pepm export` has all")
    return lines


def _number(value: float | None, form: str) -> str:
    return " unknown" if value is None else format(value, form)
