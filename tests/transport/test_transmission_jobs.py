"""`[transmission]` as a job: its input, its files, its ranks and its checkpoint."""

import csv
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import MAIN, command, json_of, python, stored_parts

import pepm
from pepm.cli.main import main

INPUT = """
[structure]
formula = "(AlAs)4(GaAs)12(AlAs)4"
leads = ["GaAs", "GaAs"]
[model]
parameters = "pepm-iiiv-2"
spin_orbit = false
[kpoints]
points = [[0, 0, 0], [0.01, 0, 0]]
[transmission]
from_ev = 0.85
to_ev = 1.0
energies = 4
biases_v = [0.1, 0.2]
donors_per_cm3 = 1e18
rings = 1
"""
WORDS = ("run", "in.toml", "-o", "out.h5", "--json")
TIGHT_BINDING = {"parameters": "boykin-2007", "leads": "GaAs"}
pytestmark = pytest.mark.filterwarnings("ignore:.*was fitted with spin-orbit")


@pytest.fixture(autouse=True)
def _input(_in_an_empty_folder):
    Path("in.toml").write_text(INPUT)


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    (path := tmp_path_factory.mktemp("serial") / "in.toml").write_text(INPUT)
    return pepm.solve(path)


def assert_the_same(summary, serial):
    ours, theirs = summary["transmission"], serial.summary()["transmission"]
    assert np.shape(ours["total"]) == (2, 4)
    for key in ("energy_ev", "total", "current_a_per_cm2"):
        assert np.array(ours[key]) == approx(np.array(theirs[key]), rel=1e-6)
    assert len(ours["resonances"]) == len(theirs["resonances"]) >= 2


@pytest.mark.mpi
def test_the_result_does_not_depend_on_the_ranks(serial):
    assert_the_same(json_of(command(*WORDS, ranks=3)), serial)


STOP_AFTER_ONE_BIAS = """
import os, signal
from pepm.transport.current import Bias
ring_currents = Bias.ring_currents
def stopping(*arguments):
    os.kill(os.getpid(), signal.SIGTERM)
    return ring_currents(*arguments)
Bias.ring_currents = stopping
"""
NO_SPECTRA = """
from pepm.observables.transmission.spectrum import _KeptChain
_KeptChain._chain = None
"""


def test_a_job_that_was_stopped_goes_on_from_its_energies_and_biases(serial):
    assert python("-c", STOP_AFTER_ONE_BIAS + MAIN, *WORDS).returncode == 75
    [folder] = (path for path in Path().iterdir() if path.is_dir())
    assert sum("-current-" in name for name in stored_parts(folder)) == 1
    assert_the_same(json_of(python("-c", NO_SPECTRA + MAIN, *WORDS, "--resume")), serial)


def test_a_result_is_stored_shown_drawn_and_exported(serial, capsys):
    serial.save("out.h5")
    for name, values in vars(pepm.load("out.h5").transmission).items():
        np.testing.assert_array_equal(values, getattr(serial.transmission, name))
    assert main(["show", "out.h5"]) == 0
    assert "Resonance at k" in capsys.readouterr().out
    for kind in ("transmission", "current"):
        assert main(["plot", "out.h5", "--kind", kind, "-o", f"{kind}.png"]) == 0
    found = serial.transmission
    for kind, column, values in [
        ("transmission", "gamma_to_gamma", found.total.ravel()),
        ("resonances", "width_ev", found.resonance_width_ev),
        ("current", "current_a_per_cm2", found.current_a_per_cm2),
    ]:
        assert main(["export", "out.h5", "--kind", kind, "-o", f"{kind}.csv"]) == 0
        with open(f"{kind}.csv", encoding="utf-8-sig") as file:
            assert [float(row[column]) for row in csv.DictReader(file)] == approx(values)


def test_a_lead_without_a_propagating_state_says_so():
    leads = {"leads": ["GaAs", "AlAs"], "transmission": {"from_ev": 1.45, "to_ev": 1.5}}
    with pytest.warns(pepm.PepmWarning, match="second lead, AlAs, has no propagating state"):
        result = pepm.solve("(GaAs)2", **TIGHT_BINDING | leads)
    assert not result.transmission.total.any()
    result.save("out.h5")
    assert main(["plot", "out.h5", "-o", "out.png"]) == 0


def test_energies_beyond_the_orbitals_are_a_failure():
    with pytest.warns(pepm.PepmWarning, match="these orbitals serve up to .* Lower to_ev"):
        assert not pepm.solve("(AlAs)2", leads="GaAs", transmission={"to_ev": 9}).converged


@pytest.mark.parametrize("text", ["[GaAs,AlAs]", "gaas, alas"])
def test_two_leads_may_be_typed_as_a_shell_leaves_them(text, capsys):
    assert main(["check", "(GaAs)2", "--set", f"leads={text}", "transmission=true"]) == 0
    assert "GaAs|(GaAs)2|AlAs" in capsys.readouterr().out


def test_a_bare_key_goes_to_the_table_that_the_input_has():
    result = pepm.solve("(AlAs)2", transmission=True, energies=3, to_ev=1.5, **TIGHT_BINDING)
    assert result.transmission.energy_ev[2] == 1.5
    assert len(pepm.solve("InAs", parameters="coles-1999", energies=2).complex_bands.energy_ev) == 2


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"leads": None}, "transmission: this needs open ends"),
        ({"transmission": False}, r"structure.leads: add \[transmission\]"),
        ({"barriers": "AlAs"}, "only one of cubes, lateral, barriers and leads"),
        ({"leads": ["GaAs"]}, "structure.leads"),
        ({"leads": "GaAz"}, "structure.leads"),
        ({"poisson": True}, "poisson: this is not for a stack between leads"),
        ({"kpoints": [[0, 0, 0.1]]}, "a stack between leads has no k_z"),
        ({"bias": 0.1}, 'Did you mean "biases_v"'),
        ({"biases_v": "0.1,0.2"}, "in square brackets"),
        ({"biases_v": [0.1]}, "add donors_per_cm3"),
        ({"donors_per_cm3": 1e18}, "add biases_v"),
        ({"from_ev": 1, "to_ev": 0.9}, "exchange them"),
        ({"parameters": "cohen-bergstresser-1966", "leads": "InAs"}, "These sets can do this"),
    ],
)
def test_bad_input_is_refused_with_its_cure(keys, message):
    with pytest.raises(pepm.InputError, match=message):
        pepm.solve("(GaSb)2", **{"leads": "GaSb", "transmission": True} | keys)
