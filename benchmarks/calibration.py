"""The Muraki coefficient of In and Sb that suits the measured InAs/GaSb gaps, and a test of it.

One coefficient serves both elements. To judge it, each source is left out in turn, and its rows are
predicted with the coefficient that suits the other sources best.
"""

import numpy as np
from scipy.interpolate import PchipInterpolator

import pepm
from benchmarks import measured
from benchmarks.cases import save

SOLVED = (0.0, 0.1, 0.2, 0.35, 0.5)  # the coefficients between which each gap is interpolated
TRIED = np.linspace(0, 0.5, 51)


def errors_by_coefficient(row, parameters=None):
    """In eV, for each of `TRIED`."""
    keys = {"substrate": row.substrate, "temperature_k": row.kelvin, "parameters": parameters}
    keys |= {"valence": 2, "conduction": 2}
    gaps = [pepm.solve(row.layers, segregation={"In": r, "Sb": r}, **keys).gap for r in SOLVED]
    return PchipInterpolator(SOLVED, gaps)(TRIED) - row.value


def best_index(errors):
    """Where the errors, as [row, coefficient], have their least mean square."""
    return int(np.square(errors).mean(axis=0).argmin())


def left_out_errors(errors, sources):
    """Each row's error, and its coefficient's index, when its whole source is left out."""
    sources = np.array(sources)
    chosen = np.array([best_index(errors[sources != source]) for source in sources])
    return errors[np.arange(len(sources)), chosen], chosen


def calibrate(arguments):
    rows = [row for row in measured.rows() if row.kind == "InAs/GaSb" and not row.is_weak]
    errors = np.array([errors_by_coefficient(row, arguments.parameters) for row in rows])
    left_out, chosen = left_out_errors(errors, [row.source for row in rows])
    print(f"{'':26}{'R of the other sources':>24}{'error, meV':>12}")
    for row, index, error in zip(rows, chosen, left_out, strict=True):
        print(f"{row.name:26}{TRIED[index]:24.2f}{1e3 * error:+12.0f}")
    figures = {
        "left_out_rms_mev": 1e3 * float(np.sqrt(np.mean(left_out**2))),
        "coefficient": float(TRIED[best_index(errors)]),
    }
    print(
        "Root mean square {left_out_rms_mev:.0f} meV. All rows give R = {coefficient:.2f}.".format(
            **figures
        )
    )
    save("calibration", figures)
