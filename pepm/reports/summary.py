"""The figures that `run` and `show` print: the gap, and where and what its edges are."""

import re
from collections import Counter
from dataclasses import asdict
from typing import Any

import numpy as np

from pepm.arrays import Reals
from pepm.materials.parameter_set import basis_unit
from pepm.observables.catalogue import OBSERVABLES, with_results
from pepm.records.averages import Average
from pepm.records.edges import edge_kpoint, gap
from pepm.records.plain import with_nulls
from pepm.records.record import Record, Records
from pepm.states.partners import DEGENERATE_EV
from pepm.structure.valleys import VALLEYS


def seed_averages(records: Records) -> dict[str, Average] | None:
    """The averages of a sweep over the seed, by name. Any other result has None."""
    if not (records.axis and records.axis.key.lower().split(".")[-1] == "seed"):
        return None
    runs = records.runs
    samples: dict[str, list[Any]] = {
        "gap_ev": [gap(run) for run in runs],
        "valence_ev": [run.valence for run in runs],
        "conduction_ev": [run.conduction for run in runs],
    }
    for run in runs:
        for kind in OBSERVABLES:
            if result := run.observables.get(kind.result_name):
                for name, values in kind.seed_samples(result, run).items():
                    samples.setdefault(name, []).append(values)
    return {name: Average.of(np.array(each, float)) for name, each in samples.items()}


def summarise(records: Records) -> dict[str, Any]:
    """A run or a sweep as plain values, fit for JSON. A level that could not be found is None."""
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
            key: {name: with_nulls(x) for name, x in vars(each).items()}
            for key, each in average.items()
        },
        "converged": records.converged,
        "warnings": everywhere + elsewhere,
        "solve_seconds": max(point["solve_seconds"] for point in points),
        "resumed_kpoints": sum(point["resumed_kpoints"] for point in points),
        "points": points,
    }


def _of_one_run(record: Record) -> dict[str, Any]:
    failures = [f"k-point {k}: {failure}" for k, failure in enumerate(record.failures) if failure]
    # Most observables begin a failure with their own name.
    failures += [x if re.match(r"\w+: ", x) else f"analysis: {x}" for x in record.analysis_failures]
    residuals = record.residuals if record.continuum is None else np.nan_to_num(record.residuals)
    error = record.interpolation_error
    layers = zip(
        record.materials,
        with_nulls(record.monolayers),
        with_nulls(record.strain),
        record.bonds,
        strict=True,
    )
    return {
        "formula": record.formula,
        "parameters": record.parameters["name"],
        "spin_orbit": record.spin_orbit,
        "lattice_constant": record.lattice_constant,
        "supercell": _supercell(record),
        "listed": record.listed,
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
        "whole_period": record.whole_period,
        "segregation": record.segregation,
        "band_parameters": record.band_parameters,
        "kpoints": record.kpoints.tolist(),
        "labels": list(record.labels),
        "valence_ev": _levels(record, record.valence),
        "conduction_ev": _levels(record, record.conduction),
        "well": _well(record),
        "gap_ev": gap(record),
        "expected_error": record.expected_error,
        "valence_edge": _edge(record, -1),
        "conduction_edge": _edge(record, +1),
        "analysis": record.analysis,
        "weights": None if record.weights is None else record.weights.tolist(),
        **_of_the_observables(record),
        "max_residual_ev": with_nulls(np.array(residuals.max(initial=0))),
        "interpolation_error_ev": None if error is None else with_nulls(np.array(error)),
        "mesh_refinement": record.mesh_refinement,
        "converged": record.converged,
        "warnings": [*record.warnings, *failures],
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


def _of_the_observables(record: Record) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for kind in with_results():
        entries |= kind.summarise(record.observables.get(kind.result_name), record)
    return entries


def _supercell(record: Record) -> dict[str, Any] | None:
    if not record.is_supercell:
        return None
    return {
        "atoms": len(record.elements),
        "cell": record.cell.tolist(),
        "elements": dict(sorted(Counter(record.elements).items())),
    }


def _levels(record: Record, levels: Reals) -> list[list[float | None]]:
    """A single well lists only the states that it binds."""
    if record.continuum is None:
        return with_nulls(levels)
    return [row[np.isfinite(row)].tolist() for row in levels]


def _well(record: Record) -> dict[str, Any] | None:
    if record.continuum is None:
        return None
    return {
        "method": "matching" if record.method == "matching" else "supercell",
        "barriers": [record.materials[0], record.materials[-1]],
        "barrier_monolayers": float(record.monolayers[[0, -1]].min()),
        "continuum_ev": with_nulls(record.continuum),
    }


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
        "character": dict(zip(VALLEYS, with_nulls(valleys), strict=True)),
    }
