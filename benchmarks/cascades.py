"""Measured cascade lasers beside the peak of pepm's gain, with their exact thicknesses."""

import csv
import re
import warnings
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

import pepm
from benchmarks.cases import save

TABLE = Path(__file__).with_suffix(".csv")
MID_INFRARED_EV = 0.05
PHONON_EV = 0.036


@cache
def line_of(layers, substrate, kelvin, field, parameters):
    """The photon energy of the peak gain, and whether there is any net gain.

    If there is none, it is that of the transition with most gain of its own.
    """
    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", "this cascade has no gain|this gain|states .* lie at the field's jump"
        )
        cascade = pepm.solve(
            layers,
            substrate=substrate,
            temperature_k=kelvin,
            field_kv_per_cm=-field,
            round_thickness=False,
            parameters=parameters,
            valence=0,
            conduction=2,
            cascade={"sheet_density_per_cm2": 1e11},  # the peak's place does not depend on it
        ).cascade
    if np.isfinite(cascade.peak_gain_ev):
        return cascade.peak_gain_ev, True
    return cascade.transition_energy_ev[cascade.transition_peak_gain_per_cm.argmax()], False


@dataclass(frozen=True)
class Line:
    name: str
    measured: float
    found: float

    @property
    def is_infrared(self):
        return self.measured > MID_INFRARED_EV


def compare(arguments):
    """Print each laser beside its measured line, and return those lines."""
    lines = [x for x in TABLE.read_text(encoding="utf-8").splitlines() if not x.startswith("#")]
    errors = {True: {}, False: {}}
    compared = []
    print(f"{'':16}{'K':>6}{'kV/cm':>7}{'measured, meV':>15}{'pepm':>8}{'error':>8}")
    for row in csv.DictReader(lines):
        measured = float(row["value_ev"])
        is_infrared = measured > MID_INFRARED_EV
        kelvin = float(row["temperature_k"] or (300 if is_infrared else 50))
        period_nm = sum(map(float, re.findall(r"\)([\d.]+)nm", row["layers"])))
        field = float(row["field_kv_per_cm"] or 1e4 * (measured + PHONON_EV) / period_nm)
        found, has_gain = line_of(
            row["layers"], row["substrate"], kelvin, field, arguments.parameters
        )
        compared.append(Line(row["name"], measured, found))
        errors[is_infrared][row["name"]] = error = found / measured - 1
        figures = f"{kelvin:6g}{field:7.1f}{1e3 * measured:15.1f}{1e3 * found:8.1f}{error:+8.1%}"
        print(f"{row['name']:16}{figures}{'' if has_gain else '  no net gain'}", flush=True)
    for name, own in (("mid-infrared", errors[True]), ("terahertz", errors[False])):
        print(f"RMS of {len(own)} {name} lines: {np.sqrt(np.mean(np.square([*own.values()]))):.1%}")
    save("cascades", errors[True] | errors[False])
    return compared
