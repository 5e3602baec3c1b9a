"""Whole fits, on data from potentials that are known."""

import re
import runpy
import signal
import tomllib
from pathlib import Path

import numpy as np
import pytest
import sets
import tomli_w
from pytest import approx
from scipy.optimize import leastsq
from support import (
    GAMMA,
    PUBLISHED,
    ROOT,
    L,
    X,
    command,
    json_of,
    levels_of,
    solve,
    started,
    the_error,
)

import pepm
from pepm.fitting.api import read_problem
from pepm.fitting.evaluation import Evaluator
from pepm.fitting.geodesic import follow_valley
from pepm.fitting.monte_carlo import random_search, six_form_factors
from pepm.materials.catalogue import SHIPPED, find_set, shipped_set
from pepm.parallel.communicator import SERIAL

EXAMPLES = ROOT / "examples/fit"
SMALL = {
    "fit": {"start": "mader-zunger-1994"},
    "target": [
        {
            "structure": "(GaAs)2(AlAs)2",
            "k": [0, 0, 0],
            "level": "c1",
            "value": 2.10,
            "sigma": 0.001,
        },
        {"structure": "GaAs", "quantity": "gap", "value": 1.50, "sigma": 0.001},
        {"structure": "GaAs", "level": "c1", "k": "L", "minus": "c1", "value": 0.3, "sigma": 0.001},
        {
            "structure": "GaAs",
            "quantity": "offset",
            "against": "AlAs",
            "value": 0.53,
            "sigma": 0.001,
        },
    ],
}


def small(**keys):
    Path("fit.toml").write_text(tomli_w.dumps(SMALL | {"fit": SMALL["fit"] | keys}))
    return "fit.toml"


def test_a_fitted_set_runs_as_it_is_and_records_its_fit():
    done = command("fit", small(), "--json")
    summary = json_of(done)
    assert done.stderr.count("iteration") == summary["iterations"] + 1
    assert summary["chi2"] < 0.1 < summary["history"][0]
    assert sorted(path.name for path in Path().iterdir()) == ["fit-set.toml", "fit.toml"]

    keys = {"parameters": "fit-set.toml"}
    gaas = solve("GaAs", kpoints=[GAMMA, L], **keys)
    found = [
        solve("(GaAs)2(AlAs)2", **keys).gap,
        gaas.gap,
        np.diff(gaas.conduction[:, 0])[0],
        gaas.valence.max() - solve("AlAs", **keys).valence.max(),
    ]
    assert found == approx([each["value"] for each in SMALL["target"]], abs=1e-4)
    assert found == approx([each["after"] for each in summary["targets"]], abs=1e-9)
    assert summary["targets"][0]["before"] == approx(2.0897436, abs=2e-3)
    stored = tomllib.loads(Path("fit-set.toml").read_text())
    assert stored["basis"] == {"cutoff_ry": 5.0}
    assert stored["fit"]["input"]["target"][3]["against"]["formula"] == "AlAs"
    assert json_of(command("show", "fit-set.toml", "--json")).items() <= summary.items()
    assert command("plot", "fit-set.toml", "-o", "fit.svg").returncode == 0
    assert "q (1/bohr)" in Path("fit.svg").read_text()
    assert "--force" in the_error(command("fit", "fit.toml"))


@pytest.mark.long
def test_the_thesis_job_and_what_two_superlattices_add(capsys):
    fit = pepm.fit(EXAMPLES / "bulk_bands.toml").summary()
    assert all(each["before"] > 1 and each["after"] < 1e-3 for each in fit["targets"])
    # Bulk bands fix the shell at √3 × 2π/a, and say nothing of the q that only superlattices have.
    for curve in fit["curves"]:
        assert any(low <= 1.019 <= high for low, high in curve["determined"])
        assert all(low > 0.8 for low, _ in curve["determined"])
    runpy.run_path(str(EXAMPLES / "superlattices.py"))
    errors = np.array(re.findall(r"within ([\d.]+) meV", capsys.readouterr().out), float)
    assert len(errors) == 6
    assert errors[1::2].max() < 5 < errors[::2].min()


def test_the_other_examples(capsys):
    runpy.run_path(str(EXAMPLES / "sine.py"))
    spline, gaussians = map(int, re.findall(r"after (\d+) calls", capsys.readouterr().out))
    assert spline < 30 < gaussians
    with pytest.warns(pepm.PepmWarning, match="AlAs: left out"):
        fit = pepm.fit(EXAMPLES / "measured_gaas.toml")
    fit.save("gaas.toml")
    result = solve("GaAs", parameters="gaas.toml", masses=True)
    assert fit.converged
    assert result.gap == approx(1.519, abs=2e-3)
    assert result.analysis["masses"]["conduction"]["principal"] == approx([0.067] * 3, abs=1e-3)


