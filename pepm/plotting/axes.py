"""What several figures share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from pepm.arrays import Booleans, Numbers, Reals
from pepm.records.record import Record

if TYPE_CHECKING:
    from matplotlib.axes import Axes


BLUE, LIGHT_BLUE, ORANGE = "#0072B2", "#56B4E9", "#D55E00"
PHOTON_LABEL = "Photon energy (eV)"
COLOURS = {-1: BLUE, 1: ORANGE}
SIDES = {-1: "valence", 1: "conduction"}


def levels_of(record: Record, side: int) -> Reals:
    """A run's valence levels for `side` −1, or its conduction levels for +1."""
    return record.conduction if side > 0 else record.valence


def place_of(record: Record, k: int) -> str:
    """A k-point's name, or its coordinates."""
    return record.labels[k] or "({:.3g}, {:.3g}, {:.3g}) 2π/a".format(*record.kpoints[k])


def path_axis(axes: Axes, x: Numbers, labels: Sequence[str], on_path: bool) -> None:
    """Label the x axis with the named points of a path, or else with the points' numbers."""
    ticks: dict[float, list[str]] = {}
    for place, label in zip(x, labels, strict=True):
        if label:
            ticks.setdefault(float(place), []).append(label)
    if on_path:
        axes.set_xticks(list(ticks), ["|".join(names) for names in ticks.values()])
        axes.set_xlim(x[0], x[-1])
        axes.grid(axis="x", color="0.8")
    else:
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    axes.set_xlabel("Wave vector" if on_path else "k-point number")


def start_near_the_onset(axes: Axes, energies: Reals, is_present: Booleans) -> None:
    """Leave out most of the empty stretch below a spectrum's edge."""
    first = energies[is_present.argmax()]
    if first < energies[-1]:
        axes.set_xlim(max(0, first - 0.3 * (energies[-1] - first)), energies[-1])


def legend_beside(axes: Axes, title: str | None = None) -> None:
    """Put the legend to the right of the axes, where it hides nothing."""
    axes.legend(
        title=title, frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1)
    )
