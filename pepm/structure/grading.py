"""A layer whose composition follows a parabola or a table, as a run of linear grades."""

import itertools
from dataclasses import replace

import numpy as np

from pepm.arrays import Reals
from pepm.structure.layering import Grade, Layer

MOST_PIECES = 16  # a parabola is then followed to 0.3% of its height
MOST_SHARES = 200  # in a table
_EVEN = np.linspace(0, 1, 2 * MOST_SHARES + 1)
# The share of the layer's second material, from its start to its end.
SHAPES = {
    "parabola": 4 * _EVEN * (1 - _EVEN),
    "parabola-from-start": _EVEN**2,
    "parabola-to-end": _EVEN * (2 - _EVEN),
}


def grade_of(shape: str | list[float]) -> Grade:
    """The shares that a named shape or a table stands for. A linear grade needs none."""
    if isinstance(shape, str):
        return tuple(SHAPES[shape].tolist()) if shape in SHAPES else ()
    return tuple(shape)


def in_linear_pieces(layers: list[Layer]) -> list[Layer]:
    """The same layers, with each that has a `grade` cut into pieces. Their sizes must be known."""
    return [piece for layer in layers for piece in (_pieces(layer) if layer.grade else [layer])]


def _pieces(layer: Layer) -> list[Layer]:
    assert layer.end
    whole = max(layer.planes // 2, 1)
    count = min(
        whole, max(MOST_PIECES, min(len(layer.grade) - 1, 4 * MOST_PIECES) * _is_a_table(layer))
    )
    planes = 2 * np.linspace(0, whole, count + 1).round().astype(int)
    planes[-1] = layer.planes
    ends = np.append(planes[:-1] / (layer.planes + layer.excess), 1)
    faces = [layer.material.mixed_with(layer.end, round(x, 4)) for x in _fitted(layer.grade, ends)]
    middle = int(np.searchsorted(ends, 0.5 - 1e-9)) - 1
    pieces = []
    for n, (start, end) in enumerate(itertools.pairwise(faces)):
        # A sheet of dopants goes to the middle piece, or half to each of two that meet there.
        sheet = float(n == middle) if ends[middle + 1] > 0.5 + 1e-9 else (n - middle in (0, 1)) / 2
        dopants = tuple(replace(x, per_cm2=sheet * x.per_cm2) for x in layer.dopants)
        piece = Layer(start, int(planes[n + 1] - planes[n]), None if end == start else end)
        pieces.append(replace(piece, dopants=dopants))
    pieces[0] = replace(pieces[0], thickness=layer.thickness, pieces=count)
    pieces[-1] = replace(pieces[-1], excess=layer.excess, bond=layer.bond)
    return pieces


def _is_a_table(layer: Layer) -> bool:
    return len(layer.grade) <= MOST_SHARES


def _fitted(grade: Grade, ends: Reals) -> list[float]:
    """The shares at these ends whose straight lines follow the grade best, and keep its mean."""
    x = (np.arange(2000) + 0.5) / 2000
    hats = np.array([np.interp(x, ends, row) for row in np.eye(len(ends))]).T
    shares = np.interp(x, np.linspace(0, 1, len(grade)), grade)
    return np.linalg.lstsq(hats, shares, rcond=None)[0].clip(0, 1).tolist()
