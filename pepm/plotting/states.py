"""Figures: band structures, and levels with their densities over the band-edge profile."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d

from pepm.arrays import Reals
from pepm.errors import InputError
from pepm.plotting.axes import COLOURS, SIDES, legend_beside, levels_of, path_axis, place_of
from pepm.records.edges import edge_kpoint
from pepm.records.record import Record

FURTHEST_EDGE_EV = 0.5  # from the Fermi level; a band diagram leaves out higher barriers


def draw_states(figure: Figure, record: Record, kind: str, k: int | None) -> None:
    """Draw the "bands" over all k-points, or the "levels" at one of them."""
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


def _bands(axes: Axes, record: Record, sides: list[int]) -> None:
    on_path = record.distance is not None
    x = np.arange(len(record.kpoints)) if record.distance is None else record.distance
    breaks = np.flatnonzero(np.diff(x) == 0) + 1
    for side in sides:
        lines = axes.plot(
            np.insert(x.astype(float), breaks, np.nan),
            np.insert(levels_of(record, side), breaks, np.nan, axis=0),
            "-" if on_path else ".",
            color=COLOURS[side],
            linewidth=1.1,
        )
        lines[0].set_label(SIDES[side])
    path_axis(axes, x, record.labels, on_path)
    axes.set_ylabel("Energy (eV)")
    axes.legend(frameon=False)


@dataclass(frozen=True)
class _Profiles:
    """One side of the gap along z, which begins at the first layer's boundary."""

    z: Reals
    edges: dict[str, Reals]  # of the bulk valleys, with any potential
    levels: Reals
    densities: Reals  # [state, z]

    @classmethod
    def of(cls, record: Record, side: int, k: int) -> "_Profiles":
        levels = levels_of(record, side)[k]
        first = record.valence.shape[1] * (side > 0)
        density = record.density[k, first : first + len(levels)][np.isfinite(levels)]
        monolayers = round(record.monolayers.sum())
        ends = record.boundaries
        if monolayers > 24:  # the atoms would blur the line, so show the envelope
            density = uniform_filter1d(density, 2 * (len(record.z) // monolayers), mode="wrap")
        # The first layer's boundary lies a little before z = 0.
        behind = round(-ends[0] / record.z[1])
        z = record.z + ends[0]

        # Each layer's edge runs straight from its start to its end, and the potential adds to it.
        corners = np.column_stack([ends[:-1], ends[1:] - 1e-9]).ravel()
        potential = record.field_potential
        tilt = 0 if potential is None else np.interp(z, record.z, potential, period=np.ptp(ends))
        if potential is not None and record.continuum is not None:  # a well's jumps at its ends
            tilt = np.interp(z, record.z[1 : -behind - 2], potential[1 : -behind - 2])
        columns = {"Γ": 1, "X(z)": 2} if side > 0 else {"Γ": 0}
        edges = {
            name: np.interp(z, corners, record.band_edges[..., n].ravel()) + tilt
            for name, n in columns.items()
        }
        return cls(z, edges, levels[np.isfinite(levels)], np.roll(density, behind, axis=1))

    def draw_states(self, axes: Axes, side: int, height: float, end: float) -> None:
        """Each level as a line, with its density standing on it."""
        z = np.append(self.z, end)
        closed = np.hstack([self.densities, self.densities[:, :1]])
        for level, curve in zip(self.levels, closed, strict=True):
            top = level + height * curve / curve.max()
            axes.fill_between(z, level, top, color=COLOURS[side], alpha=0.2, linewidth=0)
            axes.plot(z, top, color=COLOURS[side], linewidth=0.9)
            axes.hlines(level, z[0], end, color=COLOURS[side], linewidth=0.4)


def _levels(axes: Axes, record: Record, side: int, k: int) -> None:
    profiles = _Profiles.of(record, side, k)
    edges = np.concatenate(list(profiles.edges.values()))
    shown = np.append(profiles.levels, edges.min() if side > 0 else edges.max())
    span = max(np.ptp(shown), 1e-6)
    shown = np.append(shown, edges[np.abs(edges - shown.mean()) < 3 * span])
    height = max(np.ptp(shown), span) / 7
    for (name, edge), style in zip(profiles.edges.items(), ("-", "--"), strict=False):
        if (np.abs(edge - shown.mean()) < np.ptp(shown) + 2 * height).any():
            axes.plot(profiles.z, edge, style, color="0.25", linewidth=1, label=f"bulk {name}")
    profiles.draw_states(axes, side, height, record.boundaries[-1])
    axes.set_title(
        f"{SIDES[side].capitalize()} states at k = {place_of(record, k)}", fontsize="medium"
    )
    _frame(axes, record, shown, height)


def _frame(axes: Axes, record: Record, shown: Reals, height: float) -> None:
    limits = shown.min() - height / 2, shown.max() + 1.3 * height
    axes.set(xlim=record.boundaries[[0, -1]], ylim=limits, ylabel="Energy (eV)")
    axes.ticklabel_format(axis="y", useOffset=False)
    legend_beside(axes)


def draw_band_diagram(
    axes: Axes, record: Record, sides: list[int], k: int | None, fermi: float
) -> None:
    """Draw the band edges and the states of these sides of the gap together, with a Fermi level."""
    each = {
        side: _Profiles.of(record, side, (edge_kpoint(record, side) or 0) if k is None else k)
        for side in sides
    }
    shown = np.array([fermi])
    for side, profiles in each.items():
        edge = np.min(list(profiles.edges.values()), axis=0)
        axes.plot(
            profiles.z,
            edge,
            color="0.25" if side > 0 else "0.55",
            linewidth=1.2,
            label=f"{SIDES[side]} edge",
        )
        near = edge[
            side * (edge - fermi) < max(FURTHEST_EDGE_EV, 2 * (side * (edge - fermi)).min())
        ]
        shown = np.concatenate([shown, near, profiles.levels])
    height = max(np.ptp(shown), 1e-3) / 9
    for side, profiles in each.items():
        profiles.draw_states(axes, side, height, record.boundaries[-1])
    axes.axhline(fermi, color="#009E73", linestyle="--", linewidth=1.1, label="Fermi level")
    _frame(axes, record, shown, height)
