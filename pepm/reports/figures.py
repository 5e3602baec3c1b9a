"""Choosing the figure of a result, and giving it a title."""

import re

from matplotlib.figure import Figure

from pepm.errors import InputError
from pepm.observables.catalogue import OBSERVABLES, plot_kinds
from pepm.plotting.figure import put_title
from pepm.plotting.near_gamma import draw_near_gamma
from pepm.plotting.states import draw_states
from pepm.plotting.sweep import draw_sweep
from pepm.records.record import Record, Records
from pepm.records.view import View
from pepm.reports.kinds import chosen_kind
from pepm.reports.summary import seed_averages

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def draw(figure: Figure, records: Records, view: View) -> None:
    """Draw a run or a sweep into an empty figure."""
    if records.axis is None:
        _draw_run(figure, records.runs[0], view)
    elif view != View():
        raise InputError(
            "a sweep has one plot. Choose one of its results with --point (in Python: .results)."
        )
    else:
        draw_sweep(figure, records.runs, records.axis, seed_averages(records))
    put_title(figure, _title(records.runs[0], records.axis is None), records.converged)


def _draw_run(figure: Figure, record: Record, view: View) -> None:
    """Without an observable: bands where there are several k-points, unless one is singled out."""
    usual = "bands" if len(record.kpoints) > 1 and view.k is None else "levels"
    kind = chosen_kind(view, record, plot_kinds(), usual)
    reach = view.near_gamma_per_nm
    if kind == "bands" and (reach := reach or record.input["kpoints"].get("near_gamma_per_nm")):
        draw_near_gamma(figure, record, reach)
        return
    if reach:
        raise InputError('near_gamma_per_nm goes with the kind "bands". Ask for that kind.')
    for observable in OBSERVABLES:
        if kind in observable.plots:
            observable.plots[kind](figure, observable.result_in(record), record, view)
            return
    draw_states(figure, record, kind, view.k)


def _title(record: Record, with_counts: bool) -> str:
    # Counts and fractions become subscripts, and the sides of a supercell get their ×.
    formula, _, sides = record.formula.partition(" ")
    name = re.sub(r"[\d.]+", lambda number: number[0].translate(_SUBSCRIPTS), formula)
    if sides:
        name += f" ({sides.replace('x', ' × ')})"
    if not with_counts:
        name = "Sweep from " + name
    if len(name) > 50:
        name = f"{len(record.materials)} layers, {round(record.monolayers.sum(), 1):g} monolayers"
    return f"{name}, {record.parameters['name']}"
