"""A result's observables as plain values, fit for JSON."""

from typing import Any

import numpy as np

from pepm.analysis.levels import level_name
from pepm.analysis.transitions import Transitions
from pepm.analysis.unfolded_masses import unfolded_masses
from pepm.analysis.unfolding import Unfolded
from pepm.arrays import Reals
from pepm.io.edges import nearest_edges
from pepm.io.record import Record


def _unfolded(found: Unfolded) -> list[dict[str, Any]]:
    return [
        {
            "k": found.k[n].tolist(),
            "bands": [
                dict(zip(("energy_ev", "width_ev", "weight"), map(float, band), strict=True))
                for band in zip(found.energy_ev[n], found.width_ev[n], found.weight[n], strict=True)
                if np.isfinite(band[0])
            ],
            "edges_ev": with_nulls(found.edges_ev[n]),
            "window_ev": found.window_ev[n].tolist(),
            "weight_in_window": float(np.nansum(found.level_weight[n])),
            "recovered": with_nulls(np.array(found.recovered[n])),
        }
        for n in range(len(found.k))
    ]


def summarise_observables(record: Record) -> dict[str, Any]:
    found = record.observables
    summary: dict[str, Any] = {
        name: each and {key: with_nulls(np.asarray(value)) for key, value in vars(each).items()}
        for name, each in (("dos", found.dos), ("optics", found.optics))
    }
    summary["charge"] = found.charge and {
        "grid": list(found.charge.states.shape[1:]),
        "states": [level_name(number) for number in found.charge.levels],
        "valence_electrons": None
        if found.charge.valence is None
        else with_nulls(np.array(found.charge.valence.mean() * abs(np.linalg.det(record.cell)))),
    }
    summary["envelopes"] = found.envelopes and {"content": with_nulls(found.envelopes.content)}
    summary["kp"] = found.kp and {key: with_nulls(value) for key, value in vars(found.kp).items()}
    summary["complex_bands"] = found.complex_bands and {
        "energy_ev": with_nulls(found.complex_bands.energy_ev),
        "real_k_z": with_nulls(found.complex_bands.k_z.real),
        "imaginary_k_z": with_nulls(
            found.complex_bands.k_z.imag + 0 * found.complex_bands.k_z.real
        ),
    }
    summary["transitions"] = found.transitions and _transitions(record, found.transitions)
    summary["unfolded"] = found.unfolded and _unfolded(found.unfolded)
    summary["unfolded_masses"] = found.unfolded and unfolded_masses(
        found.unfolded, record.lattice_constant
    )
    return summary


def _transitions(record: Record, table: Transitions) -> list[dict[str, Any]]:
    return [
        {
            "k": record.kpoints[table.k[row]].tolist(),
            "initial": level_name(table.levels[row, 0]),
            "final": level_name(table.levels[row, 1]),
            "partners": table.partners[row].tolist(),
            "te": with_nulls(np.array(table.oscillator_strength[row, :2].mean())),
            "tm": with_nulls(np.array(table.oscillator_strength[row, 2])),
        }
        | {
            key: with_nulls(np.asarray(getattr(table, key)[row]))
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


def with_nulls(values: Reals) -> Any:
    return np.where(np.isfinite(values), values, np.array(None)).tolist()
