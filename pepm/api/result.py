"""The result of a run or of a sweep, as Python users see it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import numpy as np

from pepm.arrays import Reals
from pepm.errors import InputError, PepmWarning
from pepm.observables.base import AnyObservable
from pepm.observables.catalogue import with_results
from pepm.outputs import check_output
from pepm.parallel.communicator import Communicator
from pepm.parallel.launch import abort_on_failure
from pepm.records import edges
from pepm.records.averages import Average
from pepm.records.record import Record, Records, Wavefunctions
from pepm.records.view import View
from pepm.reports import summary
from pepm.reports.export import atoms_of, export
from pepm.reports.notebook import as_html
from pepm.reports.text import summary_lines, warning_lines
from pepm.storage.write import write_result

if TYPE_CHECKING:
    from ase import Atoms
    from matplotlib.figure import Figure


class _Summarised(Protocol):
    """Anything that has a summary with warnings in it."""

    def summary(self) -> dict[str, Any]:
        """The result as plain values."""


Summarised = TypeVar("Summarised", bound=_Summarised)


class _Saved:
    """What a run and a sweep have in common."""

    def __init__(self, records: Records, comm: Communicator) -> None:
        self._records = records
        self._comm = comm

    def _repr_html_(self) -> str:
        from pepm.reports.figures import draw

        found = self.summary()
        lines = summary_lines(found) + warning_lines(found["warnings"])
        return as_html(lines, lambda figure: draw(figure, self._records, View()))

    @property
    def converged(self) -> bool:
        """Whether every residual is within the tolerance and every band index is confirmed."""
        return self._records.converged

    def summary(self) -> dict[str, Any]:
        """The result as a dict of plain values, which is what `pepm show --json` prints."""
        return summary.summarise(self._records)

    def save(self, path: str | os.PathLike[str], *, force: bool = False) -> None:
        """Write the result to an HDF5 file, which `pepm.load` reads. All ranks must call it.

        Args:
            path: The file's name, which usually ends in .h5.
            force: Whether to replace a file that exists already.

        Example:
            >>> pepm.solve("GaAs").save("gaas.h5")
        """
        with abort_on_failure(self._comm, errors_are_shared=True), self._comm.split(0) as comm:
            comm.on_root(lambda: check_output(Path(path), force))
            write_result(self._records, Path(path), force, comm)

    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        kind: str | None = None,
        k: int | None = None,
        state: str | None = None,
        plane: str | None = None,
        near_gamma_per_nm: float | None = None,
        force: bool = False,
    ) -> Figure:
        """Draw the result.

        Args:
            path: A .png, .pdf or .svg file for rank 0 to write. Without one, the figure is left
                open in pyplot.
            kind: "bands", "levels", or any other kind that `pepm plot --help` lists. By default it
                is that of the first observable, if there is one.
            k: The number of the k-point whose levels or transitions are shown.
            state: The charge density to show: "valence", "c1" and so on.
            plane: The plane along which that density is cut, such as "110".
            near_gamma_per_nm: Show the bands of a path only so far from Γ, with k in 1/nm.
            force: Whether to replace a file that exists already.

        Returns:
            The Matplotlib figure.

        Example:
            >>> figure = pepm.solve("GaAs", kpoints="LGX", count=9).plot("bands.png")
            >>> figure.axes[0].get_ylabel()
            'Energy (eV)'
        """
        from pepm.reports.figures import draw

        view = View(kind, k, state, plane, near_gamma_per_nm)
        return drawn(lambda figure: draw(figure, self._records, view), path, force, self._comm)

    def export(
        self,
        path: str | os.PathLike[str],
        *,
        kind: str | None = None,
        k: int | None = None,
        state: str | None = None,
        plane: str | None = None,
        force: bool = False,
    ) -> None:
        """Write the result for other programs. Only rank 0 writes.

        Args:
            path: A .csv, .cube, .extxyz or ASE band-structure .json file, as its ending says.
            kind: What a CSV file holds: any kind of `plot`, or "joint-dos" or "spectral".
            k: As in `plot`; and so are `state`, `plane` and `force`.

        Example:
            >>> pepm.solve("GaAs", kpoints="LGX", count=9).export("bands.csv")
        """
        if self._comm.rank == 0:
            export(self._records, Path(path), View(kind, k, state, plane), force)


def drawn(
    draw: Callable[[Figure], None],
    path: str | os.PathLike[str] | None,
    force: bool,
    comm: Communicator,
) -> Figure:
    """A new figure, after `draw` has filled it. With a path, rank 0 also saves it."""
    from pepm.plotting.figure import new_figure, save

    draw(figure := new_figure(in_pyplot=path is None))
    if path is not None and comm.rank == 0:
        save(figure, Path(path), force)
    return figure


def warned(result: Summarised, comm: Communicator) -> Summarised:
    """The same result, after rank 0 has issued each of its warnings as a `PepmWarning`."""
    for message in result.summary()["warnings"] if comm.rank == 0 else ():
        warnings.warn(message, PepmWarning, stacklevel=3)
    return result


class Result(_Saved):
    """The states that `solve` found, or that `load` read. Energies are in eV, and lengths in Å.

    A `state` axis runs over the valence and then the conduction states, in ascending order. With
    spin-orbit, each level is listed twice. An observable such as `dos` raises an `InputError`
    unless it was asked for.

    Under MPI every rank has every array, and all ranks must call `save` and `wavefunctions`.

    Example:
        >>> result = pepm.solve("(GaAs)4(AlAs)4", valence=2, conduction=2)
        >>> result.valence.shape
        (1, 2)
        >>> int(result.layer_weights[0, 1].argmax())  # the layer that holds the top hole
        0
    """

    @property
    def _record(self) -> Record:
        return self._records.runs[0]

    def __repr__(self) -> str:
        failure = "" if self.converged else ", NOT CONVERGED"
        return f"<Result for {self._record.formula:.60}: gap {self.gap} eV{failure}>"

    def __getattr__(self, name: str) -> Any:
        """The result of an observable that joined the list after this class was made."""
        for kind in with_results():
            if kind.result_name == name:
                return kind.result_in(self._record)
        raise AttributeError(f"'Result' object has no attribute {name!r}")

    @property
    def kpoints(self) -> Reals:
        """The wave vectors as [k, 3]. They are Cartesian, in units of 2π/a."""
        return self._record.kpoints

    @property
    def valence(self) -> Reals:
        """The valence levels as [k, state], in eV on the parameter set's own scale."""
        return self._record.valence

    @property
    def conduction(self) -> Reals:
        """The conduction levels as [k, state], in eV on the parameter set's own scale."""
        return self._record.conduction

    @property
    def gap(self) -> float | None:
        """The lowest conduction level less the highest valence level over all k, in eV. It is None
        unless both are known.
        """
        return edges.gap(self._record)

    @property
    def residuals(self) -> Reals:
        """How far each state is from exact: ‖Hψ − Eψ‖ in eV, as [k, state]."""
        return self._record.residuals

    @property
    def analysis(self) -> dict[str, Any]:
        """The band edges, masses and so on that `[analysis]` asked for, as plain values."""
        return self._record.analysis

    @property
    def z(self) -> Reals:
        """The heights in Å at which `density` is given. They are an even grid over one period."""
        return self._record.z

    @property
    def density(self) -> Reals:
        """∫|ψ|² dx dy as [k, state, z], in 1/Å."""
        return self._record.density

    @property
    def layer_weights(self) -> Reals:
        """The probability of each layer as [k, state, layer]."""
        return self._record.layer_weights

    @property
    def valley_weights(self) -> Reals:
        """The weight from the bulk valleys Γ, X(z), X(x, y) and L as [k, state, 4]."""
        return self._record.valley_weights

    @property
    def weights(self) -> Reals | None:
        """Each k-point's share of the Brillouin zone. It is None unless they form a mesh."""
        return self._record.weights

    @property
    def atoms(self) -> Atoms:
        """The cell as an `ase.Atoms`, after any relaxation. A virtual atom is its main element."""
        return atoms_of(self._record)

    def wavefunctions(self, k: int = 0) -> Wavefunctions:
        """The plane-wave coefficients of the states at one k-point. All ranks must call it.

        Args:
            k: The number of the k-point, counted from 0.

        Returns:
            An object with the reciprocal lattice vectors `g[wave, 3]` in 2π/a, and the
            `coefficients[state, wave, spin]`.

        Example:
            >>> waves = pepm.solve("GaAs", wavefunctions=True).wavefunctions()
            >>> round(float((abs(waves.coefficients[0]) ** 2).sum()), 6)
            1.0
        """
        if self._record.wave_pieces is None:
            raise InputError("no wavefunctions were kept. Solve with wavefunctions=True.")
        k = range(len(self.kpoints))[k]
        parts = self._comm.collect([piece for piece in self._record.wave_pieces if piece.k == k])
        waves = [piece.waves for part in parts for piece in part]
        return Wavefunctions(
            np.vstack([part.g for part in waves]), np.hstack([part.coefficients for part in waves])
        )


