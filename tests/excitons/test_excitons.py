"""Excitons, against hydrogen, a variational calculation and measurements."""

import csv
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import ROOT, command, json_of
from variational import KINETIC, binding

import pepm
from pepm.excitons.coulomb import Rings
from pepm.excitons.pairs import PairBands, PairHamiltonian
from pepm.excitons.poles import poles_of

BARRIER = "Al0.3Ga0.7As"


def hydrogen(mass, permittivity, period, periods, last):
    """The poles of parabolic bands in Rydbergs, and their weights in 1/(π a²)."""
    radius = 0.529177 * permittivity / mass
    orders = np.arange(-12, 13) if periods > 1 else np.zeros(1, int)
    rings = Rings.of(1 / radius, last / radius, 3 / radius, 10)
    heights = 2 * np.pi * orders / (period * radius * periods)
    levels = KINETIC / mass * (heights[:, None] ** 2 + rings.radii**2)
    ones = np.ones((len(orders), len(orders), 1, 1, 1))
    bands = PairBands(
        period=period * radius,
        periods=periods,
        orders=orders,
        rings=rings,
        electrons=0.8 * levels[..., None, None] + 0j,
        holes=-0.2 * levels[..., None, None, None, None] * np.eye(5)[:, None],
        electron_overlaps=ones,
        hole_overlaps=ones,
    )
    hamiltonian = PairHamiltonian(bands, permittivity)
    [poles] = poles_of(hamiltonian.apply, hamiltonian.at_zero_distance(ones[:, :1, 0]), 400)
    seen = poles.weights > 1e-9 * poles.weights.sum()
    return poles.energies[seen] * permittivity**2 / (13.6057 * mass), poles.weights[
        seen
    ] * np.pi * radius**2


@pytest.mark.parametrize(("mass", "permittivity"), [(0.05, 12.5), (0.21, 9.0)])
def test_a_sheet_is_two_dimensional_hydrogen(mass, permittivity):
    energies, weights = hydrogen(mass, permittivity, period=1e-5, periods=1, last=100)
    assert energies[0] == approx(-4, rel=0.02)
    assert weights[energies < -1].sum() == approx(8, rel=0.05)
    assert energies[energies > -1][0] == approx(-4 / 9, rel=0.03)


@pytest.mark.parametrize(("mass", "permittivity"), [(0.05, 12.5), (0.21, 9.0)])
def test_a_crystal_is_three_dimensional_hydrogen(mass, permittivity):
    energies, _ = hydrogen(mass, permittivity, period=0.01, periods=800, last=16)
    assert energies[0] == approx(-1, rel=0.02)


def test_gallium_arsenide_has_its_measured_exciton_in_any_cell():
    """Sell, Phys. Rev. B 6, 3750 (1972) has 4.2 meV. Sturge, Phys. Rev. 127, 768 (1962) has a
    continuum of about 1e4/cm."""
    bulk, folded = (
        pepm.solve(x, exciton={"continuum_ev": 0.02}).excitons for x in ("GaAs", "(GaAs)3")
    )
    assert bulk.binding_ev[0] == approx(0.0042, abs=2e-4)
    assert folded.energy_ev[0] == approx(bulk.energy_ev[0], abs=2e-5)
    assert folded.te[:2].sum() == approx(3 * bulk.te[:2].sum(), rel=0.02)
    assert bulk.absorption_per_cm[-1] == approx(1e4, rel=0.2)


@pytest.fixture(scope="module")
def well():
    return pepm.solve(ROOT / "examples/observables/excitons.toml", transitions=True)


@pytest.mark.parametrize("monolayers", [12, 35])
def test_the_binding_in_a_well_agrees_with_a_variational_calculation(monolayers, well):
    if monolayers != 35:
        keys = {"barriers": BARRIER, "substrate": "GaAs", "exciton": {"continuum_ev": 0.01}}
        well = pepm.solve(f"(GaAs){monolayers}", **keys)
    expected = binding(2.821 * monolayers, BARRIER, well.excitons.permittivity)
    assert well.excitons.binding_ev[0] == approx(expected, abs=1.5e-3)
    assert well.excitons.energy_ev[0] + well.excitons.binding_ev[0] == approx(well.gap, abs=2e-4)


