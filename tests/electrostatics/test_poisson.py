"""The self-consistent potential, against closed forms and a second method."""

import csv
import runpy
from pathlib import Path

import numpy as np
import pytest
from effective_mass import COUPLING, KINETIC, self_consistent
from pytest import approx
from scipy.integrate import quad
from scipy.special import expit
from support import ROOT

import pepm
from benchmarks.doped_stacks import random_doped_stack

BARRIER = "Al0.3Ga0.7As"
EXAMPLES = ROOT / "examples/doping"
ROUGHLY = {"tolerance_ev": 2e-3}


def layer(material, monolayers, **dopants):
    return {"material": material, "monolayers": monolayers, **dopants}


def net_charge(poisson):
    """As a share of all charges."""
    positive = poisson.ionised_donors_per_cm2 + poisson.holes_per_cm2
    negative = poisson.ionised_acceptors_per_cm2 + poisson.electrons_per_cm2
    return abs(positive - negative) / (positive + negative)


def monolayer_of(result):
    return result.poisson.z[1] - result.poisson.z[0]


def test_a_nipi_stack_has_the_closed_form_potential():
    layers = [
        layer("GaAs", 8, donors_per_cm3=5e18),
        layer("GaAs", 4),
        layer("GaAs", 8, acceptors_per_cm3=5e18),
        layer("GaAs", 4),
    ]
    result = pepm.solve(layers, poisson=ROUGHLY, temperature_k=4)
    doped, intrinsic = monolayer_of(result) * np.array([8, 4])
    # From the middle of the donors, U rises as a parabola, a straight line, and a parabola.
    start = -monolayer_of(result) / 4
    x = np.abs(
        (result.poisson.z - start + doped / 2 + intrinsic) % (2 * doped + 2 * intrinsic)
        - doped
        - intrinsic
    )
    slopes = lambda t: min(t, doped / 2, doped + intrinsic - t)  # noqa: E731
    expected = COUPLING * 5e-6 / 12.9 * np.array([quad(slopes, 0, end)[0] for end in x])
    assert result.poisson.potential_ev == approx(expected - expected.mean(), abs=1e-7)
    assert np.ptp(expected) > 0.015
    # With no carriers, the Fermi level lies in the middle of the gap.
    middle = (result.valence.max() + result.conduction.min()) / 2
    assert result.poisson.fermi_ev == approx(middle, abs=2e-3)


def test_a_charged_slab_and_a_sheet_have_the_closed_form_potential():
    slab = 10 * pepm.solve("GaAs").summary()["lattice_constant"] / 2
    layers = [
        layer("GaAs", 10, donors_per_cm3=4e18),
        layer("GaAs", 6, acceptors_per_cm2=4e10 * slab),
    ]
    result = pepm.solve(layers, poisson=ROUGHLY, permittivity=10)
    period = 16 * monolayer_of(result)
    x = np.abs((result.poisson.z + period / 64 - slab / 2 + period / 2) % period - period / 2)
    expected = COUPLING * 4e-6 / 10 * np.where(x < slab / 2, x**2 / 2, slab * (x - slab / 4) / 2)
    assert result.poisson.potential_ev == approx(expected - expected.mean(), abs=1e-7)


def test_an_applied_field_is_shared_out_by_the_permittivities():
    with pytest.warns(pepm.PepmWarning, match="field's jump"):
        result = pepm.solve("(GaAs)8(AlAs)8", poisson=ROUGHLY, field_kv_per_cm=50, substrate="GaAs")
    slopes = 1e5 * np.diff(result.poisson.potential_ev) / monolayer_of(result)
    assert slopes[3] == approx(50 * 2 * 10.06 / (12.9 + 10.06), rel=5e-3)
    assert slopes[9] == approx(slopes[3] * 12.9 / 10.06, rel=1e-6)


@pytest.fixture(scope="module")
def doped_well():
    line = np.outer(np.sqrt(np.linspace(0, 1, 3)), [0.0145, 0.006, 0])
    return pepm.solve(EXAMPLES / "modulation_doped.toml", kpoints=line)


def test_a_modulation_doped_well_agrees_with_effective_masses(doped_well):
    poisson = doped_well.poisson
    step = 5.6418 / 2
    second = self_consistent(
        [
            (BARRIER, 100, 12.048, 0),
            (BARRIER, 14 * step * 1.001, 12.048, 1e18),
            (BARRIER, 18 * step * 1.001, 12.048, 0),
            ("GaAs", 53 * step, 12.9, 0),
            (BARRIER, 100, 12.048, 0),
        ],
        4,
    )
    z = poisson.z - doped_well._record.boundaries[1] + 100
    difference = poisson.potential_ev - np.interp(z, second.z, second.potential)
    assert np.ptp(second.potential) > 0.05
    assert np.ptp(difference) < 2e-3
    ours = np.append(doped_well.conduction[0, ::2], poisson.fermi_ev) - difference.mean()
    assert ours == approx([*second.levels[:2], second.fermi], abs=2e-3)
    assert net_charge(poisson) < 1e-6


