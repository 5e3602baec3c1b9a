"""`pepm design`: what it finds, and what it says when it fails."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq
from support import command, json_of, the_error

import pepm
from pepm.materials.band_table import tabulated
from pepm.materials.material import parse_material

QUICK = {"parameters": "mader-zunger-1994"}
WELL = "(GaAs){n}(AlAs)12"
INPUT = """
[structure]
formula = "(GaAs){well}nm(AlAs)12"
[model]
parameters = "mader-zunger-1994"
[solver]
conduction = 1
[Design.Variables]
well = [3, 8]
field_kv_per_cm = { min = 10, max = 150, start = 40 }
[Design.Targets]
Gap-eV = 1.6
h1-h2_ev = { value = 0.0, tolerance = 1e-3 }
"""


def test_a_composition_has_the_tabulated_gap_and_its_slope():
    def gap(x):
        return tabulated(parse_material(f"In{x:.6f}Ga{1 - x:.6f}As"), 300)["gap_ev"]

    found = pepm.design("In{x}Ga{1-x}As", {"x": (0.05, 0.9)}, {"cutoff_um": 1.3}, temperature_k=300)
    x = brentq(lambda x: gap(x) - 1.239842 / 1.3, 0.05, 0.9)
    assert found.converged
    assert found.variables["x"] == approx(x, abs=2e-3)
    assert found.reached["cutoff_um"] == approx(1.239842 / found.gap)
    slope = 1.239842 * (1 / gap(x + 0.01) - 1 / gap(x - 0.01)) / 0.02
    assert found.sensitivities["cutoff_um"]["x"] == approx(slope, rel=0.03)


def test_a_net_strain_gives_the_thickness_that_elasticity_does():
    """The search passes through fractions of a monolayer, where the strain must have no steps."""
    rows = [tabulated(parse_material(name), 0) for name in ("InAs", "GaAs", "InP")]
    a, c11, c12 = np.array([[x["lattice_constant"], x["c11_gpa"], x["c12_gpa"]] for x in rows]).T
    weights = [4, 3, 0] * a * (c11 + c12 - 2 * c12**2 / c11)
    strain = np.average(a, weights=weights) / a[2] - 1
    keys = {"substrate": "InP", "valence": 0, "conduction": 2}
    found = pepm.design("(InAs)4(GaAs){n}", {"n": (2, 6.9)}, {"net_strain": strain}, **keys)
    assert found.variables["n"] == approx(3, abs=0.02)
    beside = (pepm.solve(f"(InAs)4(GaAs){n}", **keys).summary()["mismatch"] for n in (2.499, 2.501))
    assert abs(np.subtract(*beside)) < 5e-5


def test_a_transition_and_a_path_in_the_summary_give_one_design():
    by_name = pepm.design(WELL, {"n": (14, 30)}, {"e1_h1_ev": 1.63}, **QUICK)
    top = {"valence_edge.energy_ev": by_name.valence.max()}
    by_path = pepm.design(WELL, {"n": (14, 30)}, top, **QUICK)
    assert by_path.variables == approx(by_name.variables, abs=0.1)
    plain = pepm.solve(WELL.format(**by_name.variables), **QUICK)
    assert plain.conduction[0, 0] - plain.valence[0, -1] == approx(1.63, abs=2e-4)


@pytest.mark.long
def test_the_sensitivity_to_a_thickness_is_the_slope_between_whole_monolayers():
    keys = {"substrate": "GaSb", "valence": 2, "conduction": 2}
    thin, thick = (pepm.solve(f"(InAs){n}(GaSb)5", **keys).gap for n in (7, 8))
    found = pepm.design("(InAs){n}(GaSb)5", {"n": (6, 9)}, {"gap_ev": (thin + thick) / 2}, **keys)
    assert found.sensitivities["gap_ev"]["n"] == approx(thick - thin, rel=0.15)


def test_a_target_out_of_reach_says_what_can_be_reached_and_is_stored_as_doubtful():
    narrow, wide = (pepm.solve(WELL.format(n=n), **QUICK).gap for n in (16, 24))
    message = f"gap_ev = 1.4 was not reached.* from {wide:.4g} to {narrow:.4g}. .*upper bound of n"
    with pytest.warns(pepm.PepmWarning, match=message):
        found = pepm.design(WELL, {"n": (16, 24)}, {"gap_ev": 1.4}, **QUICK)
    assert found.variables == {"n": 24}
    found.save("out.h5")
    done = command("show", "out.h5")
    assert done.returncode == 1
    assert "Design             n = 24" in done.stdout


def test_a_search_that_runs_out_of_trials_says_so():
    with pytest.warns(pepm.PepmWarning, match="Raise design.max_trials"):
        assert not pepm.design(
            WELL, {"n": (14, 30)}, {"gap_ev": 1.6}, max_trials=1, **QUICK
        ).converged


@pytest.mark.mpi
def test_two_variables_give_the_same_design_on_any_ranks():
    known = pepm.solve("(GaAs)20(AlAs)12", field_kv_per_cm=90, conduction=1, **QUICK)
    spacing = known.valence[0, -1] - known.valence[0, -3]
    text = INPUT.replace("1.6", f"{known.gap}").replace("h1-h2_ev", "h1-h3_ev")
    Path("in.toml").write_text(text.replace("0.0, tolerance = 1e-3", f"{spacing}"), "utf-16")
    one, two = (json_of(command("design", "in.toml", "--json", "--force", ranks=n)) for n in (0, 2))
    assert two["ranks"] == 2
    variables = one["analysis"]["design"]["variables"]
    assert two["analysis"]["design"]["variables"] == approx(variables, rel=1e-3)
    assert variables == approx({"well": 20 * 0.2826, "field_kv_per_cm": 90}, rel=0.03)
    assert pepm.load("in.h5").gap == approx(known.gap, abs=2e-4)


@pytest.mark.mpi
def test_an_error_within_the_bounds_ends_all_ranks_with_one_message():
    words = "Al{x}Ga{1-x}As", "--set", "variables={x=[0.5,1.4]}", "targets={gap_ev=4}"
    assert "at x = 1." in the_error(command("design", *words, ranks=2))


@pytest.mark.parametrize(
    ("variables", "targets", "message"),
    [
        ({"n": (20, 10)}, {"gap_ev": 1.6}, "design.variables.n: .*exchange them"),
        ({"n": 10}, {"gap_ev": 1.6}, "give its two bounds"),
        ({"n": (10, 20), "m": (1, 2)}, {"gap_ev": 1.6}, "m: unknown key"),
        ({"n": (10, 20)}, {"cutof_um": 1}, 'Did you mean "cutoff_um"'),
        ({"n": (10, 20)}, {"cutoff_um": 0}, "must be above 0"),
        ({"n": (10, 20)}, {"e5_e1_um": 3}, "Give conduction = 5"),
        ({"n": (10, 20)}, {"cascade.peak_gain_ev": 0.1}, "Ask for its table"),
        ({"n": (10, 20)}, {"valence_edge.energy": 0}, 'Did you mean "energy_ev"'),
        ({"n": (10, 20)}, {"net_strain": 0}, "Give structure.substrate"),
        ({"n": (10, 20)}, None, "design.targets: this key is required"),
    ],
)
def test_bad_input_names_its_key_and_its_cure(variables, targets, message):
    with pytest.raises(pepm.InputError, match=message):
        pepm.design(WELL, variables, targets, **QUICK)


def test_run_and_design_point_to_each_other():
    Path("in.toml").write_text(INPUT)
    with pytest.raises(pepm.InputError, match="this table is for `pepm design`"):
        pepm.solve("in.toml")
    with pytest.raises(pepm.InputError, match=r"has no \[design\]"):
        pepm.design("GaAs")
