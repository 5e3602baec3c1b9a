"""`pepm.fit`, and its result."""

from __future__ import annotations

import os
import time
from collections.abc import Mapping
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pepm.api.result import drawn, warned
from pepm.documents import read_toml
from pepm.errors import InputError, located
from pepm.fitting.problem import Problem, build_problem
from pepm.fitting.run import fit_identity, run_fit
from pepm.fitting.schema import FitInput
from pepm.fitting.text import fit_lines
from pepm.input.overrides import override, plain
from pepm.input.source import Document, Settings
from pepm.materials.parameter_set import ParameterSet
from pepm.outputs import check_output
from pepm.parallel.communicator import Communicator
from pepm.parallel.launch import abort_on_failure
from pepm.reports.notebook import as_html
from pepm.reports.text import warning_lines
from pepm.storage.checkpoint import Checkpoint
from pepm.storage.set_files import summarise_fit, write_set

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Fit:
    """A fitted parameter set with the report of its fit, as `fit` returns it."""

    def __init__(
        self, fitted: ParameterSet, comm: Communicator, seconds: float | None = None
    ) -> None:
        if fitted.fit is None:
            raise InputError(f"{fitted.name} records no fit. Name a set that `pepm fit` wrote.")
        self._set = fitted
        self._report = fitted.fit
        self._comm = comm
        self._seconds = seconds

    def __repr__(self) -> str:
        failure = "" if self.converged else ", NOT CONVERGED"
        return f"<Fit {self._set.name:.60}: χ² {self.chi2:.4g}{failure}>"

    def _repr_html_(self) -> str:
        from pepm.fitting.plots import draw_fit

        summary = self.summary()
        lines = fit_lines(summary) + warning_lines(summary["warnings"])
        return as_html(lines, lambda figure: draw_fit(figure, self._set))

    @property
    def converged(self) -> bool:
        """Whether a minimum was reached, with every target within three sigma."""
        return self._report.converged

    @property
    def chi2(self) -> float:
        """The sum over the targets of (error/sigma)²."""
        return self._report.chi2

    @property
    def iterations(self) -> int:
        """The number of steps that were accepted, from the best of the starts."""
        return self._report.iterations

    def summary(self) -> dict[str, Any]:
        """The report as a dict of plain values, which is what `pepm fit --json` prints."""
        return summarise_fit(self._set) | {"solve_seconds": self._seconds}

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the set as TOML, for `parameters` to name. All ranks must call it.

        Args:
            path: The file's name, which ends in .toml.
            force: Whether to replace a file that exists already.
        """

        def write() -> None:
            check_output(Path(path), force)
            write_set(self._set, Path(path), force)

        self._comm.on_root(write)

    def plot(self, path: str | os.PathLike[str] | None = None, *, force: bool = False) -> Figure:
        """Draw the curves with their uncertainties, the convergence, and each target's error.

        Args:
            path: A .png, .pdf or .svg file. Without one, the figure is left open in pyplot.
            force: Whether to replace a file that exists already.

        Returns:
            The Matplotlib figure.
        """
        from pepm.fitting.plots import draw_fit

        return drawn(lambda figure: draw_fit(figure, self._set), path, force, self._comm)


def fit(
    source: str | os.PathLike[str] | Mapping[str, Any],
    *,
    comm: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    **keys: Any,
) -> Fit:
    """Fit a parameter set to targets, such as measured gaps or the bands of a DFT run.

    Args:
        source: The path of a fit's input file, or its tables as a dict.
        comm: An mpi4py communicator, all of whose ranks must make this call.
        checkpoint: A folder that keeps each iteration. The same call goes on from it.
        **keys: Any key of the `[fit]` table: `form="gaussians"`, `starts=8` and so on.

    Returns:
        A `Fit`, which has the new set and its report.

    Raises:
        InputError: If the input is wrong. It comes before anything is solved, on every rank.

    Warns:
        PepmWarning: If the fit stalls, or misses a target.

    Example:
        >>> target = {"structure": "GaAs", "quantity": "gap", "value": 1.6, "sigma": 0.001}
        >>> settings = {"start": "mader-zunger-1994", "form": "same"}
        >>> pepm.fit({"fit": settings, "target": [target]}).save("mine.toml")
        >>> round(pepm.solve("GaAs", parameters="mine.toml").gap, 2)
        1.6
    """
    group = Communicator(comm)
    with abort_on_failure(group, errors_are_shared=True):
        settings = [(key, plain(value)) for key, value in keys.items() if value is not None]
        problem = group.on_root(lambda: read_problem(plain(source), settings))
        started = time.perf_counter()
        with (
            Checkpoint(Path(checkpoint)).in_use(
                fit_identity(problem), group, resume=True, force=False
            )
            if checkpoint
            else nullcontext()
        ) as held:
            fitted = run_fit(problem, group, held.parts if held else None, lambda *_: None)
    return warned(Fit(fitted, group, time.perf_counter() - started), group)


def read_problem(source: str | dict[str, Any], settings: Settings) -> Problem:
    """Read and check a fit's input, with these keys changed."""
    if isinstance(source, dict):
        document = Document("input", source)
    else:
        document = Document(source, read_toml(Path(source)), Path(source))
    with located(document.origin):
        override(document.tables, settings, FitInput)
    return build_problem(document)
