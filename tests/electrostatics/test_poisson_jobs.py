"""`[poisson]` as a job: its input, its exit status, its ranks and its checkpoint."""

from pathlib import Path

import pytest
from pytest import approx
from support import MAIN, command, json_of, python, stored_parts, the_error

import pepm

INPUT = """
[structure]
layers = [
    { material = "GaAs", monolayers = 9 },
    { material = "Al0.3Ga0.7As", monolayers = 5, donors_per_cm3 = 5e18 },
]
[model]
temperature_k = 40
[solver]
valence = 0
[poisson]
[exciton]
"""
WORDS = ("run", "in.toml", "-o", "out.h5", "--json", "--set", "exciton=false")


@pytest.fixture(autouse=True)
def _input(_in_an_empty_folder):
    Path("in.toml").write_text(INPUT)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    (path := tmp_path_factory.mktemp("serial") / "in.toml").write_text(INPUT)
    return pepm.solve(path, exciton=False).summary()


def assert_the_same(ours, theirs):
    assert ours["conduction_ev"][0] == approx(theirs["conduction_ev"][0], abs=1e-6)
    for key in ("fermi_ev", "potential_ev", "iterations"):
        assert ours["poisson"][key] == approx(theirs["poisson"][key], abs=1e-6)


@pytest.mark.mpi
@pytest.mark.parametrize(("ranks", "pools"), [(2, 1), (3, 3)])
def test_the_result_does_not_depend_on_the_ranks(serial, ranks, pools):
    assert_the_same(json_of(command(*WORDS, "--pools", pools, ranks=ranks)), serial)


STOP_IN_THE_LOOP = """
import os, signal
from pepm.electrostatics.loop import PoissonLoop
iteration = PoissonLoop._iteration
def counted(loop, bending):
    if loop._steps == 2:
        os.kill(os.getpid(), signal.SIGTERM)
    return iteration(loop, bending)
PoissonLoop._iteration = counted
"""


def test_a_loop_that_was_stopped_goes_on_from_its_iterations(serial):
    assert python("-c", STOP_IN_THE_LOOP + MAIN, *WORDS).returncode == 75
    [folder] = (path for path in Path().iterdir() if path.is_dir())
    before = stored_parts(folder)
    assert sum("-step-" in name for name in before) == 2
    resumed = json_of(command(*WORDS, "--resume"))
    assert_the_same(resumed, serial)


def test_a_loop_that_does_not_converge_exits_with_1_and_says_so():
    done = command(
        *WORDS, "--set", "poisson.max_iterations=1", "--set", "poisson.tolerance_ev=1e-4"
    )
    assert not json_of(done, 1)["converged"]
    assert "Poisson iteration 1 changes the potential by" in done.stderr
    assert "Raise poisson.max_iterations" in done.stderr
    with pytest.warns(pepm.PepmWarning, match="the potential still changed"):
        assert not pepm.load("out.h5").converged


@pytest.mark.parametrize("density", ["-1e18", "1e24"])
def test_a_negative_or_absurd_density_exits_with_2(density):
    Path("in.toml").write_text(INPUT.replace("5e18", density))
    message = the_error(command(*WORDS))
    assert "in.toml" in message
    assert "layers[1].donors_per_cm3" in message
    assert "as in 2e18" in message


@pytest.mark.parametrize(
    ("dopants", "keys", "message"),
    [
        ({"donors_per_cm3": 2.0}, {}, "donors_per_cm3.*from 1e\\+10"),
        ({"acceptors_per_cm2": 1e18}, {}, "acceptors_per_cm2.*as in 5e11"),
        ({"donor_binding_ev": 0.006}, {}, "add donors_per_cm3"),
        ({"donors_per_cm3": 1e18, "donor_binding_ev": 6}, {}, "donor_binding_ev"),
        ({}, {"permittivity": {"InAs": 15}}, "model.permittivity: there is no InAs"),
        ({}, {"permittivity": 0.5}, "model.permittivity"),
        ({}, {"parameters": "boykin-2007"}, "poisson: this is for plane waves"),
        ({}, {"parameters": "mader-zunger-1994"}, "poisson.tolerance_ev: .*sharp cutoff"),
    ],
)
def test_bad_input_is_refused(dopants, keys, message):
    with pytest.raises(pepm.InputError, match=message):
        pepm.solve([{"material": "GaAs", "monolayers": 4, **dopants}], poisson=True, **keys)


def test_an_alloy_takes_its_own_permittivity_with_or_without_quotes():
    from pepm.input.checks import read_job

    text = INPUT.replace("[model]", "[model]\npermittivity = { Al0.3Ga0.7As = 11, GaAs = 13 }")
    Path("in.toml").write_text(text)
    job = read_job("in.toml", [])
    assert job.permittivities(job.stack)[:, 0].tolist() == [13, 11]


def test_a_sweep_over_the_doping_gives_each_point_its_own_potential():
    layers = [{"material": "GaAs", "monolayers": 1, "donors_per_cm3": 1e17}]
    sweep = pepm.sweep(layers, "structure.layers[0].donors_per_cm3", [1e17, 8e17], poisson=True)
    first, second = (x.poisson.fermi_ev - x.conduction.min() for x in sweep.results)
    assert second / first == approx(4, rel=0.05)  # as the density to the power 2/3