def test_a_long_period_is_fitted_through_the_two_level_solver():
    target = {
        "structure": "(GaAs)64(AlAs)64",
        "level": "c2",
        "minus": "c1",
        "value": 0.034,
        "sigma": 1e-4,
    }
    pepm.fit({"fit": {"start": "mader-zunger-1994"}, "target": [target]}).save("set.toml")
    [levels] = solve("(GaAs)64(AlAs)64", parameters="set.toml").conduction
    assert levels[1] - levels[0] == approx(0.034, abs=1e-4)


@pytest.mark.parametrize("name", [x for x in SHIPPED if not shipped_set(x).basis.orbitals])
def test_every_set_converts_to_splines_that_keep_its_bands(name):
    fit = pepm.fit({"fit": {"start": name}})
    fit.save("splines.toml")
    assert fit.converged
    for material in list(shipped_set(name).materials)[::3]:
        old, new = (
            solve(material, kpoints=[GAMMA, X, L], parameters=p) for p in (name, "splines.toml")
        )
        # Shells with no common energy scale get a v(0), which moves all their levels together.
        shift = new.valence.max() - old.valence.max() if "cohen" in name else 0
        assert levels_of(new) - shift == approx(levels_of(old), abs=3e-3)
    stack = solve(f"({material})2", parameters="splines.toml", kpoints=[GAMMA])
    assert stack.valence.max() == approx(new.valence[0, -1], abs=0.05)


def test_splines_convert_to_shells_and_a_poor_form_says_so():
    pepm.fit({"fit": {"start": "mader-zunger-1994", "form": "shells"}}).save("shells.toml")
    old, new = (
        solve("AlAs", kpoints=[L], substrate=5.66, parameters=p) for p in (PUBLISHED, "shells.toml")
    )
    assert levels_of(new) == approx(levels_of(old), abs=1e-4)
    with pytest.warns(pepm.PepmWarning, match="move by up to"):
        assert not pepm.fit(
            {"fit": {"start": "mader-zunger-1994", "form": "exponential"}}
        ).converged


def test_fixed_parameters_stay_and_bounds_hold():
    target = {"structure": "GaAs", "quantity": "gap", "value": 1.8}
    keys = {
        "start": "mader-zunger-1994",
        "form": "same",
        "free": ["GaAs.amplitudes_ry", "kinetic_scale"],
    }
    bound = [
        {"parameters": "anion.amplitudes_ry[3]", "max": 0.107},
        {"parameters": "kinetic_scale", "min": 1},
    ]
    with pytest.warns(pepm.PepmWarning, match="left out"):
        fit = pepm.fit({"fit": keys, "target": [target], "bound": bound}, fixed=["cation", "[0]"])
    fit.save("set.toml")
    old, new = (find_set(name, Path()) for name in ("mader-zunger-1994", "set.toml"))
    before, after = (each.materials["GaAs"].anion.form_factor.amplitudes_ry for each in (old, new))
    assert fit.converged
    assert new.materials["GaAs"].cation == old.materials["GaAs"].cation
    assert (after[0] == before[0], after[1] == before[1]) == (True, False)
    assert after[3] <= 0.107
    assert new.kinetic_scale >= 1


def test_the_uncertainty_of_one_parameter_moves_its_target_by_sigma():
    target = {"structure": "GaAs", "quantity": "delta_so", "value": 0.34, "sigma": 0.002}
    keys = {"start": "cohen-bergstresser-1966", "form": "same", "spin_orbit": True}
    with pytest.warns(pepm.PepmWarning, match="left out"):
        fit = pepm.fit({"fit": keys, "target": [target]}, free=["anion.spin_orbit"])
    [found] = fit.summary()["scalars"]
    fit.save("set.toml")
    tables = tomllib.loads(Path("set.toml").read_text())
    tables["materials"]["GaAs"]["anion"]["spin_orbit"]["strength_ry_bohr2"] += found["sigma"]
    [levels] = solve("GaAs", parameters=sets.saved(tables), valence=6).valence
    assert np.ptp(levels) - 0.34 == approx(0.002, rel=0.01)


