"""Programs and files of a release keep working in every later one.

The files in data/format-1 were written once, by pepm 0.1.0, and the checkpoints in data/format-2 by
pepm 0.2.0, as were the files in data/version-0.2. They are never written again.
"""

import hashlib
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
from promised import STORED, promised, public_members
from pytest import approx
from support import MAIN, ROOT, command, json_of, python, the_error, vector_rows

import pepm
from pepm.designing.problem import read_design
from pepm.input.checks import read_job
from pepm.materials.catalogue import SHIPPED, shipped_set

OLD = ROOT / "tests/data/format-1"
LATER = OLD.with_name("version-0.2")


def test_every_name_is_still_there_and_every_new_one_is_listed():
    stored = set(json.loads(STORED.read_text()))
    assert stored - promised() == set()
    assert promised() - stored == set(), "if these are meant to stay, run tests/promised.py"


def test_the_public_api_is_documented():
    manual = (ROOT / "docs/python.md").read_text()
    assert [name for name, member in public_members() if not member.__doc__] == []
    assert [
        x for x, _ in public_members() if f"`{x.split('.')[-1]}" not in manual.replace("pepm.", "")
    ] == []


def test_the_citation_has_the_version():
    assert f"version: {pepm.__version__}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.parametrize("name", SHIPPED)
def test_a_shipped_sets_numbers_never_change(name):
    texts = {"source", "accuracy", "spin_orbit_note", "fit"}
    tables = shipped_set(name).model_dump(exclude_defaults=True, exclude=texts)
    digest = hashlib.sha256(json.dumps(tables, sort_keys=True).encode()).hexdigest()
    assert digest == json.loads((ROOT / "tests/data/shipped_sets.json").read_text())[name]


def datasets(path):
    with h5py.File(path) as file:
        file.visit((names := []).append)
        return {x: file[x][()] for x in names if isinstance(file[x], h5py.Dataset)}


def has_all_of(new, old):
    if isinstance(old, dict):
        return all(key in new and has_all_of(new[key], value) for key, value in old.items())
    if isinstance(old, list):
        return len(new) == len(old) and all(map(has_all_of, new, old))
    return new == (approx(old, rel=1e-9) if isinstance(old, float) else old)


@pytest.mark.filterwarnings("ignore:.*some subbands reach|this gain lies in the terahertz")
@pytest.mark.parametrize(
    "stem",
    [OLD / name for name in ("bulk", "well", "alloy")]
    + [LATER / name for name in ("doped", "excitons", "cascade", "diode", "design")],
    ids=lambda stem: stem.name,
)
def test_a_stored_result_opens_whole(stem):
    result = pepm.load(stem.with_suffix(".h5"))
    assert has_all_of(result.summary(), json.loads(stem.with_suffix(".json").read_text()))
    result.save("again.h5")
    result.plot("again.png")
    again = datasets("again.h5")
    for path, values in datasets(stem.with_suffix(".h5")).items():
        np.testing.assert_array_equal(again[path], values, err_msg=path)


def test_the_inputs_of_version_0_2_are_still_read():
    for name in ("doped", "excitons", "cascade", "diode"):
        formula = json.loads((LATER / f"{name}.json").read_text())["formula"]
        assert read_job(LATER / f"{name}.toml", []).formula == formula
    assert read_design(LATER / "design.toml", []).targets[0].name == "gap_ev"


def test_a_stored_file_of_dft_levels_is_still_fitted():
    target = {"file": str(LATER / "dft-levels.json"), "sigma": 0.5}
    settings = {"start": "pepm-sige-2", "form": "same", "free": ["projectors"]}
    [fitted] = pepm.fit({"fit": settings, "target": [target]}).summary()["targets"]
    assert fitted["levels"] > 5
    assert fitted["after"] < fitted["before"] < 0.3


def test_a_stored_checkpoint_of_a_diode_is_resumed():
    shutil.copytree(LATER / "diode.h5.checkpoint", "diode.h5.checkpoint")
    script = """
import sys
from pepm.transport.current import Bias
ring_currents = Bias.ring_currents
Bias.ring_currents = lambda *words: print("a bias", file=sys.stderr) or ring_currents(*words)
"""
    done = python("-c", script + MAIN, "run", LATER / "diode.toml", "--resume", "--json")
    assert done.stderr.count("a bias") == 1  # of two
    ours = json_of(done)
    theirs = json.loads((LATER / "diode.json").read_text())
    for key in ("total", "current_a_per_cm2"):
        assert np.array(ours["transmission"][key]) == approx(
            np.array(theirs["transmission"][key]), 1e-4
        )


