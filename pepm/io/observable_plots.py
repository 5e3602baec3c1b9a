"""Figures of densities of states, optical spectra, transitions and charge densities."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import gaussian_filter1d

from pepm.analysis.dielectric import along_the_axes
from pepm.analysis.levels import level_name
from pepm.arrays import Booleans, Reals
from pepm.io.axes import place_of
from pepm.io.cuts import densities_of, plane_cut
from pepm.io.record import Record, require
from pepm.io.view import View
from pepm.units import HC_EV_UM

PHOTON = "Photon energy (eV)"
_POLARISATIONS = {"TE [110]": "#0072B2", "TE [1$\\bar{1}$0]": "#56B4E9", "TM [001]": "#D55E00"}
MOST_CURVES, MOST_CUTS, MOST_LABELS = 8, 4, 8


def _dos(figure: Figure, record: Record, _view: View) -> None:
    dos, (whole, joint) = require(record.observables.dos, "dos"), figure.subplots(2)
    whole.plot(dos.energy_ev, dos.states_per_ev, color="black", linewidth=1, label="total")
    materials = list(dict.fromkeys(record.materials))
    for name in materials if 1 < len(materials) <= MOST_CURVES else ():
        part = dos.layers_per_ev[:, np.array(record.materials) == name].sum(axis=1)
        whole.plot(dos.energy_ev, part, linewidth=0.9, label=f"in {name}")
        whole.legend(frameon=False, fontsize="small")
    whole.set(xlabel="Energy (eV)", ylabel="States per eV and cell")
    joint.plot(dos.joint_energy_ev, dos.joint_per_ev, color="black", linewidth=1)
    joint.set(xlabel=PHOTON, ylabel="Pairs per eV and cell")
    _from_the_onset(joint, dos.joint_energy_ev, dos.joint_per_ev > 0)
    for axes in (whole, joint):
        axes.margins(x=0)
        axes.set_ylim(bottom=0)


def _from_the_onset(axes: Axes, energies: Reals, present: Booleans) -> None:
    """Leave out a long empty run below a band edge."""
    first = energies[present.argmax()]
    if first < energies[-1]:
        axes.set_xlim(max(0, first - 0.3 * (energies[-1] - first)), energies[-1])


def _by_polarisation(axes: Axes, energies: Reals, values: Reals, label: str) -> None:
    is_isotropic = np.ptp(values, axis=1).max() <= 1e-6 * np.abs(values).max()
    for column, (name, colour) in enumerate(_POLARISATIONS.items()):
        if column == 0 or not is_isotropic:
            style, name = "--" if column == 1 else "-", "any polarisation" if is_isotropic else name
            axes.plot(energies, values[:, column], style, color=colour, linewidth=1.1, label=name)
    axes.set_ylabel(label)
    axes.margins(x=0)


def _optics(figure: Figure, record: Record, view: View) -> None:
    optics = require(record.observables.optics, "optics")
    if np.isfinite(optics.background_index) and view.kind is None:
        return _absorption(figure, record, view)
    panels = figure.subplots(2, 2, sharex=True)
    curves = {
        "ε₂": along_the_axes(optics.epsilon2),
        "ε₁": along_the_axes(optics.epsilon1),
        "Refractive index": optics.refractive_index,
        "Reflectivity": optics.reflectivity,
    }
    for axes, (label, values) in zip(panels.flat, curves.items(), strict=True):
        _by_polarisation(axes, optics.energy_ev, values, label)
    for axes in panels[-1]:
        axes.set_xlabel(PHOTON)
    if len(panels[0, 0].lines) > 1:
        panels[0, 0].legend(frameon=False, fontsize="small")
    return None


def _absorption(figure: Figure, record: Record, _view: View) -> None:
    optics, axes = require(record.observables.optics, "optics"), figure.subplots()
    _by_polarisation(axes, optics.energy_ev, optics.absorption_per_cm, "Absorption (1/cm)")
    sizes = np.abs(optics.absorption_per_cm).max(axis=1)
    _from_the_onset(axes, optics.energy_ev, sizes > 1e-4 * sizes.max())
    if (edge := HC_EV_UM / optics.cutoff_um) < optics.energy_ev[-1]:
        label = f"cut-off, {optics.cutoff_um:.3g} µm"
        axes.axvline(edge, color="0.5", linestyle=":", linewidth=1, label=label)
    axes.set_xlabel(PHOTON)
    axes.legend(frameon=False)


def _transitions(figure: Figure, record: Record, view: View) -> None:
    table, panels = (
        require(record.observables.transitions, "transitions"),
        figure.subplots(2, sharex=True),
    )
    k = view.k_for(record)
    rows = np.flatnonzero(table.k == k)
    energies, strengths = table.energy_ev[rows], table.oscillator_strength[rows]
    sticks = {"TE": strengths[:, :2].mean(axis=1), "TM": strengths[:, 2]}
    for axes, (name, heights), colour in zip(
        panels, sticks.items(), ("#0072B2", "#D55E00"), strict=True
    ):
        axes.vlines(energies, 0, heights, color=colour)
        for n in np.argsort(-heights)[:MOST_LABELS]:
            if heights[n] > 0.03 * heights.max() > 1e-9:
                text = "–".join(map(level_name, table.levels[rows[n]]))
                axes.annotate(
                    text, (energies[n], heights[n]), ha="center", va="bottom", fontsize="small"
                )
        axes.set(ylabel=f"{name} oscillator strength", ylim=(0, 1.15 * strengths.max(initial=1e-3)))
    panels[0].set_title(f"At k = {place_of(record, k)}", fontsize="medium")
    panels[1].set_xlabel(PHOTON)


def _charge(figure: Figure, record: Record, view: View) -> None:
    densities = list(densities_of(record, view.state).items())[:MOST_CUTS]
    cuts = [plane_cut(record, density, view.plane) for _, density in densities]
    shape = cuts[0].across[-1] / cuts[0].up[-1]
    columns = 2 if shape < 1.5 and len(cuts) > 1 else 1
    if columns == len(cuts) == 2:
        figure.set_size_inches(7.6, 3.8)
    for number, ((name, _), cut) in enumerate(zip(densities, cuts, strict=True)):
        axes = figure.add_subplot(-(-len(cuts) // columns), columns, number + 1)
        values, every = cut.values.clip(0), 1 + len(cut.across) // 2100
        if every > 1:  # the atoms would beat with the pixels, so show the envelope
            width = record.lattice_constant / cut.across[1]
            values = gaussian_filter1d(values, width, mode="wrap")
        filled = axes.contourf(cut.across[::every], cut.up, values[:, ::every], 12, cmap="viridis")
        label = "Valence electrons per Å³" if name == "valence" else f"|ψ|² of {name} (1/Å³)"
        figure.colorbar(filled, ax=axes, label=label)
        for element, x, y in cut.atoms if len(cut.atoms) < 60 else ():
            axes.plot(x, y, "x", color="white", markersize=4)
            if len(cut.atoms) < 16:
                axes.text(x, y, f" {element}", color="white", va="bottom", clip_on=True)
        across, up = (f"Along {each} (Å)".replace("-1", "$\\bar{1}$") for each in cut.labels)
        axes.set(xlabel=across, ylabel=up, aspect="equal" if shape < 2 else "auto")
        axes.set(xlim=cut.across[[0, -1]], ylim=cut.up[[0, -1]])


DRAWERS = {
    "dos": _dos,
    "optics": _optics,
    "absorption": _absorption,
    "charge": _charge,
    "transitions": _transitions,
}
