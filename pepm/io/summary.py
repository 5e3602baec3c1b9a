"""The figures that `run` and `show` print: the gap, and where and what its edges are."""

from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from pepm.analysis.averages import Average
from pepm.analysis.partners import DEGENERATE_EV
from pepm.analysis.transitions import Transitions, level_name
from pepm.analysis.unfolded_masses import gamma_mass, unfolded_masses
from pepm.analysis.unfolding import Unfolded
from pepm.arrays import Reals
from pepm.io.record import Record, Records
from pepm.materials.parameter_set import basis_unit
from pepm.structure.valleys import VALLEYS


def edge_kpoint(record: Record, side: int) -> int | None:
    """The first k-point with the valence top (side −1) or the conduction bottom (side +1)."""
    levels = side * (record.conduction if side > 0 else record.valence)
    if not np.isfinite(levels).any():
        return None
    return int(np.argmax((levels < np.nanmin(levels) + 1e-9).any(axis=1)))


def gap(record: Record) -> float | None:
    if not (record.valence.size and record.conduction.size):
        return None
    levels = [record.conduction, -record.valence]
    if record.continuum is not None:
        levels = [np.nan_to_num(each, nan=np.inf) for each in levels]
    value = float(levels[0].min() + levels[1].min())
    return value if np.isfinite(value) else None


def seed_averages(records: Records) -> dict[str, Average] | None:
    """Of a sweep over the seed."""
    if not (records.axis and records.axis.key.lower().split(".")[-1] == "seed"):
        return None
    runs = records.runs
    samples: dict[str, list[Any]] = {
        "gap_ev": [gap(run) for run in runs],
        "valence_ev": [run.valence for run in runs],
        "conduction_ev": [run.conduction for run in runs],
    }
    if unfolded := [found for run in runs if (found := run.observables.unfolded)]:
        samples["unfolded_edges_ev"] = [each.edges_ev for each in unfolded]
        samples["unfolded_gamma_mass"] = [
            gamma_mass(each, runs[0].lattice_constant) for each in unfolded
        ]
    return {name: Average.of(np.array(each, float)) for name, each in samples.items()}


def summarise(records: Records) -> dict[str, Any]:
    """Plain values, fit for JSON: a level that could not be found is None."""
    points = [_of_one_run(run) for run in records.runs]
    if (axis := records.axis) is None:
        return points[0]
    average = seed_averages(records)
    everywhere = [
        text for text in points[0]["warnings"] if all(text in p["warnings"] for p in points)
    ]
    elsewhere = [
        f"at {axis.key} = {value}: {text}"
        for value, point in zip(axis.values, points, strict=True)
        for text in point["warnings"]
        if text not in everywhere
    ]
    return {
        "sweep": asdict(axis),
        "gap_ev": [point["gap_ev"] for point in points],
        "average": average
        and {
            key: {name: _plain(x) for name, x in vars(each).items()}
            for key, each in average.items()
        },
        "converged": records.converged,
        "warnings": everywhere + elsewhere,
        "solve_seconds": max(point["solve_seconds"] for point in points),
        "resumed_kpoints": sum(point["resumed_kpoints"] for point in points),
        "points": points,
    }


def _of_one_run(record: Record) -> dict[str, Any]:
    doubts = [f"k-point {k}: {doubt}" for k, doubt in enumerate(record.doubts) if doubt]
    doubts += [f"analysis: {doubt}" for doubt in record.analysis_doubts]
    residuals = record.residuals if record.continuum is None else np.nan_to_num(record.residuals)
    layers = zip(
        record.materials,
        _plain(record.monolayers),
        _plain(record.strain),
        record.bonds,
        strict=True,
    )
    return {
        "formula": record.formula,
        "parameters": record.parameters["name"],
        "spin_orbit": record.spin_orbit,
        "lattice_constant": record.lattice_constant,
        "supercell": _supercell(record),
        "mismatch": record.mismatch,
        "layers": [
            {
                "material": name,
                "monolayers": count,
                "in_plane_strain": strain[0],
                "growth_strain": strain[1],
                "bond": bond,
            }
            for name, count, strain, bond in layers
        ],
        "kpoints": record.kpoints.tolist(),
        "labels": list(record.labels),
        "valence_ev": _levels(record, record.valence),
        "conduction_ev": _levels(record, record.conduction),
        "well": _well(record),
        "gap_ev": gap(record),
        "valence_edge": _edge(record, -1),
        "conduction_edge": _edge(record, +1),
        "analysis": record.analysis,
        "weights": None if record.weights is None else record.weights.tolist(),
        **_observables(record),
        "max_residual_ev": _plain(np.array(residuals.max(initial=0))),
        "converged": record.converged,
        "warnings": [*record.warnings, *doubts],
        "basis_size": int(record.basis_size.max()),
        "basis": basis_unit(record.basis),
        "method": record.method,
        "backend": record.backend,
        "ranks": record.ranks,
        "pools": record.pools,
        "threads": record.threads,
        "solve_seconds": record.solve_seconds,
        "resumed_kpoints": record.resumed_kpoints,
    }