def _attribute(kind: type[AnyObservable]) -> property:
    return property(lambda result: kind.result_in(result._record), doc=kind.__doc__)


for _kind in with_results():
    setattr(Result, _kind.result_name, _attribute(_kind))


class Sweep(_Saved):
    """The results of `sweep`: one `Result` for each value of an input key."""

    def __repr__(self) -> str:
        failure = "" if self.converged else ", NOT CONVERGED"
        return f"<Sweep of {self.key:.60}: {len(self.values)} values{failure}>"

    @property
    def key(self) -> str:
        """The input key, or the name in braces, that was varied."""
        return self._records.axis.key if self._records.axis else ""

    @property
    def values(self) -> list[Any]:
        """The values that it took."""
        return self._records.axis.values if self._records.axis else []

    @property
    def results(self) -> list[Result]:
        """The `Result` for each of those values."""
        return [Result(Records([run]), self._comm) for run in self._records.runs]

    @property
    def gaps(self) -> Reals:
        """The gap of each result in eV, or NaN where it has none."""
        return np.array([result.gap for result in self.results], float)

    @property
    def average(self) -> dict[str, Average]:
        """For a sweep over "seed": the `mean`, `std` and `error` of "gap_ev" and of
        other values.
        """
        if (found := summary.seed_averages(self._records)) is None:
            raise InputError('only a sweep over "seed" has an average.')
        return found