def test_a_stored_input_repeats_its_run():
    stored = datasets(OLD / "alloy.h5")
    result = pepm.solve(json.loads(stored["points/1/run/input"]))
    assert result.conduction == approx(stored["points/1/states/conduction"], abs=1e-8)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_checkpoint_is_resumed(version):
    shutil.copytree(
        OLD.with_name(f"format-{version}") / "stopped.h5.checkpoint", "stopped.h5.checkpoint"
    )
    summary = json_of(command("run", OLD / "stopped.toml", "--resume", "--json"))
    assert summary["resumed_kpoints"] == 2
    resumed, afresh = pepm.load("stopped.h5"), pepm.solve(OLD / "stopped.toml")
    assert resumed.conduction == approx(afresh.conduction)
    for k in range(len(afresh.kpoints)):
        assert np.linalg.norm(vector_rows(resumed, k), axis=1) == approx(1)


def test_a_migration_that_is_cut_short_loses_nothing():
    shutil.copytree(OLD / "stopped.h5.checkpoint", "stopped.h5.checkpoint")
    script = """
import os, pathlib, sys
from pepm.cli.main import main
unlink = pathlib.Path.unlink
def fatal(path, **keys):
    unlink(path, **keys)
    if path.name == "0-1-0.npz":
        os.kill(os.getpid(), 9)
pathlib.Path.unlink = fatal
main(sys.argv[1:])
"""
    words = "run", OLD / "stopped.toml", "--resume", "--json"
    assert python("-c", script, *words).returncode
    assert [path.name for path in Path().glob("*/*.npz")] == ["0-1.npz"]
    assert json_of(command(*words))["resumed_kpoints"] == 2


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_fit_is_resumed_and_its_set_is_read(version):
    shutil.copytree(OLD.with_name(f"format-{version}") / "fit.checkpoint", "fit.checkpoint")
    with np.load(OLD / "fit.checkpoint/start-0.npz") as part:
        done = part["history"].tolist()
    fit = pepm.fit(OLD / "fit.toml", checkpoint="fit.checkpoint")
    assert fit.converged
    assert len(done) == 2 and fit.summary()["history"][:2] == done
    assert pepm.solve("GaAs", parameters=OLD / "set.toml").gap == approx(1.4, abs=1e-4)
    assert json_of(command("show", OLD / "set.toml", "--json"))["converged"]


def resumed(name):
    shutil.copytree(OLD / f"{name}.h5.checkpoint", f"{name}.h5.checkpoint")
    done = command("run", OLD / f"{name}.toml", "--resume", "--json")
    assert "corrected. Those k-points are solved again" in done.stderr
    return json_of(done)


def test_a_checkpoint_with_wrong_levels_is_resumed_without_them():
    summary = resumed("warm_alloy")
    assert summary["resumed_kpoints"] == 0
    assert summary["gap_ev"] == approx(0.737, abs=1e-3)
    assert np.array(summary["conduction_ev"]) == approx(
        pepm.solve(OLD / "warm_alloy.toml").conduction
    )


def test_a_sweep_keeps_its_first_set_and_those_of_its_points_that_were_right():
    summary = resumed("cold_sweep")
    assert "began this job with pepm-iiiv-1" in summary["warnings"][0]
    points = summary["points"]
    afresh = pepm.sweep(OLD / "cold_sweep.toml", parameters="pepm-iiiv-1").results
    again = json_of(command("run", OLD / "cold_sweep.toml", "--resume", "--json"))
    assert again["gap_ev"] == summary["gap_ev"]  # the finished job is still known as this one
    assert [each["resumed_kpoints"] for each in points] == [2, 0]
    for point, result in zip(points, afresh, strict=True):
        assert np.array(point["conduction_ev"]) == approx(result.conduction, abs=1e-8)


def test_another_input_does_not_pass_for_a_corrected_one():
    shutil.copytree(OLD / "warm_alloy.h5.checkpoint", "warm_alloy.h5.checkpoint")
    done = command("run", OLD / "warm_alloy.toml", "--resume", "--set", "temperature_k=77")
    assert "the input has changed" in the_error(done)
    assert len(list(Path("warm_alloy.h5.checkpoint").glob("*.npz"))) == 2


def test_a_wrong_result_opens_as_it_was_but_does_not_count_as_finished():
    assert pepm.load(OLD / "warm_alloy_done.h5").gap == approx(0.629, abs=1e-3)
    shutil.copy(OLD / "warm_alloy_done.h5", "warm_alloy.h5")
    words = "run", OLD / "warm_alloy.toml", "--resume", "--json"
    assert "have since been corrected" in the_error(command(*words))
    assert json_of(command(*words, "--force"))["gap_ev"] == approx(0.737, abs=1e-3)
    assert json_of(command(*words))["resumed_kpoints"] == 3
