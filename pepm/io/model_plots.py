"""Figures of complex bands, envelope functions, charge oscillations and k·p models."""

import numpy as np
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d

from pepm.analysis.envelopes import APPROXIMATIONS, PHASES
from pepm.analysis.sampled import SAMPLES
from pepm.analysis.zone_centre import BANDS
from pepm.arrays import Reals
from pepm.errors import InputError
from pepm.io.record import Record, require
from pepm.io.tables import state_names
from pepm.io.view import View

MOST_STATES = 6
SHOWN_DECAY = 0.6  # 2π/a


def _complex_bands(figure: Figure, record: Record, view: View) -> None:
    """Real roots go to the right, imaginary ones to the left, and complex ones to both sides."""
    bands, axes = require(record.observables.complex_bands, "complex_bands"), figure.subplots()
    k = bands.k_z[view.k or 0]
    edge = 1 / (record.cell[2, 2] / record.cell[0, 0])
    real, decay = edge - np.abs(edge - np.abs(k.real)), np.abs(k.imag)
    energy, is_real = np.broadcast_to(bands.energy_ev[:, None], k.shape), decay == 0
    kinds = {
        "real": (is_real, "black"),
        "imaginary": (~is_real & (real < 1e-3), "#0072B2"),
        "complex": (~is_real & (real >= 1e-3) & (decay < SHOWN_DECAY), "#D55E00"),
    }
    for name, (chosen, colour) in kinds.items():
        x = [real[chosen]] * (name != "imaginary") + [-decay[chosen]] * (name != "real")
        axes.plot(
            np.hstack(x),
            np.tile(energy[chosen], len(x)),
            ".",
            color=colour,
            markersize=3,
            label=name,
        )
    axes.axvline(0, color="0.6", linewidth=0.8)
    axes.set(
        xlim=(-SHOWN_DECAY, 1.02 * edge),
        xlabel="−|Im $k_z$| and |Re $k_z$| (2π/a)",
        ylabel="Energy (eV)",
    )
    axes.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))


def _where_it_lies(z: Reals, weight: Reals) -> Reals:
    return z[np.flatnonzero(weight >= 1e-3 * weight.max())[[0, -1]]]


def _envelopes(figure: Figure, record: Record, view: View) -> None:
    """Each band's larger partner, turned real; for the levels that are nearest the gap."""
    found, k = (
        require(record.observables.envelopes, "envelopes"),
        view.k_for(record),
    )
    filled, step = record.valence.shape[1], 1 + record.spin_orbit
    levels = np.append(record.valence[k], record.conduction[k])
    states = [
        n
        for n in (*range(filled - 1, -1, -step), *range(filled, len(levels), step))
        if np.isfinite(levels[n])
    ]
    states = sorted(sorted(states, key=lambda n: abs(n + 0.5 - filled))[:MOST_STATES], reverse=True)
    if not states:
        raise InputError("this result has no states to plot; `pepm show` says why.")
    panels = figure.subplots(len(states), sharex=True, squeeze=False)[:, 0]
    for axes, n in zip(panels, states, strict=True):
        for name, pair, share in zip(
            BANDS, found.functions[k, n], found.content[k, n], strict=True
        ):
            curve = pair[np.linalg.norm(pair, axis=1).argmax()]
            curve = curve * np.exp(-1j * np.angle(curve[np.abs(curve).argmax()]))
            axes.plot(found.z, curve.real, linewidth=1, label=f"{name} {share:.0%}")
        for z in record.boundaries[1:-1]:
            axes.axvline(z, color="0.7", linewidth=0.6)
        axes.set_ylabel(f"{state_names(record)[n]} (Å$^{{-1/2}}$)")
        axes.legend(frameon=False, fontsize="x-small", loc="center left", bbox_to_anchor=(1, 0.5))
    weight = (np.abs(found.functions[k, states]) ** 2).sum(axis=(0, 1, 2))
    panels[-1].set(xlabel="z (Å)", xlim=_where_it_lies(found.z, weight))


def _oscillation(figure: Figure, record: Record, _view: View) -> None:
    found = require(record.observables.envelopes, "envelopes")
    if found.oscillation is None or np.isnan(found.oscillation).any():
        raise InputError("there is no oscillation. Name two bound states in envelopes.oscillation.")
    panels = figure.subplots(len(APPROXIMATIONS), sharex=True, sharey=True)
    for axes, name, densities in zip(panels, APPROXIMATIONS, found.oscillation, strict=True):
        for phase in range(PHASES // 2 + 1):
            envelope = uniform_filter1d(densities[phase], 2 * SAMPLES, mode="wrap")
            axes.plot(found.z, envelope, linewidth=1, label=f"t = {phase}T/{PHASES}")
        axes.set_ylabel("Density (1/Å)")
        axes.set_title(name.capitalize(), fontsize="medium")
    panels[0].legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    panels[-1].set(xlabel="z (Å)", xlim=_where_it_lies(found.z, found.oscillation[0].sum(axis=0)))


def _kp(figure: Figure, record: Record, _view: View) -> None:
    models = require(record.observables.kp, "kp")
    x = np.cumsum(
        np.linalg.norm(np.diff(record.kpoints, axis=0, prepend=record.kpoints[:1]), axis=1)
    )
    sides = [
        (record.conduction, {"one parabolic band": models.single_band_ev}),
        (
            record.valence,
            {
                "six bands, ordered": models.ordered_ev,
                "six bands, symmetrised": models.symmetrised_ev,
            },
        ),
    ]
    sides = [side for side in sides if np.isfinite(side[0]).any()] or sides[:1]
    panels = figure.subplots(len(sides), sharex=True, squeeze=False)[:, 0]
    for axes, (levels, curves) in zip(panels, sides, strict=True):
        for line in axes.plot(x, levels, "o", color="black", markersize=3)[:1]:
            line.set_label("atomistic")
        for (name, values), style, colour in zip(
            curves.items(), ("-", "--"), ("#0072B2", "#D55E00"), strict=False
        ):
            for line in axes.plot(x, values, style, color=colour, marker="_" * (len(x) == 1))[:1]:
                line.set_label(name)
        axes.set_ylabel("Energy (eV)")
        axes.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    panels[-1].set_xlabel("Distance along the k-points (2π/a)")


DRAWERS = {
    "complex-bands": _complex_bands,
    "envelopes": _envelopes,
    "oscillation": _oscillation,
    "kp": _kp,
}
