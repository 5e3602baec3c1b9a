"""The parts of a result as columns of numbers."""

from typing import Any

import numpy as np

from pepm.analysis.dielectric import POLARISATIONS, along_the_axes
from pepm.analysis.envelopes import APPROXIMATIONS
from pepm.analysis.levels import level_name
from pepm.analysis.zone_centre import BANDS
from pepm.arrays import Reals
from pepm.io.cuts import densities_of, plane_cut
from pepm.io.record import Record, require
from pepm.io.view import View
from pepm.units import HC_EV_UM

Columns = dict[str, Any]


def state_names(record: Record) -> list[str]:
    valence, conduction = record.valence.shape[1], record.conduction.shape[1]
    return [level_name(n) for n in range(-valence, conduction + 1) if n]


def _wave_vectors(points: Reals) -> Columns:
    return dict(zip(("kx", "ky", "kz"), points.T, strict=True))


def _polarised(name: str, values: Reals) -> Columns:
    return {f"{name}[{axis}]": each for axis, each in zip(POLARISATIONS, values.T, strict=True)}


def _bands(record: Record, _view: View) -> Columns:
    extras = {"label": record.labels, "distance": record.distance, "weight": record.weights}
    levels = zip(state_names(record), np.hstack([record.valence, record.conduction]).T, strict=True)
    return (
        _wave_vectors(record.kpoints)
        | {name: column for name, column in extras.items() if column is not None}
        | {f"{name}_ev": column for name, column in levels}
    )


def _levels(record: Record, view: View) -> Columns:
    densities = record.density[view.k_for(record)]
    named = zip(state_names(record), densities, strict=True)
    return {"z": record.z} | {f"{name}_per_angstrom": column for name, column in named}


def _dos(record: Record, _view: View) -> Columns:
    dos = require(record.observables.dos, "dos")
    layers = {f"layer_{n}_per_ev": column for n, column in enumerate(dos.layers_per_ev.T)}
    return {"energy_ev": dos.energy_ev, "states_per_ev": dos.states_per_ev} | layers


def _joint_dos(record: Record, _view: View) -> Columns:
    dos = require(record.observables.dos, "dos")
    return {"energy_ev": dos.joint_energy_ev, "joint_per_ev": dos.joint_per_ev}


def _spectra(record: Record, names: tuple[str, ...]) -> Columns:
    optics = require(record.observables.optics, "optics")
    columns = {"energy_ev": optics.energy_ev, "wavelength_um": HC_EV_UM / optics.energy_ev}
    for name in names:
        values = getattr(optics, name)
        columns |= _polarised(name, along_the_axes(values) if values.ndim == 3 else values)
    return columns


def _transitions(record: Record, view: View) -> Columns:
    table = require(record.observables.transitions, "transitions")
    columns = _wave_vectors(record.kpoints[table.k])
    for side, name in enumerate(("initial", "final")):
        columns[name] = np.array([level_name(n) for n in table.levels[:, side]])
        columns[f"{name}_partners"] = table.partners[:, side]
    columns |= {"energy_ev": table.energy_ev, "wavelength_um": table.wavelength_um}
    columns["te"] = table.oscillator_strength[:, :2].mean(axis=1)
    columns["tm"] = table.oscillator_strength[:, 2]
    for name in ("oscillator_strength", "momentum_ev", "dipole"):
        columns |= _polarised(name, getattr(table, name))
    rows = slice(None) if view.k is None else table.k == view.k
    return {name: column[rows] for name, column in columns.items()}


def _charge(record: Record, view: View) -> Columns:
    columns = {}
    for name, density in densities_of(record, view.state).items():
        cut = plane_cut(record, density, view.plane)
        for label, places in zip(cut.labels, np.meshgrid(cut.across, cut.up), strict=True):
            columns[f"along{label}"] = places.ravel()
        columns[f"{name}_per_angstrom3"] = cut.values.ravel()
    return columns


def _complex_bands(record: Record, _view: View) -> Columns:
    bands = require(record.observables.complex_bands, "complex_bands")
    k, energy, _ = chosen = np.nonzero(np.isfinite(bands.k_z))
    roots = bands.k_z[chosen]
    columns = _wave_vectors(record.kpoints[k]) | {"energy_ev": bands.energy_ev[energy]}
    return columns | {"kz": roots.real, "imaginary_kz": roots.imag}


def _envelopes(record: Record, view: View) -> Columns:
    found = require(record.observables.envelopes, "envelopes")
    functions, columns = (
        found.functions[view.k_for(record)],
        {"z": found.z},
    )
    for state, band, partner in np.ndindex(functions.shape[:3]):
        name, curve = (
            f"{state_names(record)[state]}_{BANDS[band]}{partner}",
            functions[state, band, partner],
        )
        columns |= {f"{name}_real": curve.real, f"{name}_imaginary": curve.imag}
    return columns


def _oscillation(record: Record, _view: View) -> Columns:
    found = require(record.observables.envelopes, "envelopes")
    densities = require(found.oscillation, "envelopes.oscillation")
    names = [each.replace(" ", "_") for each in APPROXIMATIONS]
    return {"z": found.z} | {
        f"{names[n]}_{t}": densities[n, t] for n, t in np.ndindex(densities.shape[:2])
    }


def _kp(record: Record, view: View) -> Columns:
    columns, names = _bands(record, view), state_names(record)
    for model, levels in vars(require(record.observables.kp, "kp")).items():
        own = [name for name in names if (name[0] == "c") == (model == "single_band_ev")]
        columns |= {
            f"{name}_{model}": each for name, each in zip(own[::-1], levels.T[::-1], strict=False)
        }
    return columns


def _of_each_point(record: Record, names: tuple[str, ...]) -> Columns:
    found = require(record.observables.unfolded, "unfold")
    point, _ = chosen = np.nonzero(np.isfinite(getattr(found, names[0])))
    return _wave_vectors(found.k[point]) | {name: getattr(found, name)[chosen] for name in names}


_ABSORPTION = ("absorption_per_cm", "interband_per_cm", "intersubband_per_cm")
_CONSTANTS = ("epsilon1", "epsilon2", "refractive_index", "extinction", "reflectivity")
TABLES = {
    "bands": _bands,
    "levels": _levels,
    "dos": _dos,
    "joint-dos": _joint_dos,
    "optics": lambda record, _view: _spectra(record, _CONSTANTS + _ABSORPTION),
    "absorption": lambda record, _view: _spectra(record, _ABSORPTION),
    "charge": _charge,
    "transitions": _transitions,
    "complex-bands": _complex_bands,
    "envelopes": _envelopes,
    "oscillation": _oscillation,
    "kp": _kp,
    "unfolded": lambda record, _view: _of_each_point(record, ("energy_ev", "width_ev", "weight")),
    "spectral": lambda record, _view: _of_each_point(record, ("level_ev", "level_weight")),
}
