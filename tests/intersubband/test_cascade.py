"""The ladder of a cascade, its populations and its gain."""

import csv
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from support import ROOT, command, json_of, the_error

import pepm
from pepm.intersubband.gain import steady_populations

pytestmark = pytest.mark.filterwarnings(
    "ignore:states .* lie at the field's jump",
    "ignore:this cascade has no gain",
    "ignore:this gain lies in the terahertz",
)
WELL, BARRIER = "In0.53Ga0.47As", "In0.52Al0.48As"
LAYERS = [(BARRIER, 12), (WELL, 8), (BARRIER, 5), (WELL, 21), (BARRIER, 7), (WELL, 15)]
KEYS = {"substrate": "InP", "temperature_k": 300, "valence": 0, "conduction": 2}
TABLE = {"sheet_density_per_cm2": 1e11}


def solved(layers=LAYERS, field=-70, **table):
    return pepm.solve(layers, field_kv_per_cm=field, cascade=TABLE | table, **KEYS)


@pytest.fixture(scope="module")
def three_wells():
    return solved()


def without_the_field(result):
    """Each level less the potential at its centre, which no choice of the period changes."""
    cascade = result.cascade
    ends = result._record.boundaries[[0, -1]]
    return np.sort(
        cascade.levels_ev - cascade.drop_ev * (cascade.centres - ends.mean()) / np.ptp(ends)
    )


def test_the_ladder_does_not_depend_on_the_cut_or_on_the_periods_solved(three_wells):
    expected = three_wells.cascade
    assert len(expected.levels_ev) >= 4
    more = solved(solved_periods=11).cascade
    assert more.levels_ev == approx(expected.levels_ev, abs=2e-4)
    cut = solved([(WELL, 9), *LAYERS[4:], *LAYERS[:3], (WELL, 12)])
    assert without_the_field(cut) == approx(without_the_field(three_wells), abs=2e-4)
    assert cut.cascade.current_a_per_cm2 == approx(expected.current_a_per_cm2, rel=0.02)


def test_the_ladder_has_the_levels_of_exact_solves_of_several_periods(three_wells):
    """Three periods in a sawtooth are solved exactly. Some of their states are the middle one's."""
    keys = KEYS | {"conduction": 26, "field_kv_per_cm": -70, "field_jump_layer": 0}
    exact = pepm.solve(3 * LAYERS, **keys)
    cascade = three_wells.cascade
    # The sawtooth is 0 midway between its jumps, which lie in the middle of the first barrier.
    ends = three_wells._record.boundaries
    levels = exact.conduction[0] + cascade.drop_ev * (ends[1] - ends[0]) / 2 / np.ptp(ends)
    assert np.abs(levels[:, None] - cascade.levels_ev[:3]).min(axis=0).max() < 3e-4


def test_the_dipoles_keep_the_sum_rule():
    """In GaAs wells the bands are nearly parabolic, so the strengths add up to m₀/m*.

    That mass comes from an exact solve off the axis, and not from the dipoles.
    """
    layers = [("Al0.3Ga0.7As", 12), ("GaAs", 56)]
    keys = KEYS | {"substrate": "GaAs", "temperature_k": 4, "field_kv_per_cm": -20}
    cascade = pepm.solve(layers, cascade=TABLE, **keys).cascade
    strengths = cascade.transition_oscillator_strength
    total = (
        strengths[cascade.transition_lower == 1].sum()
        - strengths[cascade.transition_upper == 1].sum()
    )
    assert total == approx(1 / cascade.masses[0], rel=0.05)


def test_as_many_electrons_flow_into_each_level_as_out_of_it(three_wells):
    cascade = three_wells.cascade
    flows = cascade.populations[:, None] * cascade.rates_per_ps.sum(axis=0)
    assert flows.sum(axis=0) == approx(flows.sum(axis=1), rel=1e-9)
    assert flows.sum(axis=1) == approx(cascade.populations / cascade.lifetimes_ps, rel=1e-9)
    assert cascade.populations.sum() == approx(1)
    assert cascade.current_a_per_cm2 > 0


@pytest.mark.parametrize("seed", range(5))
def test_rates_in_detailed_balance_give_boltzmanns_populations(seed):
    random = np.random.default_rng(seed)
    weights = np.exp(-random.uniform(0, 40, 8))
    flows = np.triu(random.random((8, 8)), 1) * np.minimum(weights[:, None], weights)
    found = steady_populations((flows + flows.T) / weights[:, None])
    assert found == approx(weights / weights.sum(), rel=1e-9, abs=0)


