"""The commands that only read: `pepm show`, `pepm plot` and `pepm export`."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import Any

from pepm.cli.report import print_summary, warn
from pepm.documents import is_hdf5, read_toml
from pepm.errors import InputError
from pepm.fitting.text import fit_lines
from pepm.materials.catalogue import find_set
from pepm.materials.parameter_set import ParameterSet
from pepm.records.view import View, one_point
from pepm.reports import export as exports
from pepm.reports.summary import summarise
from pepm.reports.text import summary_lines
from pepm.storage.read import read_result
from pepm.storage.set_files import summarise_fit


def _is_a_set(path: Path) -> bool:
    return path.suffix.lower() == ".toml" and not is_hdf5(path)


def _fitted_set(path: Path) -> ParameterSet:
    if (
        "format_version" not in read_toml(path)
        or (found := find_set(str(path), Path())).fit is None
    ):
        raise InputError(
            f"{path}: is not a result. Name a file that `pepm run` or `pepm fit` wrote."
        )
    return found


def show(arguments: Namespace) -> int:
    """Print the summary of a result or of a fitted set. Return the exit status."""
    source = Path(arguments.result)
    if _is_a_set(source):
        summary = summarise_fit(_fitted_set(source))
        lines = fit_lines
    else:
        summary = summarise(read_result(source, wavefunctions=False, large_arrays=False))
        lines = summary_lines
    warn(summary["warnings"])
    print_summary(summary | {"output": arguments.result}, arguments.json, sys.stdout, lines)
    return 0 if summary["converged"] else 1


def plot(arguments: Namespace) -> int:
    """Save the figure of a result or of a fitted set. Return the exit status."""
    from pepm.fitting.plots import draw_fit
    from pepm.plotting.figure import new_figure, save
    from pepm.reports.figures import draw

    source = Path(arguments.result)
    figure = new_figure()
    if _is_a_set(source):
        if _view(arguments) != View() or arguments.point is not None:
            raise InputError("a fit has one plot. Remove the options that choose another.")
        draw_fit(figure, fitted := _fitted_set(source))
        summary = summarise_fit(fitted)
    else:
        records = one_point(read_result(source, wavefunctions=False), arguments.point)
        draw(figure, records, _view(arguments))
        summary = summarise(records)
    save(figure, output := _output(arguments, ".png"), arguments.force)
    return _saved(output, summary)


def export(arguments: Namespace) -> int:
    """Write a result for other programs. Return the exit status."""
    records = one_point(read_result(Path(arguments.result), wavefunctions=False), arguments.point)
    exports.export(records, output := _output(arguments, ".csv"), _view(arguments), arguments.force)
    return _saved(output, summarise(records))


def _view(arguments: Namespace) -> View:
    reach = getattr(arguments, "near_gamma_per_nm", None)
    return View(arguments.kind, arguments.k, arguments.state, arguments.plane, reach)


def _output(arguments: Namespace, suffix: str) -> Path:
    source = Path(arguments.result)
    output = Path(arguments.output or source.with_suffix(suffix))
    if output.resolve() == source.resolve():
        raise InputError(f"{output}: this is the result itself. Name another output with -o.")
    return output


def _saved(output: Path, summary: dict[str, Any]) -> int:
    warn(summary["warnings"])
    print(f"Saved {output}")
    return 0 if summary["converged"] else 1
