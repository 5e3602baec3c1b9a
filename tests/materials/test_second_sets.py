"""pepm-iiiv-2 and pepm-sige-2 at interfaces and in alloys, against DFT and measurements."""

import importlib
import json
from pathlib import Path

import numpy as np
import pytest
from measuring import TABLE, published
from pytest import approx
from support import GAMMA, ROOT, L, X, command

import pepm
from benchmarks import calibration, measured
from pepm.fitting.api import read_problem
from pepm.fitting.evaluation import Evaluator
from pepm.input.expected_error import INAS_GASB_EV
from pepm.materials.catalogue import shipped_set
from pepm.materials.material import parse_material
from pepm.parallel.communicator import SERIAL

SETS = ROOT / "examples/sets"
COMPOUNDS = ["GaAs", "AlAs", "InAs", "GaSb", "AlSb", "InSb", "InP", "GaP", "AlP"]
EDGES = {"valence": 2, "conduction": 2}
M = [1, 0, 0]


@pytest.mark.parametrize(("key", "families"), [("iiiv", 8), ("sige", 2)])
def test_cells_that_were_held_out_lie_within_35_mev_of_the_corrected_dft(key, families):
    name = f"pepm-{key}-2"
    target = {"file": str(SETS / f"dft/{key}.json"), "correction": "bulk"}
    problem = read_problem({"fit": {"start": name, "form": "same"}, "target": [target]}, [])
    apart = problem.held_out
    errors = Evaluator(apart, SERIAL).sums(problem.unknowns.start) - apart.goals
    ends = np.cumsum([len(each.goals) for each in apart.targets])[:-1]
    found = {
        target.name: np.sqrt(np.mean(own**2))
        for target, own in zip(apart.targets, np.split(errors, ends), strict=True)
    }
    assert len(found) == families
    assert max(found.values()) < 0.035
    # These are the figures that a run quotes as its expected error.
    assert found == approx({x.name: x.after for x in shipped_set(name).fit.held_out}, abs=1e-4)


def test_the_x_valleys_of_short_gaas_alas_periods_lie_where_lda_has_them():
    """ABINIT's shifts, on ideal sites. The set was fitted to Quantum ESPRESSO's of these cells."""

    def gap(formula):
        return pepm.solve(formula, kpoints=[GAMMA, M], substrate="GaAs", **EDGES)

    def to_m(result):
        return result.conduction[1, 0] - result.valence.max()

    in_bulk = np.mean([to_m(gap(name)) for name in ("GaAs", "AlAs")])
    shifts = [to_m(gap(f"(GaAs){n}(AlAs){n}")) - in_bulk for n in (1, 2, 4)]
    assert shifts == approx([-0.003, -0.040, -0.096], abs=0.03)


def test_gaas_alas_turns_type_i_between_11_and_13_monolayers():
    """Measurements have that at 11 to 12."""

    def share_in_gaas(n):
        result = pepm.solve(f"(GaAs){n}(AlAs){n}", substrate="GaAs", **EDGES)
        return result.layer_weights[0, 2, 0]

    assert share_in_gaas(10) < 0.5 < share_in_gaas(13)


@pytest.mark.parametrize("name", [x for x in COMPOUNDS if x != "InSb"])
def test_x1_and_x3_come_in_the_order_of_dft(name):
    """X3 is s-like on the cation, at the origin. DFT has it lower in GaSb alone."""
    keys = {"kpoints": [X], "valence": 0, "conduction": 4, "wavefunctions": True}
    at_the_cation = pepm.solve(name, **keys).wavefunctions(0).coefficients.sum(axis=1)
    lower, upper = (np.abs(at_the_cation) ** 2).reshape(2, -1).sum(axis=1)
    assert (lower > 10 * upper) if name == "GaSb" else (upper > 10 * lower)


@pytest.mark.parametrize("name", ["AlAs", "AlSb", "GaP", "AlP"])
def test_an_indirect_gap_is_the_tabulated_one_wherever_the_valley_has_its_bottom(name):
    result = pepm.solve(name, kpoints=[GAMMA, *([0, 0, k] for k in (0.8, 0.9, 1))], **EDGES)
    assert result.gap == approx(TABLE[name]["eg_x"], abs=0.03)


@pytest.mark.parametrize("name", [*COMPOUNDS, "Si", "Ge"])
def test_no_valley_moves_the_wrong_way_under_strain(name):
    """Pressure lowers X and raises L. A stretch along z raises X(z) above X(x)."""
    x = 0.85 if name in ("Si", "Ge") else 1

    def gaps(points, **strain):
        result = pepm.solve(name, kpoints=[GAMMA, *points], strain=strain, **EDGES)
        return result.conduction[1:, 0] - result.valence[0, -1]

    squeezed, swollen = (gaps([[0, 0, x], L], hydrostatic=e) for e in (-0.003, 0.003))
    at_x, at_l = squeezed - swollen
    assert at_x < 0 < at_l
    along_z, along_x = gaps([[0, 0, x / 1.002], [x / 0.999, 0, 0]], in_plane=-0.001, growth=0.002)
    assert 3 < (along_z - along_x) / 0.003 < 12


@pytest.mark.parametrize("name", ["In0.5Ga0.5As", "Al0.25Ga0.75As", "InAs0.5Sb0.5"])
def test_a_random_alloy_has_the_tabulated_gap_without_a_bowing_term(name):
    material = parse_material(name)
    result = pepm.solve(name, alloy="random", cubes=[3, 3, 3], seed=1, **EDGES)
    assert not shipped_set("pepm-iiiv-2").bowing
    expected = published(dict(material.cations), dict(material.anions), 0)["eg_gamma"]
    assert result.gap == approx(expected, abs=0.04)


