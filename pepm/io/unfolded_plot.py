"""The spectral function and the effective bands, over those of the virtual crystal."""

import numpy as np
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure

from pepm.io.axes import path_axis
from pepm.io.record import Record, require
from pepm.io.view import View

SMEARING_EV = 0.02


def draw_unfolded(figure: Figure, record: Record, _view: View) -> None:
    found, axes = require(record.observables.unfolded, "unfold"), figure.subplots()
    x = np.arange(len(found.k), dtype=float) if found.distance is None else found.distance
    low, high = found.window_ev.min(), found.window_ev.max()
    energies = np.linspace(low, high, 1200)
    sigma = max(SMEARING_EV, energies[1] - energies[0])
    spectral = [
        np.nansum(weights * np.exp(-(((energies[:, None] - levels) / sigma) ** 2) / 2), axis=1)
        for levels, weights in zip(found.level_ev, found.level_weight, strict=True)
    ]
    ends = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
    ends[[0, -1]] += [-0.5, 0.5] if found.distance is None else [0, 0]
    rows = np.append(energies, 2 * high - energies[-2]) - (energies[1] - low) / 2
    values = np.transpose(spectral) / (sigma * np.sqrt(2 * np.pi))
    norm = PowerNorm(0.5, 0, max(values.max(), 1))
    mesh = axes.pcolormesh(ends, rows, values, cmap="Blues", norm=norm, rasterized=True)
    figure.colorbar(mesh, label="Spectral function (1/eV)")
    breaks = np.flatnonzero(np.diff(x) == 0) + 1
    virtual = np.insert(x, breaks, np.nan), np.insert(found.virtual_ev, breaks, np.nan, axis=0)
    style = "_" if found.distance is None else "-"
    axes.plot(*virtual, style, color="0.2", linewidth=0.8, markersize=14)[0].set_label(
        "virtual crystal"
    )
    point, _ = bands = np.nonzero(np.isfinite(found.energy_ev))
    axes.errorbar(
        x[point],
        found.energy_ev[bands],
        found.width_ev[bands],
        fmt="D",
        color="#D55E00",
        markersize=2.5,
        linewidth=0.9,
        label="effective bands",
    )
    path_axis(axes, x, list(found.labels), found.distance is not None)
    axes.set(ylim=(low, high), ylabel="Energy (eV)")
    axes.legend(frameon=False, fontsize="small", ncols=2, loc="lower left", bbox_to_anchor=(0, 1))
