"""A reduced basis gives the exact levels and observables, or says that it does not."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import command, json_of, levels_of, python, solve

import pepm
from pepm.run import mesh_refinement
from pepm.solvers.reduced import growth
from pepm.solvers.reduced.regions import Polynomial, Region, regions_round

ON_GASB = {"substrate": "GaSb"}
LINE = np.linspace([0, 0, 0], [0.04, 0.02, 0], 20)
pytestmark = pytest.mark.filterwarnings("ignore:states .* at the field's jump")


def interpolated(result):
    """Such k-points have no measured residual."""
    return np.isnan(result.residuals[:, 0])


@pytest.mark.parametrize("seed", range(5))
def test_regions_hold_their_points_and_reproduce_a_quadratic(seed):
    random = np.random.default_rng(seed)
    points = random.normal(size=(200, 3)) * random.choice([0, 0.01, 0.1], 3)
    regions = regions_round(points)
    assert sum(len(region.points) for region in regions) == len(points)
    for region in regions:
        assert np.abs(region.scaled(region.points)).max() < 1 + 1e-9
    polynomial, k = Polynomial(Region.round(points / 4), 5e-4), points[0] / 4
    values = ((polynomial.nodes - 1) ** 2).sum(axis=1)
    assert polynomial.weights(k) @ values == approx(((k - 1) ** 2).sum())
    assert polynomial.slopes(k, np.eye(3)) @ values == approx(2 * (k - 1), abs=1e-4)


FAMILIES = [
    ("InAs", "GaSb", ON_GASB),  # thick layers of these have a broken gap
    ("GaAs", "Al0.3Ga0.7As", {"field_kv_per_cm": 40}),
    ("In0.6Ga0.4As", "InP", {"substrate": "InP", "temperature_k": 300}),
    ("InAs", "InAs0.6Sb0.4", ON_GASB),
    ("Si", "Si0.6Ge0.4", {"substrate": "Si"}),
]


@pytest.mark.parametrize(
    "seed", [0, 1, *(pytest.param(n, marks=pytest.mark.long) for n in (2, 3, 4))]
)
def test_no_level_is_false_or_missing(seed):
    """Levels are compared by index, so one too many or too few would shift all beyond it."""
    random = np.random.default_rng(seed)
    first, second, keys = FAMILIES[seed]
    formula = f"({first}){random.integers(25, 45)}({second}){random.integers(10, 25)}"
    points = random.uniform(0, 1, (60, 3)) * [0.03, 0.015, 0.008]
    keys = keys | {"valence": 6, "conduction": 2}
    fast = pepm.solve(formula, kpoints=points, interpolate=True, **keys)
    assert interpolated(fast).mean() > 0.9
    assert 0 < fast.summary()["interpolation_error_ev"] < 5e-4
    exact = pepm.solve(formula, kpoints=points[:4], **keys)
    assert levels_of(fast)[:4] == approx(levels_of(exact), abs=5e-4)


def test_every_observable_works_on_it():
    keys = {"mesh": [8, 8, 1], "extent": 0.03, "valence": 2, "conduction": 2}
    keys |= {"optics": {"max_ev": 1.68, "refractive_index": 3.5, "step_ev": 0.005}, "dos": True}
    keys |= {"transitions": True, "wavefunctions": True, "field_kv_per_cm": 30}
    fast, exact = (
        pepm.solve("(GaAs)10(Al0.3Ga0.7As)4", interpolate=x, **keys) for x in (True, False)
    )
    assert interpolated(fast).all()
    assert exact.summary()["interpolation_error_ev"] is None
    assert levels_of(fast) == approx(levels_of(exact), abs=5e-4)
    assert fast.layer_weights == approx(exact.layer_weights, abs=5e-3)
    assert fast.density == approx(exact.density, abs=0.02 * exact.density.max())
    for name, field in (("optics", "absorption_per_cm"), ("dos", "states_per_ev")):
        ours, theirs = (getattr(getattr(each, name), field) for each in (fast, exact))
        assert np.abs(ours - theirs).sum() < 0.02 * theirs.sum()
    ours, theirs = (each.wavefunctions(3).coefficients[-1] for each in (fast, exact))
    assert abs(np.vdot(ours, theirs)) == approx(1, abs=1e-3)


@pytest.mark.long
def test_kramers_pairs_and_a_fractional_period():
    formula, keys = "(InAs)9.3(GaSb)4", ON_GASB | {"conduction": 2, "transitions": True}
    fast = pepm.solve(formula, kpoints=LINE, interpolate=True, **keys)
    exact = pepm.solve(formula, kpoints=LINE[[0, 13]], **keys)
    assert interpolated(fast).all()
    assert levels_of(fast)[[0, 13]] == approx(levels_of(exact), abs=5e-4)
    assert fast.valence[0, 0] == fast.valence[0, 1]


@pytest.mark.parametrize(
    ("formula", "keys"),
    [
        ("GaAs", {}),
        ("In0.5Ga0.5As", {"cubes": [1, 1, 1], "alloy": "random"}),
        ("(GaAs)4(AlAs)3", {"parameters": "boykin-2007"}),
    ],
)
def test_bulk_crystals_supercells_and_tight_binding(formula, keys):
    fast, exact = (pepm.solve(formula, kpoints=LINE, interpolate=x, **keys) for x in (True, False))
    assert interpolated(fast).all()
    assert levels_of(fast) == approx(levels_of(exact), abs=5e-4)


def test_a_long_sparse_path_is_solved_exactly():
    fast, exact = (pepm.solve("GaAs", path="LGX", count=30, interpolate=x) for x in (True, False))
    assert levels_of(fast) == approx(levels_of(exact), abs=1e-12)
    assert fast.summary()["interpolation_error_ev"] == 0


def test_a_tolerance_that_cannot_be_confirmed_is_doubtful():
    """A sharp cutoff makes the exact levels jump as waves come and go."""
    words = ("--set", "parameters=mader-zunger-1994", "--set", f"points={(3 * LINE).tolist()}")
    words += ("--set", "interpolate=true", "--set", "interpolation_tolerance_ev=2e-5")
    summary = json_of(command("run", "(GaAs)2(AlAs)2", "-o", "out.h5", "--json", *words), status=1)
    assert summary["interpolation_error_ev"] > 2e-5
    assert "kpoints.interpolation_tolerance_ev" in summary["warnings"][-1]
    with pytest.warns(pepm.PepmWarning):
        stored = pepm.load("out.h5").summary()
    assert stored["interpolation_error_ev"] == summary["interpolation_error_ev"]
    assert not stored["converged"]


def test_a_point_with_large_residuals_is_solved_exactly(monkeypatch):
    """Here the basis is kept from growing, and its checks are made to pass."""
    monkeypatch.setattr(growth, "FIRST_SOLVES", 1)
    monkeypatch.setattr(growth, "MOST_PASSES", 0)
    monkeypatch.setattr(growth, "SAFETY", np.inf)
    with pytest.warns(pepm.PepmWarning, match="reduced basis"):
        fast = pepm.solve("(GaAs)2(AlAs)1", kpoints=LINE, interpolate=True)
    assert 0 < interpolated(fast).sum() < len(LINE)
    assert levels_of(fast) == approx(
        levels_of(pepm.solve("(GaAs)2(AlAs)1", kpoints=LINE)), abs=2e-3
    )


SPECTRUM = """
[structure]
formula = "(GaAs)2(Al0.3Ga0.7As)1"
[kpoints]
mesh = [6, 6, 2]
extent = 0.06
interpolate = true
mesh_tolerance = 0.3
[dos]
below_ev = 0.005
above_ev = 0.1
joint_max_ev = 1
step_ev = 0.002
"""


def test_a_mesh_is_refined_until_the_density_of_states_is_that_of_a_parabola():
    keys = {"mesh": [4, 4, 4], "extent": 0.016, "interpolate": True, "mesh_tolerance": 0.03}
    result = pepm.solve("GaAs", dos={"below_ev": 1e-3, "step_ev": 2e-4}, **keys)
    refinement = result.summary()["mesh_refinement"]
    assert refinement["changes"][-1] <= 0.03 < refinement["changes"][0]
    assert len(refinement["meshes"]) == len(refinement["changes"]) + 1
    k = 0.008
    bottom, beside = pepm.solve("GaAs", kpoints=[[0, 0, 0], [k, 0, 0]]).conduction[:, 0]
    dos = result.dos
    electrons = dos.states_per_ev * (dos.energy_ev > bottom - 0.1)
    counted = np.interp(beside, dos.energy_ev + 1e-4, np.cumsum(electrons) * 2e-4)
    within_the_sphere = 2 * (4 / 3 * np.pi * k**3) / 4  # the zone's volume is 4
    assert counted == approx(within_the_sphere, rel=0.06)
    assert beside - bottom > 0.003


def test_a_mesh_that_does_not_settle_is_doubtful(monkeypatch):
    monkeypatch.setattr(mesh_refinement, "MOST_POINTS", 60)
    keys = {"mesh": [4, 4, 4], "extent": 0.02, "mesh_tolerance": 0.001, "dos": True}
    with pytest.warns(pepm.PepmWarning, match="had not settled to kpoints.mesh_tolerance"):
        assert not solve("GaAs", **keys).converged


def test_energies_that_only_the_finer_mesh_covers_count_as_change():
    energies = np.arange(4.0)
    assert mesh_refinement._change((energies[:3], np.ones(3)), (energies, np.ones(4))) == 0.25


@pytest.mark.long
def test_a_resumed_job_takes_its_exact_solves_from_the_checkpoint():
    Path("in.toml").write_text(SPECTRUM)
    script = "import sys, pepm.{0} as m; m.{1} = None; from pepm.cli.main import main; main()"
    words = ("run", "in.toml", "-o", "out.h5", "--json")
    assert python("-c", script.format("run.jobs", "make_record"), *words).returncode
    resumed = json_of(
        python("-c", script.format("solvers.reduced.kept", "exact_solve"), *words, "--resume")
    )
    assert resumed["resumed_kpoints"] == len(resumed["kpoints"])
    assert len(resumed["mesh_refinement"]["meshes"]) > 2
    assert resumed["dos"] == json_of(command(*words, "--force"))["dos"]


@pytest.mark.mpi
@pytest.mark.parametrize(("ranks", "pools"), [(2, 1), (3, 2)])
def test_pools_share_the_work(ranks, pools):
    words = ("--set", f"points={LINE.tolist()}", "--set", "interpolate=true", "--pools", pools)
    words += ("--set", "substrate=GaSb", "--set", "conduction=2")
    summary = json_of(command("run", "(InAs)9(GaSb)4", "--json", *words, ranks=ranks))
    exact = pepm.solve("(InAs)9(GaSb)4", kpoints=LINE[[3, 11, 18]], conduction=2, **ON_GASB)
    found = np.hstack([summary["valence_ev"], summary["conduction_ev"]])
    assert found[[3, 11, 18]] == approx(levels_of(exact), abs=5e-4)
    assert summary["max_residual_ev"] is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"mesh": [4, 4, 4], "dos": True, "interpolate": True}, "interpolate: .*kpoints.extent"),
        ({"barriers": "AlAs", "interpolate": True}, "interpolate: .*structure.barriers"),
        ({"mesh": [4, 4, 4], "mesh_tolerance": 0.1}, r"mesh_tolerance: .*\[dos\]"),
        ({"mesh_tolerance": 0.1}, "goes with a mesh"),
        ({"interpolation_tolerance_ev": 0}, "interpolation_tolerance_ev"),
    ],
)
def test_what_cannot_be_done_is_refused(keys, message):
    with pytest.raises(pepm.InputError, match=message):
        pepm.solve("(GaAs)4", **keys)


def test_check_points_to_it_where_it_would_help():
    words = ("check", "(InAs)14(GaSb)7", "--set", "substrate=GaSb", "--set", "extent=0.04")
    dense, coarse = (("--set", f"mesh=[{n}, {n}, 1]") for n in (12, 2))
    assert "kpoints.interpolate = true" in command(*words, *dense).stderr
    assert "interpolate" not in command(*words, *coarse).stderr
    assert "interpolate" not in command(*words, *dense, "--set", "interpolate=true").stderr
