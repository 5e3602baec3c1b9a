"""The bands on either side of Γ, with k in 1/nm, as device designers draw them."""

import numpy as np
from matplotlib.figure import Figure

from pepm.arrays import Reals
from pepm.errors import InputError
from pepm.plotting.axes import COLOURS, SIDES, levels_of
from pepm.records.record import Record

FEWEST_POINTS = 3
# Bands that leave a gap of so many times their own range get a panel each.
WIDE_GAP = 0.7


def draw_near_gamma(figure: Figure, record: Record, reach: float) -> None:
    """Draw the two legs of a path that meet at its first Γ, out to `reach` in 1/nm."""
    if record.distance is None or "Γ" not in record.labels:
        raise InputError('near_gamma_per_nm: this needs a path through Γ. Solve with path = "XGM".')
    per_nm = 20 * np.pi / record.lattice_constant
    x = per_nm * (record.distance - record.distance[record.labels.index("Γ")])
    is_straight = np.abs(per_nm * np.linalg.norm(record.kpoints, axis=1) - np.abs(x)) < 1e-6
    shown = is_straight & (np.abs(x) <= reach * (1 + 1e-9))
    bands = {side: levels_of(record, side)[shown] for side in (1, -1)}
    bands = {side: levels for side, levels in bands.items() if np.isfinite(levels).any()}
    if shown.sum() < FEWEST_POINTS or not bands:
        raise InputError(
            f"near_gamma_per_nm: the result has too few levels within {reach:g}/nm. Solve with "
            f"kpoints.near_gamma_per_nm = {reach:g}, which puts the whole path there."
        )
    ranges = sum(np.nanmax(each) - np.nanmin(each) for each in bands.values())
    is_split = len(bands) == 2 and np.nanmin(bands[1]) - np.nanmax(bands[-1]) > WIDE_GAP * ranges
    panels = figure.subplots(1 + is_split, sharex=True, squeeze=False)[:, 0]
    for axes, (side, levels) in zip(np.resize(panels, len(bands)), bands.items(), strict=True):
        axes.plot(x[shown], levels, color=COLOURS[side], linewidth=1.1)[0].set_label(SIDES[side])
        axes.axvline(0, color="0.8", linewidth=0.8, zorder=0)
        axes.set(ylabel="Energy (eV)", xlim=x[shown][[0, -1]])
        axes.legend(frameon=False)
    first, last = record.kpoints[shown][[0, -1]]
    words = [f"← {_direction(first)}"] if first.any() else []
    words += ["k (1/nm)", *([f"{_direction(last)} →"] if last.any() else [])]
    panels[-1].set_xlabel("        ".join(words))
    panels[-1].xaxis.set_major_formatter(lambda value, _: f"{abs(round(value, 9)):g}")


def _direction(k: Reals) -> str:
    return "[" + " ".join(f"{x:z.2g}" for x in k / np.abs(k).max()).replace("-", "−") + "]"