def _supercell(record: Record) -> dict[str, Any] | None:
    if not record.is_supercell:
        return None
    return {
        "atoms": len(record.elements),
        "cell": record.cell.tolist(),
        "elements": dict(sorted(Counter(record.elements).items())),
    }


def _unfolded(found: Unfolded) -> list[dict[str, Any]]:
    return [
        {
            "k": found.k[n].tolist(),
            "bands": [
                dict(zip(("energy_ev", "width_ev", "weight"), map(float, band), strict=True))
                for band in zip(found.energy_ev[n], found.width_ev[n], found.weight[n], strict=True)
                if np.isfinite(band[0])
            ],
            "edges_ev": _plain(found.edges_ev[n]),
            "window_ev": found.window_ev[n].tolist(),
            "weight_in_window": float(np.nansum(found.level_weight[n])),
            "recovered": _plain(np.array(found.recovered[n])),
        }
        for n in range(len(found.k))
    ]


def _levels(record: Record, levels: Reals) -> list[list[float | None]]:
    """A single well lists only the states that it binds."""
    if record.continuum is None:
        return _plain(levels)
    return [row[np.isfinite(row)].tolist() for row in levels]


def _well(record: Record) -> dict[str, Any] | None:
    if record.continuum is None:
        return None
    return {
        "method": "matching" if record.method == "matching" else "supercell",
        "barriers": [record.materials[0], record.materials[-1]],
        "barrier_monolayers": float(record.monolayers[[0, -1]].min()),
        "continuum_ev": _plain(record.continuum),
    }


def _observables(record: Record) -> dict[str, Any]:
    found = record.observables
    summary: dict[str, Any] = {
        name: each and {key: _plain(np.asarray(value)) for key, value in vars(each).items()}
        for name, each in (("dos", found.dos), ("optics", found.optics))
    }
    summary["charge"] = found.charge and {
        "grid": list(found.charge.states.shape[1:]),
        "states": [level_name(number) for number in found.charge.levels],
        "valence_electrons": None
        if found.charge.valence is None
        else _plain(np.array(found.charge.valence.mean() * abs(np.linalg.det(record.cell)))),
    }
    summary["envelopes"] = found.envelopes and {"content": _plain(found.envelopes.content)}
    summary["kp"] = found.kp and {key: _plain(value) for key, value in vars(found.kp).items()}
    summary["complex_bands"] = found.complex_bands and {
        "energy_ev": _plain(found.complex_bands.energy_ev),
        "real_k_z": _plain(found.complex_bands.k_z.real),
        "imaginary_k_z": _plain(found.complex_bands.k_z.imag + 0 * found.complex_bands.k_z.real),
    }
    summary["transitions"] = found.transitions and _transitions(record, found.transitions)
    summary["unfolded"] = found.unfolded and _unfolded(found.unfolded)
    summary["unfolded_masses"] = found.unfolded and unfolded_masses(
        found.unfolded, record.lattice_constant
    )
    return summary


def nearest_edges(record: Record) -> int:
    """The k-point with the least direct gap; with one side only, that of its edge."""
    sides = record.conduction[:, :1], -record.valence[:, -1:]
    gaps = np.hstack([each for each in sides if np.isfinite(each).any()] or sides).sum(axis=1)
    return int(np.nan_to_num(gaps, nan=np.inf).round(9).argmin())


def _transitions(record: Record, table: Transitions) -> list[dict[str, Any]]:
    return [
        {
            "k": record.kpoints[table.k[row]].tolist(),
            "initial": level_name(table.levels[row, 0]),
            "final": level_name(table.levels[row, 1]),
            "partners": table.partners[row].tolist(),
            "te": _plain(np.array(table.oscillator_strength[row, :2].mean())),
            "tm": _plain(np.array(table.oscillator_strength[row, 2])),
        }
        | {
            key: _plain(np.asarray(getattr(table, key)[row]))
            for key in (
                "energy_ev",
                "wavelength_um",
                "momentum_ev",
                "oscillator_strength",
                "dipole",
            )
        }
        for row in np.flatnonzero(table.k == nearest_edges(record))
    ]


def _plain(values: Reals) -> Any:
    return np.where(np.isfinite(values), values, np.array(None)).tolist()


def _edge(record: Record, side: int) -> dict[str, Any] | None:
    k = edge_kpoint(record, side)
    if k is None:
        return None
    levels = np.concatenate([record.valence[k], record.conduction[k]])
    energy = np.nanmin(record.conduction[k]) if side > 0 else np.nanmax(record.valence[k])
    # How a degenerate level is split into states is arbitrary, but their mean is not.
    partners = np.abs(levels - energy) < DEGENERATE_EV
    weights = record.layer_weights[k][partners].mean(axis=0)
    layer = int(np.argmax(weights > weights.max() - 1e-4))
    valleys = record.valley_weights[k, partners].mean(axis=0)
    return {
        "energy_ev": float(energy),
        "k": record.kpoints[k].tolist(),
        "label": record.labels[k],
        "layer": layer,
        "material": record.materials[layer],
        "layer_weight": float(weights[layer]),
        "character": dict(zip(VALLEYS, _plain(valleys), strict=True)),
    }
