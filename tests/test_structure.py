import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from pepm.errors import InputError
from pepm.materials.catalogue import shipped_set
from pepm.structure.formula import parse_formula
from pepm.structure.kpoints import along_path
from pepm.structure.layering import arrange
from pepm.structure.mesh import Mesh
from pepm.structure.strain import grow
from pepm.structure.symmetry import Symmetry


def stack_of(formula):
    return grow(arrange(parse_formula(formula), "averaged"), shipped_set("mader-zunger-1994"))


@pytest.mark.parametrize(
    "text",
    [
        "(GaAs)8/(AlAs)12",
        " (gaas) 8 (ALAS)12 ",
        "(GaAs)₈(AlAs)₁₂",
        "(GaAs)_8(AlAs)_12",
        "$(GaAs)_{8}(AlAs)_{12}$",
        "[GaAs] 8 ML / [AlAs] 12ml",
        "（GaAs）８\u200b(Al₁Ga₀As)12",
        "(AsGa)8(Al1.0Ga0As)12",
    ],
)
def test_spellings_of_one_formula(text):
    assert stack_of(text).formula == "(GaAs)8(AlAs)12"


@given(st.text("()GaAsl0123.-/ ₂,", max_size=24))
def test_any_text_is_a_formula_that_reads_back_or_a_clear_error(text):
    try:
        stack = stack_of(text)
    except InputError as error:
        assert "Write" in str(error) or "whole number" in str(error)
    else:
        assert stack_of(stack.formula) == stack


MATERIALS = {"GaAs": "gaas", "AlAs": "Al As", "Al0.25Ga0.75As": "Ga₀.₇₅Al_{0.25}As"}
LAYERS = st.tuples(st.sampled_from(list(MATERIALS)), st.integers(1, 12))
TREES = st.recursive(
    LAYERS,
    lambda x: st.tuples(st.lists(x, min_size=1, max_size=3), st.integers(1, 3)),
    max_leaves=6,
)


@given(st.lists(TREES, min_size=1, max_size=3), st.randoms(use_true_random=False))
def test_any_spelling_of_nested_groups_gives_their_layers(trees, random):
    def spelt(inner, count):
        if isinstance(inner, str):
            body = random.choice([inner, inner.upper(), MATERIALS[inner]])
        else:
            body = random.choice(["", " ", "/", " / "]).join(spelt(*each) for each in inner)
        subscript = str(count).translate(str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉"))
        number = random.choice([f"{count}", f" {count}", f"_{count}", f"_{{{count}}}", subscript])
        return random.choice(["({}){}", "[{}]{}"]).format(body, number)

    def flat(inner, count):
        return (
            [(inner, count)]
            if isinstance(inner, str)
            else [x for each in inner for x in flat(*each)] * count
        )

    layers = parse_formula("".join(spelt(*tree) for tree in trees))
    assert [(layer.name, layer.planes // 2) for layer in layers] == flat(trees, 1)


@given(st.text(max_size=30) | st.text("()GaAs019.nmÅ_{}", max_size=20))
def test_no_text_breaks_the_parser(text):
    try:
        layers = parse_formula(text)
    except InputError as error:
        assert str(error).endswith(".")
    else:
        assert layers and all(layer.planes > 0 for layer in layers)


def test_an_interface_anion_is_shared():
    weights = stack_of("(GaAs)2(AlAs)1").layering.atom_shares()
    assert weights["AlAs"].tolist() == [0, 0, 0, 0.5, 1, 0.5]


@given(st.integers(3, 200))
def test_a_path_has_as_many_points_as_asked_and_its_corners_among_them(count):
    path = along_path("RGM", count, stack_of("(GaAs)5(AlAs)5"))
    named = {label: list(k) for label, k in zip(path.labels, path.points, strict=True) if label}
    assert len(path.points) == count
    assert named == {"R": [0.5, 0.5, 0.1], "Γ": [0, 0, 0], "M": [1, 0, 0]}
    assert np.diff(path.distance) == approx(np.linalg.norm(np.diff(path.points, axis=0), axis=1))


@pytest.mark.parametrize("text", ["LGXU,KG", "l-gamma-x-u | k-Γ", "L → Γ → X → U, K → Γ"])
def test_spellings_of_a_broken_path(text):
    path = along_path(text, 6, stack_of("GaAs"))
    assert path.labels == ("L", "Γ", "X", "U", "K", "Γ")
    assert path.distance[3] == path.distance[4]


@pytest.mark.parametrize("formula", ["GaAs", "(GaAs)2(AlAs)1", "(GaAs)2(AlAs)2"])
def test_a_mesh_samples_the_zone_evenly(formula):
    stack = stack_of(formula)
    points = Mesh([4, 4, 3], None, stack, Symmetry.none(stack), reduce=False).points
    assert len(points) == 48
    assert points[0].tolist() == [0, 0, 0]
    # The mean of exp(ik·R) vanishes unless R is a multiple of the mesh.
    for multiples in np.ndindex(5, 5, 4):
        mean = np.exp(2j * np.pi * points @ (multiples @ stack.cell)).mean()
        assert mean == approx(int(not np.any(np.mod(multiples, [4, 4, 3]))), abs=1e-10)
    assert np.linalg.norm(points, axis=1).max() <= 1.25**0.5 + 1e-12  # the farthest corner, W
