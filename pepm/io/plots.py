"""Figures: band structures, and levels with their densities over the band-edge profile."""

import itertools
import re
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d

from pepm.analysis.averages import Average
from pepm.arrays import Reals
from pepm.errors import InputError
from pepm.io import model_plots, observable_plots
from pepm.io.axes import path_axis
from pepm.io.outputs import check_output, drafted, write_errors
from pepm.io.record import Axis, Record, Records
from pepm.io.summary import edge_kpoint, gap, seed_averages
from pepm.io.unfolded_plot import draw_unfolded
from pepm.io.view import View
from pepm.parallel.communicator import SERIAL

DRAWERS = observable_plots.DRAWERS | model_plots.DRAWERS | {"unfolded": draw_unfolded}
FORMATS = ("png", "pdf", "svg")
SIZE_INCHES = (6.4, 5.2)
COLOURS = {-1: "#0072B2", 1: "#D55E00"}
_NAMES = {-1: "valence", 1: "conduction"}
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def draw(figure: Figure, records: Records, view: View) -> None:
    figure.set_layout_engine("constrained")  # before any colour bar is made
    if records.axis is None:
        _draw_run(figure, records.runs[0], view)
    elif view != View():
        raise InputError(
            "a sweep has one plot. Choose one of its results with --point (in Python: .results)."
        )
    else:
        _draw_sweep(figure, records.runs, records.axis, seed_averages(records))
    put_title(figure, _title(records.runs[0], records.axis is None), records.converged)


def put_title(figure: Figure, title: str, converged: bool) -> None:
    title += " (NOT CONVERGED)" * (not converged)
    figure.suptitle(title, parse_math=False, color="black" if converged else "red")
    figure.set_layout_engine("constrained")


def _draw_sweep(
    figure: Figure, runs: list[Record], axis: Axis, averages: dict[str, Average] | None
) -> None:
    """The gap, and each band at its nearest to the gap over the k-points."""
    is_numeric = all(type(value) in (int, float) for value in axis.values)
    x = np.array(axis.values if is_numeric else range(len(runs)), float)
    order = np.argsort(x)
    sides = [side for side in (1, -1) if any(_levels_of(run, side).size for run in runs)]
    panels = list(figure.subplots(2 * len(sides) - 1, sharex=True, squeeze=False)[:, 0])
    if len(sides) == 2:
        gaps = np.array([gap(run) for run in runs], float)
        panels[0].plot(x[order], gaps[order], ".-", color="black")
        panels[0].set_ylabel("Gap (eV)")
        if averages and np.isfinite((found := averages["gap_ev"]).error):
            ends = float(found.mean - found.error), float(found.mean + found.error)
            panels[0].axhspan(*ends, color="0.85", label="mean ± standard error")
            panels[0].legend(frameon=False, fontsize="small")
    for axes, side in zip(panels[-len(sides) :], sides, strict=True):
        bands = [side * np.fmin.reduce(side * _levels_of(run, side))[::side] for run in runs]
        table = np.array(list(itertools.zip_longest(*bands, fillvalue=np.nan))).T
        axes.plot(x[order], table[order], ".-", color=COLOURS[side], linewidth=1)
        axes.set_ylabel(f"{_NAMES[side].capitalize()} (eV)")
    for axes in panels:
        axes.ticklabel_format(axis="y", useOffset=False)
    if not is_numeric:
        panels[-1].set_xticks(x, [str(value) for value in axis.values], parse_math=False)
    panels[-1].set_xlabel(axis.key, parse_math=False)


def _draw_run(figure: Figure, record: Record, view: View) -> None:
    """Without an observable: bands where there are several k-points, unless one is singled out."""
    usual = "bands" if len(record.kpoints) > 1 and view.k is None else "levels"
    kind = view.kind_for(record, ("bands", "levels", *DRAWERS), usual)
    if kind in DRAWERS:
        DRAWERS[kind](figure, record, view)
    else:
        _draw_states(figure, record, kind, view.k)


def _draw_states(figure: Figure, record: Record, kind: str, k: int | None) -> None:
    sides = [side for side in (1, -1) if edge_kpoint(record, side) is not None]
    if not sides:
        raise InputError("this result has no levels to plot; `pepm show` says why.")
    if kind == "bands":
        _bands(figure.subplots(), record, sides)
    else:
        panels = figure.subplots(len(sides), sharex=True, squeeze=False)[:, 0]
        for axes, side in zip(panels, sides, strict=True):
            _levels(axes, record, side, (edge_kpoint(record, side) or 0) if k is None else k)
        panels[-1].set_xlabel("z (Å)")