def test_exact_levels_in_the_final_potential_hold_the_same_electrons(doped_well):
    """The run's own k-points are solved exactly, with barriers that grow as they need to."""
    poisson = doped_well.poisson
    squares = (np.linalg.norm(doped_well.kpoints, axis=1) * 2 * np.pi / 5.6418) ** 2
    levels = doped_well.conduction[:, :2].mean(axis=1)
    at_the_fermi_circle = np.polyval(
        np.polyfit(squares, levels, 2), 2e-16 * np.pi * poisson.electrons_per_cm2
    )
    assert poisson.fermi_ev == approx(at_the_fermi_circle, abs=3e-4)
    assert poisson.level_error_ev < 5e-4


def test_the_result_is_stored_drawn_and_exported(doped_well):
    doped_well.save("well.h5")
    stored = pepm.load("well.h5")
    assert stored.summary()["poisson"] == doped_well.summary()["poisson"]
    labels = [
        text.get_text() for axes in stored.plot("well.png").axes for text in axes.get_legend().texts
    ]
    assert labels == ["conduction edge", "Fermi level", "electrons", "ionised donors"]
    stored.export("well.csv")
    rows = list(csv.DictReader(Path("well.csv").read_text().splitlines()))
    lowest = min(float(row["conduction_edge_ev"]) for row in rows)
    assert 0.01 < stored.conduction[0, 0] - lowest < 0.06
    sheet = sum(float(row["electrons_per_cm3"]) for row in rows) * 1e-8 * monolayer_of(stored)
    assert sheet == approx(3.95e11, rel=0.01)


def test_degenerate_gallium_arsenide_fills_its_exact_band():
    """The band is nearly a sphere, and along this direction it has its mean."""
    radii = np.linspace(0, 0.07, 36)
    line = np.outer(radii, [0.88, 0.39, 0.27]) / np.linalg.norm([0.88, 0.39, 0.27])
    doped = [layer("GaAs", 1, donors_per_cm3=2e18)]
    result = pepm.solve(doped, poisson=True, temperature_k=77, kpoints=line, conduction=2)
    occupations = expit((result.poisson.fermi_ev - result.conduction) / (77 * 8.617333e-5))
    k = radii * 2 * np.pi / result.summary()["lattice_constant"]
    density = 1e24 * k[1] * k**2 @ occupations.sum(axis=1) / (2 * np.pi**2)
    assert density == approx(2e18, rel=0.015)


@pytest.mark.parametrize(
    ("material", "valley", "valleys", "mass", "shares"),
    [
        ("Si", [0, 0, 0.85], 6, (0.916 * 0.19**2) ** (1 / 3), [1 / 3, 2 / 3, 0]),
        ("Ge", [0.5, 0.5, 0.5], 4, (1.59 * 0.0815**2) ** (1 / 3), [0, 0, 1]),
    ],
)
def test_every_valley_holds_its_share_of_partly_ionised_donors(
    material, valley, valleys, mass, shares
):
    """The masses are those of cyclotron resonance, and the law is that of mass action."""
    donors = layer(material, 1, donors_per_cm3=1e16, donor_binding_ev=0.03)
    result = pepm.solve([donors], poisson=ROUGHLY, temperature_k=50, kpoints=[valley])
    thermal = 50 * 8.617333e-5
    states = 2e24 * valleys * (mass * thermal / (4 * np.pi * KINETIC)) ** 1.5
    [electrons] = result.poisson.electrons_per_cm3
    below = result.conduction.min() - result.poisson.fermi_ev
    assert electrons == approx(states * np.exp(-below / thermal), rel=0.2)
    assert electrons**2 / (1e16 - electrons) == approx(
        states / 2 * np.exp(-0.03 / thermal), rel=0.3
    )
    assert result.poisson.valley_shares == approx(shares, abs=0.03)


@pytest.mark.filterwarnings("ignore:states .* lie at the field's jump")
@pytest.mark.parametrize(
    "seed", [0, 1, 2, 3, 6, *(pytest.param(n, marks=pytest.mark.long) for n in (4, 5, 7))]
)
def test_random_doped_stacks_converge(seed):
    layers, keys = random_doped_stack(seed, thickest=8)
    result = pepm.solve(layers, **keys)
    assert result.converged
    assert result.poisson.iterations <= 30
    assert net_charge(result.poisson) < 1e-6


