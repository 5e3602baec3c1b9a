"""Choosing a result's figure, giving it a title, and saving it."""

import re
from pathlib import Path

from matplotlib.figure import Figure

from pepm.errors import InputError
from pepm.io import model_plots, observable_plots
from pepm.io.outputs import check_output, drafted, write_errors
from pepm.io.record import Record, Records
from pepm.io.state_plots import draw_states
from pepm.io.summary import seed_averages
from pepm.io.sweep_plot import draw_sweep
from pepm.io.unfolded_plot import draw_unfolded
from pepm.io.view import View
from pepm.parallel.communicator import SERIAL

DRAWERS = observable_plots.DRAWERS | model_plots.DRAWERS | {"unfolded": draw_unfolded}
FORMATS = ("png", "pdf", "svg")
SIZE_INCHES = (6.4, 5.2)
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def new_figure(in_pyplot: bool = False) -> Figure:
    if not in_pyplot:
        return Figure(figsize=SIZE_INCHES, layout="constrained")
    from matplotlib import pyplot

    return pyplot.figure(figsize=SIZE_INCHES, layout="constrained")


def draw(figure: Figure, records: Records, view: View) -> None:
    if records.axis is None:
        _draw_run(figure, records.runs[0], view)
    elif view != View():
        raise InputError(
            "a sweep has one plot. Choose one of its results with --point (in Python: .results)."
        )
    else:
        draw_sweep(figure, records.runs, records.axis, seed_averages(records))
    put_title(figure, _title(records.runs[0], records.axis is None), records.converged)


def put_title(figure: Figure, title: str, converged: bool) -> None:
    title += " (NOT CONVERGED)" * (not converged)
    figure.suptitle(title, parse_math=False, color="black" if converged else "red")


def _draw_run(figure: Figure, record: Record, view: View) -> None:
    """Without an observable: bands where there are several k-points, unless one is singled out."""
    usual = "bands" if len(record.kpoints) > 1 and view.k is None else "levels"
    kind = view.kind_for(record, ("bands", "levels", *DRAWERS), usual)
    if kind in DRAWERS:
        DRAWERS[kind](figure, record, view)
    else:
        draw_states(figure, record, kind, view.k)


def save(figure: Figure, path: Path, force: bool) -> None:
    suffix = path.suffix.lower().lstrip(".")
    if suffix not in FORMATS:
        raise InputError(f"{path}: a plot's name must end in .png, .pdf or .svg.")
    check_output(path, force)
    with drafted(path, force, SERIAL) as draft, write_errors(path):
        figure.savefig(draft, format=suffix, dpi=160)


def _title(record: Record, with_counts: bool) -> str:
    # Counts and fractions become subscripts, and the sides of a supercell get their ×.
    formula, _, sides = record.formula.partition(" ")
    name = re.sub(r"[\d.]+", lambda number: number[0].translate(_SUBSCRIPTS), formula)
    name += f" ({sides.replace('x', ' × ')})" * bool(sides)
    if not with_counts:
        name = "Sweep from " + name
    if len(name) > 50:
        name = f"{len(record.materials)} layers, {record.monolayers.sum():g} monolayers"
    return f"{name}, {record.parameters['name']}"
