"""The transmission and the current as figures, columns and lines of the summary."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from pepm.errors import InputError
from pepm.observables.transmission.result import Transmission
from pepm.plotting.axes import BLUE, ORANGE, place_of
from pepm.records.columns import Columns, k_columns
from pepm.records.plain import as_rows, plain_fields
from pepm.records.record import Record
from pepm.records.view import View
from pepm.structure.valleys import VALLEYS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

RESONANCE = "resonance_"  # begins the name of each column of the table of resonances
NOT_IN_THE_SUMMARY = ("by_channel", "incoming_k_z", "outgoing_k_z", "fine_energy_ev", "fine_total")
PRINTED_ROWS = 6
DRAWN_KPOINTS = 4
DRAWN_LEAD = 0.2  # of the stack's length


def transmission_columns(result: Transmission, record: Record, _view: View) -> Columns:
    """A row for each k∥ and energy, with a column for each pair of valleys that has any T."""
    k, energy = np.indices(result.total.shape).reshape(2, -1)
    columns = k_columns(record.kpoints[k]) | {
        "energy_ev": result.energy_ev[energy],
        "total": result.total.ravel(),
        "first_channels": result.channels[..., 0].ravel(),
        "second_channels": result.channels[..., 1].ravel(),
    }
    for first, second in np.argwhere(result.by_valley.any(axis=(0, 1))):
        columns[f"{VALLEYS[first]}_to_{VALLEYS[second]}"] = result.by_valley[
            k, energy, first, second
        ]
    return columns


def resonance_columns(result: Transmission, record: Record, _view: View) -> Columns:
    """A row for each resonance."""
    return k_columns(record.kpoints[result.resonance_k]) | {
        "energy_ev": result.resonance_energy_ev,
        "width_ev": result.resonance_width_ev,
        "peak": result.resonance_peak,
    }


def _require_a_current(result: Transmission) -> None:
    if not result.bias_v.size:
        raise InputError("this result has no current. Solve with transmission.biases_v.")


def current_columns(result: Transmission, _record: Record, _view: View) -> Columns:
    """A row for each bias."""
    _require_a_current(result)
    return {
        x: getattr(result, x) for x in ("bias_v", "current_a_per_cm2", "current_error_a_per_cm2")
    }


def transmission_summary(result: Transmission) -> dict[str, Any]:
    """Its fields without the largest, and with `resonances` as a list."""
    found = {x: y for x, y in plain_fields(result).items() if x not in NOT_IN_THE_SUMMARY}
    resonances = as_rows(found, RESONANCE)
    return found | {"resonances": resonances}


def draw_transmission(figure: Figure, result: Transmission, record: Record, view: View) -> None:
    """Draw T beside the band edges, on one axis of energy. Any current goes below them."""
    has_current = bool(result.bias_v.size)
    figure.set_size_inches(7.5, 7.5 if has_current else 4.5)
    panels = figure.subplot_mosaic("et;cc" if has_current else "et")
    axes = panels["t"]
    axes.sharey(panels["e"])
    for k in range(len(result.total))[:DRAWN_KPOINTS] if view.k is None else [view.k]:
        values = np.where(result.fine_total[k] > 0, result.fine_total[k], np.nan)
        axes.plot(values, result.fine_energy_ev[k], linewidth=1.1, label=place_of(record, k))
    if result.total.any():
        axes.set_xscale("log")
    axes.legend(title="k∥", frameon=False, fontsize="small")
    axes.set_xlabel("Transmission, both spins")
    axes.tick_params(labelleft=False)
    _draw_edges(panels["e"], result, record)
    if has_current:
        _draw_current(panels["c"], result)


def _draw_edges(axes: Axes, result: Transmission, record: Record) -> None:
    ends = record.boundaries.copy()
    tilt = np.zeros(len(ends))
    if record.field_potential is not None:
        inside = record.z < ends[-1]
        tilt += np.interp(ends, record.z[inside], record.field_potential[inside])
    ends[[0, -1]] += DRAWN_LEAD * np.ptp(ends) * np.array([-1, 1])
    low, high = result.energy_ev[[0, -1]]
    margin = 0.1 * max(high - low, 0.1)
    for n, (name, style) in enumerate({"valence": ":", "Γ": "-", "X(z)": "--"}.items()):
        edge = record.band_edges[..., n].ravel() + tilt.repeat(2)[1:-1]
        if edge.min() < high + margin and edge.max() > low - margin:
            axes.plot(ends.repeat(2)[1:-1], edge, style, color="0.25", linewidth=1, label=name)
    levels = result.resonance_energy_ev[result.resonance_k == 0]
    axes.hlines(levels, ends[1], ends[-2], color=ORANGE, linewidth=0.7, label="resonances")
    axes.set(xlim=ends[[0, -1]], ylim=(low - margin, high + margin))
    axes.set(xlabel="z (Å)", ylabel="Energy (eV)")
    axes.legend(fontsize="small", frameon=False, ncols=4, loc="lower left", bbox_to_anchor=(0, 1))


def draw_current(figure: Figure, result: Transmission, _record: Record, _view: View) -> None:
    """Draw the current against the bias."""
    _require_a_current(result)
    _draw_current(figure.subplots(), result)


def _draw_current(axes: Axes, result: Transmission) -> None:
    order = np.argsort(result.bias_v)
    errors = np.nan_to_num(result.current_error_a_per_cm2[order])
    axes.errorbar(
        result.bias_v[order], result.current_a_per_cm2[order], errors, fmt=".-", color=BLUE
    )
    axes.set(xlabel="Bias (V)", ylabel="Current density (A/cm²)")


def transmission_lines(found: Mapping[str, Any]) -> list[str]:
    """The range of T, the first resonances, and the current."""
    energies = found["energy_ev"]
    totals = np.array(found["total"])
    lines = [
        f"Transmission       {totals.min():.3g} to {totals.max():.3g}, at {len(energies)} energies "
        f"from {energies[0]:.4f} to {energies[-1]:.4f} eV",
        f"{'':19}current conserved to {found['conservation_error']:.0e}; bands to "
        f"{1e3 * found['level_error_ev']:.1f} meV",
    ]
    if resonances := found["resonances"]:
        lines.append(f"  {'Resonance at k':17}{'eV':>9}{'width, eV':>12}{'peak T':>10}")
    for x in resonances[:PRINTED_ROWS]:
        width = f"{x['width_ev']:.2e}" if x["width_ev"] else "< 1e-9"
        lines.append(f"  {x['k']:<17}{x['energy_ev']:9.6f}{width:>12}{x['peak']:10.3g}")
    if len(resonances) > PRINTED_ROWS:
        lines.append(f"  and {len(resonances) - PRINTED_ROWS} more; --json has all")
    if found["bias_v"]:
        lines.append(f"  {'Bias, V':17}{'A/cm²':>9}")
    rows = zip(found["bias_v"], found["current_a_per_cm2"], strict=True)
    return lines + [f"  {bias:<16g}{current:10.3e}" for bias, current in rows]
