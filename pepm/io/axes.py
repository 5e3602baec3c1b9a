"""What several figures share."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from pepm.arrays import Numbers, Reals
from pepm.io.record import Record

COLOURS = {-1: "#0072B2", 1: "#D55E00"}
SIDES = {-1: "valence", 1: "conduction"}


def levels_of(record: Record, side: int) -> Reals:
    return record.conduction if side > 0 else record.valence


def place_of(record: Record, k: int) -> str:
    """A k-point's name, or its coordinates."""
    return record.labels[k] or "({:.3g}, {:.3g}, {:.3g}) 2π/a".format(*record.kpoints[k])


def path_axis(axes: Axes, x: Numbers, labels: Sequence[str], on_path: bool) -> None:
    """The named points of a path along x, or else the points' numbers."""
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