@pytest.mark.long
def test_the_mirror_image_in_the_opposite_field_is_the_same_cascade(three_wells):
    mirrored = solved(LAYERS[::-1], field=70).cascade
    assert mirrored.levels_ev == approx(three_wells.cascade.levels_ev, abs=2e-4)
    assert mirrored.populations == approx(three_wells.cascade.populations, rel=0.02)
    assert mirrored.current_a_per_cm2 == approx(three_wells.cascade.current_a_per_cm2, rel=0.02)


def test_the_laser_example_has_gain_near_its_line_and_shows_it():
    result = pepm.solve(ROOT / "examples/devices/cascade.toml")
    cascade = result.cascade
    assert cascade.peak_gain_ev == approx(1.2398 / 8.5, rel=0.1)
    result.save("laser.h5")
    stored = pepm.load("laser.h5")
    summary = stored.summary()["cascade"]
    assert summary == result.summary()["cascade"]
    laser = max(summary["transitions"], key=lambda line: line["peak_gain_per_cm"])
    # The peak of a line is 8π α_fine E |z|² Δn/(n L γ), in the usual formula.
    inversion = (
        1e-16
        * cascade.sheet_density_per_cm2
        * np.subtract(*cascade.populations[[laser["upper"] - 1, laser["lower"] - 1]])
    )
    period = np.ptp(result._record.boundaries)
    peak = 8e8 * np.pi / 137.036 * laser["energy_ev"] * laser["dipole"] ** 2 * inversion
    assert laser["peak_gain_per_cm"] == approx(peak / (3.3 * period * laser["width_ev"]), rel=0.05)
    assert 0.5 < cascade.peak_gain_per_cm / laser["peak_gain_per_cm"] < 1.5
    curves = stored.plot("ladder.png").axes[0].lines[1:]
    assert len(curves) == 3 * len(cascade.levels_ev)
    assert len({curve.get_color() for curve in curves}) == len(cascade.levels_ev)
    stored.plot("gain.png", kind="gain")
    stored.export("lines.csv", kind="cascade-transitions")
    assert len(list(csv.DictReader(Path("lines.csv").read_text().splitlines()))) == len(
        summary["transitions"]
    )
    assert "Peak gain" in command("show", "laser.h5").stdout


@pytest.mark.mpi
def test_a_doped_cascade_on_two_ranks_that_has_no_gain_says_so():
    Path("well.csv").write_text(
        f"material;thickness (ML);doping\n{BARRIER};22;\n{WELL};12;2,5E+17\n"
    )
    words = ("--set", "cascade=true", "--set", "field_kv_per_cm=40", "--set", "valence=0")
    done = command("run", "well.csv", "--json", "--pools", 1, *words, ranks=2)
    cascade = json_of(done)["cascade"]
    assert cascade["peak_gain_ev"] is None
    assert "this cascade has no gain" in done.stderr
    assert cascade["sheet_density_per_cm2"] == approx(2.5e17 * 12 * 2.93e-8, rel=0.01)
    serial = pepm.solve("well.csv", cascade=True, field_kv_per_cm=40, valence=0).cascade
    assert cascade["levels_ev"] == approx(serial.levels_ev, abs=1e-5)


def test_a_gain_in_the_terahertz_is_not_passed_off_as_reliable(three_wells):
    assert three_wells.cascade.peak_gain_ev < 0.03
    assert any("terahertz" in warning for warning in three_wells.summary()["warnings"])


def test_a_cascade_with_no_field_is_refused():
    message = the_error(command("run", "(GaAs)20(AlAs)4", "--set", "cascade=true"))
    assert "cascade: this needs a field" in message


@pytest.mark.parametrize(
    ("dopants", "keys", "message"),
    [
        ({"acceptors_per_cm3": 1e17}, {}, "cascade: this is for electrons"),
        ({"donors_per_cm3": 1e17}, {"cascade": TABLE}, "the layers are doped already"),
        ({}, {"poisson": True}, "poisson: this is for equilibrium"),
        ({}, {"barriers": "AlAs"}, "cascade: this is for periodic stacks"),
    ],
)
def test_what_is_no_cascade_is_refused(dopants, keys, message):
    layers = [{"material": "GaAs", "monolayers": 20, **dopants}, ("AlAs", 4)]
    with pytest.raises(pepm.InputError, match=message):
        pepm.solve(layers, field_kv_per_cm=10, **{"cascade": True} | keys)