def test_the_heavy_hole_is_dark_along_z_and_the_light_hole_is_bright(well):
    heavy, *others = well.summary()["excitons"]
    light = max(others, key=lambda line: line["tm"])
    assert heavy["tm"] < 1e-3 * heavy["te"]
    assert 2.5 < light["tm"] / light["te"] < 4.5  # 4 without any mixing of the holes
    assert light["binding_ev"] > heavy["binding_ev"]


def test_the_absorption_holds_the_lines_and_an_enhanced_continuum(well):
    excitons = well.excitons
    photons = excitons.photon_ev
    te, free = (
        x[:, :2].mean(axis=1) for x in (excitons.absorption_per_cm, excitons.free_absorption_per_cm)
    )
    # A line's area is 4π α_fine (ħ²/2m₀) π f/(n L), for a strength f in each Å².
    in_the_line = photons < excitons.energy_ev[0]
    area = 2 * te[in_the_line].sum() * (photons[1] - photons[0])
    scale = 4 * np.pi**2 / 137.036 * KINETIC * 1e-8 / (excitons.background_index * 35 * 2.821)
    assert area == approx(scale * excitons.te[0], rel=0.06)
    assert 1.1 < te[-1] / free[-1] < 2  # Sommerfeld's factor in two dimensions
    # Each pair of subbands absorbs about π α_fine/n, as the quantum of absorption has it.
    assert 1e-8 * 35 * 2.821 * free[-1] == approx(
        4 / 3 * np.pi / 137.036 / excitons.background_index, rel=0.35
    )


def test_excitons_are_stored_drawn_and_exported(well):
    well.save("well.h5")
    stored = pepm.load("well.h5")
    assert stored.summary()["excitons"] == well.summary()["excitons"]
    assert (
        stored.plot("edge.png", kind="exciton-absorption").axes[0].get_ylabel()
        == "Absorption (1/cm)"
    )
    stored.export("lines.csv", kind="excitons")
    first, *_ = csv.DictReader(Path("lines.csv").read_text().splitlines())
    assert float(first["binding_ev"]) == approx(well.excitons.binding_ev[0])
    assert "e1-h1" in command("show", "well.h5").stdout


def test_a_field_pulls_the_pair_apart(well):
    keys = {"field_kv_per_cm": 80, "exciton": {"continuum_ev": 0.01}, "valence": 2, "conduction": 2}
    tilted = pepm.solve(ROOT / "examples/observables/excitons.toml", **keys).excitons
    assert 0.75 < tilted.binding_ev[0] / well.excitons.binding_ev[0] < 0.97
    assert tilted.te[0] < 0.8 * well.excitons.te[0]


@pytest.mark.mpi
def test_ranks_change_nothing():
    """Each division of the rows draws other probes, so the bases differ within their tolerance."""
    words = ("--json", "--set", "exciton.continuum_ev=0.005", "--pools", 2)
    summary = json_of(command("run", "(GaAs)2(InAs)1", *words, ranks=3))
    serial = pepm.solve("(GaAs)2(InAs)1", exciton={"continuum_ev": 0.005})
    assert summary["excitons"][0]["energy_ev"] == approx(serial.excitons.energy_ev[0], abs=5e-5)


def test_a_closed_gap_has_no_exciton_and_says_so():
    with pytest.warns(pepm.PepmWarning, match="exciton: the gap is only"):
        result = pepm.solve("InSb", exciton=True, strain={"hydrostatic": 0.02})
    assert not result.converged


def test_carriers_and_missing_subbands_make_an_exciton_doubtful():
    layers = [{"material": "GaAs", "monolayers": 1, "donors_per_cm3": 1e18}]
    keys = {"poisson": True, "exciton": {"continuum_ev": 0.005, "hole_subbands": 1}}
    with pytest.warns(pepm.PepmWarning) as caught:
        pepm.solve(layers, **keys)
    messages = " ".join(str(each.message) for each in caught)
    assert "would screen it" in messages
    assert "Give more electron_subbands and hole_subbands" in messages