def test_both_minimisers_find_the_same_minimum():
    straight, bent = (pepm.fit(SMALL, minimiser=each).summary() for each in ("minpack", "geodesic"))
    assert bent["penalty"] == approx(straight["penalty"], rel=1e-3)
    for first, second in zip(straight["curves"], bent["curves"], strict=True):
        assert second["fitted_ry"] == approx(first["fitted_ry"], abs=3e-4)


def test_geodesic_steps_follow_rosenbrocks_valley():
    slopes = []

    def jacobian(x):
        slopes.append(np.array([[-2000 * x[0], 1000], [-1, 0]]))
        return slopes[-1]

    def residuals(x):
        return np.array([1000 * (x[1] - x[0] ** 2), 1 - x[0]])

    start = np.array([-1.2, 1.44])
    assert follow_valley(residuals, start, jacobian, 1e-6) == approx([1, 1], abs=1e-6)
    bent = len(slopes)
    leastsq(residuals, start, Dfun=jacobian, maxfev=10_000)
    assert 3 * bent < len(slopes) - bent


def test_a_correlation_carries_a_change_to_the_same_atom_of_another_compound():
    """Given one of two Gaussian variables, the other's mean is their correlation times it."""
    targets = [
        {"structure": "GaAs", "quantity": "gap", "value": 1.6, "sigma": 1e-4},
        {"structure": "AlAs", "quantity": "gap", "value": 3.0, "sigma": 1e4},
    ]
    keys = {"start": sets.saved(sets.with_every_term()), "form": "same", "correlation": 0.6}
    fit = pepm.fit({"fit": keys, "target": targets}, free=["cation.projectors.d"])
    gallium, aluminium = (each["fitted"] - each["start"] for each in fit.summary()["scalars"])
    assert aluminium / gallium == approx(0.6, rel=1e-3)


def test_a_tolerance_judges_a_target_and_a_guide_may_be_missed():
    gap = {"structure": "GaAs", "quantity": "gap", "sigma": 0.001}
    keys = {"start": "mader-zunger-1994", "form": "same", "free": ["anion.amplitudes_ry[0]"]}

    def fitted(first, second):
        targets = [gap | {"value": 1.49} | first, gap | {"value": 1.51} | second]
        return pepm.fit({"fit": keys, "target": targets})

    fit = fitted({"tolerance": 0.011}, {"guide": True})
    assert fit.converged
    assert [each["met"] for each in fit.summary()["targets"]] == [True, False]
    with pytest.warns(pepm.PepmWarning, match="tolerance of 0.009"):
        assert not fitted({"tolerance": 0.009}, {"guide": True}).converged


def test_the_random_search_improves_a_start_within_its_constraints():
    true = solve("GaAs", parameters="cohen-bergstresser-1966", kpoints=[GAMMA, X, L])
    true.save("true.h5")
    tables = tomllib.loads((EXAMPLES / "crude_start.toml").read_text()) | {"basis": {"g_max": 4.9}}
    tables["materials"] = {"GaAs": tables["materials"]["GaAs"] | {"lattice_constant": 5.64}}
    for key, shells, values in (
        ("symmetric", [3, 8, 11], [-0.3, 0.05, 0.0]),
        ("antisymmetric", [3, 4, 11], [0.03, 0.02, 0.0]),
    ):
        tables["materials"]["GaAs"][key] = {"kind": "shells", "shells": shells, "values_ry": values}
    given = {
        "fit": {"start": sets.saved(tables), "form": "shells"},
        "target": [{"structure": "GaAs", "file": "true.h5"}],
    }
    problem = read_problem(given | {"fit": given["fit"] | {"monte_carlo_steps": 100}}, [])
    evaluator, trials = Evaluator(problem, SERIAL), []

    def residuals(values):
        trials.append(six_form_factors(problem.unknowns.applied(values).materials["GaAs"]))
        return evaluator.residuals(values)

    start = problem.unknowns.start
    end = random_search(problem, start, residuals, np.random.default_rng(0))
    assert np.abs(evaluator.residuals(end)).sum() < np.abs(evaluator.residuals(start)).sum() / 2
    s3, s8, s11, a3, a4, a11 = np.transpose(trials)
    assert np.min([-s3 - abs(s8), -s3 - abs(s11), a3 - a4, a4 - a11, a11]) > -1e-9
    searched = pepm.fit(given, monte_carlo_steps=30)
    searched.save("found.toml")
    six = six_form_factors(find_set("found.toml", Path()).materials["GaAs"])
    assert six == approx([-0.23, 0.01, 0.06, 0.07, 0.05, 0.01], abs=1e-3)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "keys",
    [
        {},
        pytest.param({"jacobian": "finite-difference", "intervals": 8}, marks=pytest.mark.long),
        {"starts": 3, "seed": 5, "monte_carlo_steps": 4},
    ],
    ids=["analytic", "differences", "starts"],
)
def test_any_rank_count_gives_the_same_fit(keys):
    one, *others = (
        json_of(command("fit", small(**keys), "--json", "--force", ranks=n)) for n in (0, 2, 3)
    )
    assert len(one["chi2_of_starts"]) == keys.get("starts", 1)
    for other in others:
        for key in ("history", "chi2_of_starts"):
            assert other[key] == approx(one[key], rel=1e-6)
        assert other["curves"] == one["curves"]


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGKILL])
def test_a_stopped_fit_resumes(number):
    words = ("fit", EXAMPLES / "bulk_bands.toml", "-o", "set.toml", "--json")
    with started("-m", "pepm", *words) as process:
        next(line for line in process.stderr if line.startswith("iteration 3"))
        process.send_signal(number)
        assert process.wait() == (75 if number == signal.SIGTERM else -number)
    assert not Path("set.toml").exists()
    assert "--resume" in the_error(command(*words))
    assert "changed" in the_error(command(*words, "--resume", "--set", "seed=1"))
    done = command(*words, "--resume")
    assert "iteration 3:" not in done.stderr
    assert max(each["after"] for each in json_of(done)["targets"]) < 1e-3


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"free": ["kinetic_scale"]}, "missed: "),
        ({"max_iterations": 1, "cutoff_ry": 8.0}, "short of a minimum"),
    ],
)
def test_a_fit_that_misses_or_stalls_says_so(keys, expected):
    done = command("fit", small(**keys))
    assert (done.returncode, expected in done.stderr, "NOT CONVERGED" in done.stdout) == (
        1,
        True,
        True,
    )
    with pytest.warns(pepm.PepmWarning, match="stalled or missed"):
        solve("GaAs", parameters="fit-set.toml")


