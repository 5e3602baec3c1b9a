"""Rates between subbands, against closed forms for parabolic bands."""

import csv
from pathlib import Path

import numpy as np
import pytest
from effective_mass import KINETIC, STEP, states_in
from pytest import approx

import pepm

HBAR = 6.582e-4  # eV ps
MASS = 0.067
MONOLAYERS = 53
WIDTH = MONOLAYERS * 2.8208
KEYS = {"barriers": "Al0.3Ga0.7As", "substrate": "GaAs", "valence": 0}


@pytest.fixture(scope="module")
def well():
    return pepm.solve(f"(GaAs){MONOLAYERS}", scattering={"interface_length": 40}, **KEYS)


@pytest.fixture(scope="module")
def parabolic():
    """z, the spacing of the two lowest subbands, and ψ₁ψ₂, in a well that is 0.26 eV deep."""
    z = np.arange(-100 + STEP / 2, WIDTH + 100, STEP)
    is_barrier = (z < 0) | (z > WIDTH)
    levels, states = states_in(0.26 * is_barrier, np.where(is_barrier, 0.092, MASS), 2)
    return z, levels[1] - levels[0], states[:, 0] * states[:, 1]


def test_the_phonon_lifetime_is_that_of_parabolic_subbands(well, parabolic):
    """Ferreira and Bastard, Phys. Rev. B 40, 1074 (1989): from the bottom of the upper subband."""
    z, spacing, product = parabolic
    q = np.sqrt(MASS * (spacing - 0.03625) / KINETIC)
    form_factor = STEP**2 * product @ np.exp(-q * np.abs(z[:, None] - z)) @ product
    coupling = np.pi * 14.3996 * 0.03625 * (1 / 10.89 - 1 / 12.9)
    expected = MASS / (2 * HBAR * KINETIC) * coupling * form_factor / q
    assert 1 / expected == approx(0.5, abs=0.2)
    assert well.scattering.phonon_emission_per_ps[1, 0] == approx(expected, rel=0.15)


def test_roughness_and_alloy_rates_are_those_of_parabolic_subbands(well, parabolic):
    z, spacing, product = parabolic
    golden = MASS / (2 * HBAR * KINETIC)
    hills = np.pi * (1.2 * 40) ** 2 * np.exp(-(40**2) * MASS * spacing / KINETIC / 4)
    steps = 2 * (0.26 * np.interp(0, z, product)) ** 2
    assert well.scattering.roughness_per_ps[1, 0] == approx(golden * hills * steps, rel=0.3)
    in_barriers = STEP * (product[(z < 0) | (z > WIDTH)] ** 2).sum()
    disorder = 5.64**3 / 4 * 0.21 * 1.05**2 * in_barriers
    assert well.scattering.alloy_per_ps[1, 0] == approx(golden * disorder, rel=0.3)


def test_warm_rates_keep_detailed_balance():
    keys = {"barriers": "In0.52Al0.48As", "valence": 0, "conduction": 6, "temperature_k": 300}
    found = pepm.solve("(In0.53Ga0.47As)44", scattering=True, **keys).scattering
    thermal = 300 * 8.617333262e-5
    electrons = found.masses * np.exp(-found.levels_ev / thermal)
    phonons = found.phonon_emission_per_ps + found.phonon_absorption_per_ps
    for rates in (phonons, found.roughness_per_ps, found.alloy_per_ps):
        flows = electrons[:, None] * rates
        assert flows == approx(flows.T, rel=1e-6, abs=0)
        assert np.count_nonzero(flows) == 6


def test_the_rates_are_stored_drawn_and_exported(well):
    well.save("well.h5")
    stored = pepm.load("well.h5")
    assert stored.summary()["scattering"] == well.summary()["scattering"]
    assert stored.summary()["scattering"]["lifetimes_ps"][1] == approx(0.5, abs=0.2)
    assert len(stored.plot("rates.png").axes[0].patches) == 8
    stored.export("rates.csv")
    _, down = csv.DictReader(Path("rates.csv").read_text().splitlines())
    assert float(down["phonon_emission_per_ps"]) == approx(
        well.scattering.phonon_emission_per_ps[1, 0]
    )


def test_minibands_are_marked_as_doubtful():
    with pytest.warns(pepm.PepmWarning, match="reach from one period into the next"):
        result = pepm.solve("(GaAs)20(Al0.2Ga0.8As)4", scattering=True, valence=0)
    assert not result.converged


@pytest.mark.parametrize(
    ("formula", "keys", "message"),
    [
        ("(Si)8(Ge)8", {}, "scattering: this is for III-V"),
        ("GaAs", {}, "scattering: a bulk crystal has no subbands"),
        ("(GaAs)8(AlAs)8", {"conduction": 2}, "solver.conduction: scattering needs two subbands"),
    ],
)
def test_what_has_no_such_rates_is_refused(formula, keys, message):
    with pytest.raises(pepm.InputError, match=message):
        pepm.solve(formula, scattering=True, **keys)