def test_exchange_lowers_the_band_by_that_of_the_electron_gas():
    result = pepm.solve(
        [layer("GaAs", 1, donors_per_cm3=5e18)], poisson={"exchange_correlation": True}
    )
    exchange = -COUPLING / (4 * np.pi**2 * 12.9) * (3 * np.pi**2 * 5e-6) ** (1 / 3)
    [found] = result.poisson.exchange_correlation_ev
    assert 1.03 < found / exchange < 1.12  # correlation adds a little at r_s = 0.36
    assert result.conduction.min() - pepm.solve("GaAs").conduction.min() == approx(found, abs=1e-4)


@pytest.mark.long
def test_a_broken_gap_moves_the_electrons_within_the_circle_where_its_bands_cross():
    line = np.outer(np.linspace(0, 0.03, 31), [0.92, 0.38, 0])
    result = pepm.solve(
        EXAMPLES / "charge_transfer.toml",
        poisson=ROUGHLY,
        kpoints=line,
        interpolate=True,
        valence=2,
        conduction=2,
    )
    poisson = result.poisson
    gaps = result.conduction.mean(axis=1) - result.valence.mean(axis=1)
    crossing = np.linalg.norm(line[gaps.argmin()]) * 2 * np.pi / 6.082
    assert poisson.electrons_per_cm2 == approx(1e16 * crossing**2 / (2 * np.pi), rel=0.2)
    assert net_charge(poisson) < 1e-6
    in_inas = poisson.z < result._record.boundaries[1]
    assert poisson.electrons_per_cm3[in_inas].sum() > 0.9 * poisson.electrons_per_cm3.sum()
    assert poisson.holes_per_cm3[in_inas].sum() < 0.1 * poisson.holes_per_cm3.sum()


def test_the_fermi_level_is_continuous_in_a_period_that_is_not_whole():
    below, above = (
        pepm.solve([layer("GaAs", 2), layer(BARRIER, n, donors_per_cm3=2e18)], poisson=ROUGHLY)
        for n in (2.499, 2.501)
    )
    assert len(below.poisson.z) == len(above.poisson.z) - 1
    assert below.poisson.fermi_ev == approx(above.poisson.fermi_ev, abs=5e-4)
    assert below.poisson.electrons_per_cm2 == approx(2e10 * 2.5 * 2.823, rel=0.01)


def test_a_supercell_sees_the_potential_of_its_stack():
    layers = [layer("GaAs", 4), layer("AlAs", 4, donors_per_cm3=1e19, acceptors_per_cm3=1e18)]
    layers[0] |= {"acceptors_per_cm3": 9e18}
    keys = {"poisson": ROUGHLY, "substrate": "GaAs", "valence": 2, "conduction": 0}
    with pytest.warns(pepm.PepmWarning, match="stack with virtual alloys"):
        cell = pepm.solve(layers, lateral=[1, 1], **keys)
    with pytest.warns(pepm.PepmWarning, match="no effect without"):
        flat = pepm.solve(layers, **keys | {"poisson": None})
    assert cell.valence == approx(pepm.solve(layers, **keys).valence, abs=1e-4)
    assert cell.valence.max() > flat.valence.max() + 5e-4


def test_a_well_that_cannot_hold_its_carriers_says_so():
    with pytest.warns(pepm.PepmWarning, match="deep in the barriers"):
        result = pepm.solve(
            [layer("GaAs", 6, donors_per_cm3=1e19)],
            barriers="Al0.02Ga0.98As",
            poisson={"tolerance_ev": 5e-3},
            valence=0,
            conduction=2,
        )
    assert not result.converged


def test_the_valley_splitting_of_silicon_follows_its_own_field():
    function = runpy.run_path(str(EXAMPLES / "doped_silicon.py"))["field_and_splitting"]
    field, splitting = function(8e11, 24)
    assert field == approx(1e5 * COUPLING * 8e-5 / 13.05, rel=0.1)
    keys = {"barriers": "Si0.7Ge0.3", "valence": 0, "temperature_k": 1}
    # The electrons screen the field across the well, so it splits less than a uniform one.
    uniform = [pepm.solve("(Si)24", field_kv_per_cm=x, **keys).conduction[0] for x in (0, field)]
    weak, strong = (1e3 * (each[2] - each[0]) for each in uniform)
    assert 3 * weak < splitting < strong