@pytest.mark.parametrize(
    ("old", "new", "expected"),
    [
        ('"mader-zunger-1994"', '"mader"', "fit.start: .*Did you mean"),
        ("[fit]", '[fit]\nfree = ["form_factr"]', 'fit.free: .*"form_factor"'),
        ("[fit]", '[fit]\nform = "shells"', r"target\[0\]: .*only on bulk shells"),
        ("[fit]", '[fit]\nfixed = ["form_factor"]', "no parameter"),
        ("[fit]", "[fit]\ncutoff_ry = 1", "too few plane waves"),
        ("[fit]", '[[bound]]\nparameters = "kinetic_scale"\nmin = 1\n[fit]', r"bound\[0\]: none"),
        (
            "[fit]",
            '[[bound]]\nparameters = "GaAs"\nmin = 1\n[fit]\nminimiser = "geodesic"',
            "takes no",
        ),
        ('level = "c1"', 'level = "c9999"', r"target\[0\]: .*v16 to c"),
        ('level = "c1"', 'level = "x1"', r"target\[0\].level: name a level"),
        ('"gap"', '"delta_so"', r"target\[1\]: .*spin_orbit = true"),
        ('"gap"', '"mass"', "needs level"),
        ('k = "L"', 'k = "Q"', 'no point "Q"'),
        ("sigma = 0.001", "sigma = 0", r"target\[0\].sigma"),
        ("value = 2.1", "value = nan", r"target\[0\].value"),
        ('"AlAs"', '"InAs"', r'target\[3\]: .*no "InAs"'),
    ],
)
def test_bad_input_names_its_key(old, new, expected):
    Path("bad.toml").write_text(Path(small()).read_text().replace(old, new))
    with pytest.raises(pepm.InputError, match=rf"bad\.toml.*{expected}"):
        pepm.fit("bad.toml")


@pytest.mark.mpi
def test_one_message_however_many_ranks():
    assert "an input" in the_error(command("fit", small(), "-o", "fit.toml", "--force", ranks=3))


def test_a_run_names_the_true_fault_of_the_fit_that_made_its_set():
    target = {"structure": "GaAs", "quantity": "gap", "value": 1.42}
    with pytest.warns(pepm.PepmWarning, match="the levels of AlAs"):
        fit = pepm.fit({"fit": {"start": "mader-zunger-1994", "intervals": 10}, "target": [target]})
    assert fit.chi2 < 1e-3
    fit.save("set.toml")
    with pytest.warns(pepm.PepmWarning, match="had no target: the levels of AlAs") as caught:
        pepm.solve("GaAs", parameters="set.toml")
    assert "stalled" not in str(caught[0].message)