def test_random_sige_has_weber_and_alonsos_gap():
    """The Δ valley, at 0.85 of ΓX, folds to 0.15."""
    keys = {"alloy": "random", "cubes": [2, 2, 2], "kpoints": [GAMMA, [0, 0, 0.15]]}
    expected = (TABLE["Si"]["eg_x"] + TABLE["Ge"]["eg_x"]) / 2 - 0.206 / 4
    assert pepm.solve("Si0.5Ge0.5", **keys, **EDGES).gap == approx(expected, abs=0.04)


@pytest.mark.long
def test_ideal_inas_gasb_is_nearer_the_measurements_than_kp():
    rows = [x for x in measured.rows() if x.kind == "InAs/GaSb" and not x.is_weak]
    errors = np.array([np.array(row.predictions()) - row.value for row in rows])
    ideal, as_grown, kp = np.sqrt(np.mean(errors**2, axis=0))
    assert ideal < min(0.03, kp)
    assert [ideal, as_grown] == approx(list(INAS_GASB_EV.values()), abs=1e-3)
    manual = (ROOT / "docs/accuracy.md").read_text()
    for row in 1e3 * errors:
        assert " | ".join(f"{x:+z.0f}".replace("-", "−") for x in row) in manual


def test_a_source_that_is_left_out_has_no_say_in_its_own_coefficient():
    errors = np.array([[0.0, 1, 2], [0, 1, 2], [-2, -1, 0]])  # [row, coefficient]
    left_out, chosen = calibration.left_out_errors(errors, ["a", "a", "b"])
    assert (left_out.tolist(), chosen.tolist()) == ([2, 2, -2], [2, 2, 0])


@pytest.mark.parametrize("key", ["iiiv", "sige"])
def test_they_have_the_basis_and_the_terms_of_the_first_sets(key):
    first, second = (shipped_set(f"pepm-{key}-{n}") for n in (1, 2))
    assert second.basis.cutoff_ry == first.basis.cutoff_ry
    atoms = second.atoms_of(second.materials)
    assert len({(letter, x.radius) for atom in atoms for letter, x in atom.projectors.items()}) == 2
    assert {tuple(atom.projectors) for atom in atoms} == {("s", "d")}


@pytest.fixture
def remake(monkeypatch):
    monkeypatch.syspath_prepend(SETS)
    return importlib.import_module("remake")


@pytest.mark.parametrize("key", [pytest.param("iiiv", marks=pytest.mark.long), "sige"])
@pytest.mark.filterwarnings("ignore::pepm.PepmWarning")
def test_the_first_stage_of_the_recipe_finds_dfts_crystals_from_the_plain_start(key, remake):
    recipe = remake.RECIPES[key]
    start = remake.written("plain.toml", remake.tomli_w.dumps(remake.plain_start(recipe)))
    tops = [x | {"sigma": 0.1} for x in remake.listed.bulk_targets(key) if x.get("absolute")]
    crystals = recipe.cells(families=["bulk"], window_ev=4, sigma=0.05)
    path = remake.run_stage(recipe, "first", start, [crystals, *tops], max_iterations=12)
    report = json.loads(command("show", path, "--json").stdout)["targets"][0]
    assert report["after"] < 0.1 < 0.5 < report["before"]


def test_the_recipes_own_targets_use_no_cell_that_is_held_out(remake):
    listed = remake.listed
    names = [
        x["name"]
        for text in (listed.alloy_gaps(), listed.x_levels())
        for x in json.loads(text)["cells"]
    ]
    names += [f"(GaAs){n}(AlAs){n}" for n in (1, 2, 4)] + ["(GaSb)1(AlSb)1"]
    assert len(names) > 40
    assert [name for name in names if listed.dft_cells("iiiv")[name].get("held_out")] == []


@pytest.mark.parametrize(
    ("formula", "keys", "kind"),
    [
        ("In0.53Ga0.47As", {}, "bulk crystals, at Γ"),
        ("InAs", {"substrate": "GaSb"}, "strained bulk"),
        ("(GaAs)2(Al0.3Ga0.7As)2", {}, "arsenides"),
        ("(InAs)2(InAs0.6Sb0.4)2", {}, "arsenide-antimonides"),
        ("(InAs)2(GaSb)2", {}, "InAs/GaSb, ideal"),
        ("(InAs)2(GaSb)2", {"profile": "as-grown"}, "InAs/GaSb, as grown"),
        ("(Si)1(Ge)1", {}, "silicon-germanium"),
        ("In0.5Ga0.5As", {"cubes": [1, 1, 1], "alloy": "random"}, "random alloys"),
    ],
)
def test_a_run_gives_the_error_to_expect_for_its_kind(formula, keys, kind):
    result = pepm.solve(formula, **keys, **EDGES)
    expected = result.summary()["expected_error"]
    assert expected["kind"] == kind
    assert 0.001 < expected["energy_ev"] < 0.1
    result.save("result.h5")
    assert pepm.load("result.h5").summary()["expected_error"] == expected


def test_only_the_default_sets_claim_an_expected_error():
    assert "Expected error" in command("run", "(GaAs)1(AlAs)1").stdout
    text = (ROOT / "pepm/materials/data/pepm-iiiv-2.toml").read_text()
    Path("edited.toml").write_text(text.replace("c11_gpa = 122.1", "c11_gpa = 120.0"))
    for name in ("pepm-iiiv-1", "mader-zunger-1994", "edited.toml"):
        assert pepm.solve("(GaAs)1(AlAs)1", parameters=name).summary()["expected_error"] is None