def save(figure: Figure, path: Path, force: bool) -> None:
    suffix = path.suffix.lower().lstrip(".")
    if suffix not in FORMATS:
        raise InputError(f"{path}: a plot's name must end in .png, .pdf or .svg.")
    check_output(path, force)
    with drafted(path, force, SERIAL) as draft, write_errors(path):
        figure.savefig(draft, format=suffix, dpi=160)


def _title(record: Record, with_counts: bool) -> str:
    name = re.sub(r"(?<=\))[\d.]+", lambda count: count[0].translate(_SUBSCRIPTS), record.formula)
    if not with_counts:
        name = "Sweep from " + name
    if len(name) > 50:
        name = f"{len(record.materials)} layers, {record.monolayers.sum():g} monolayers"
    return f"{name}, {record.parameters['name']}"


def _levels_of(record: Record, side: int) -> Reals:
    return record.conduction if side > 0 else record.valence


def _bands(axes: Axes, record: Record, sides: list[int]) -> None:
    on_path = record.distance is not None
    x = np.arange(len(record.kpoints)) if record.distance is None else record.distance
    breaks = np.flatnonzero(np.diff(x) == 0) + 1
    for side in sides:
        lines = axes.plot(
            np.insert(x.astype(float), breaks, np.nan),
            np.insert(_levels_of(record, side), breaks, np.nan, axis=0),
            "-" if on_path else ".",
            color=COLOURS[side],
            linewidth=1.1,
        )
        lines[0].set_label(_NAMES[side])
    path_axis(axes, x, record.labels, on_path)
    axes.set_ylabel("Energy (eV)")
    axes.legend(frameon=False)


def _levels(axes: Axes, record: Record, side: int, k: int) -> None:
    """Each level as a line, with its density standing on it."""
    levels, first = _levels_of(record, side)[k], record.valence.shape[1] * (side > 0)
    density = record.density[k, first : first + len(levels)][np.isfinite(levels)]
    levels = levels[np.isfinite(levels)]
    monolayers, ends = round(record.monolayers.sum()), record.boundaries
    per_monolayer = len(record.z) // monolayers
    if monolayers > 24:  # the atoms would blur the line, so show the envelope
        density = uniform_filter1d(density, 2 * per_monolayer, mode="wrap")
    # Begin at the first layer's boundary, which lies a little before z = 0.
    behind = round(-ends[0] / record.z[1])
    z, density = record.z + ends[0], np.roll(density, behind, axis=1)

    # Each layer's edge runs straight from its start to its end, and the field adds to it.
    corners = np.column_stack([ends[:-1], ends[1:] - 1e-9]).ravel()
    tilt = 0 if record.field_potential is None else np.roll(record.field_potential, behind)
    columns = {"Γ": 1, "X(z)": 2} if side > 0 else {"Γ": 0}
    profiles = [
        np.interp(z, corners, record.band_edges[..., n].ravel()) + tilt for n in columns.values()
    ]
    for name, edge, style in zip(columns, profiles, ("-", "--"), strict=False):
        axes.plot(z, edge, color="0.25", linestyle=style, linewidth=1, label=f"bulk {name}")
    edges = np.concatenate(profiles)
    shown = np.append(levels, edges.min() if side > 0 else edges.max())
    span = max(np.ptp(shown), 1e-6)
    shown = np.append(shown, edges[np.abs(edges - shown.mean()) < 3 * span])
    height = max(np.ptp(shown), span) / 7
    for level, curve in zip(levels, density, strict=True):
        top = level + height * curve / curve.max()
        axes.fill_between(z, level, top, color=COLOURS[side], alpha=0.2, linewidth=0)
        axes.plot(z, top, color=COLOURS[side], linewidth=0.9)
        axes.hlines(level, ends[0], ends[-1], color=COLOURS[side], linewidth=0.4)
    where = record.labels[k] or "({:.3g}, {:.3g}, {:.3g})".format(*record.kpoints[k])
    axes.set_title(f"{_NAMES[side].capitalize()} states at k = {where}", fontsize="medium")
    axes.set(xlim=ends[[0, -1]], ylim=(shown.min() - height / 2, shown.max() + 1.3 * height))
    axes.set_ylabel("Energy (eV)")
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
