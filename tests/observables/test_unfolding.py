"""Unfolding, against bulk bands, the sum rule, and the steps of Boykin et al. (2007)."""

import csv

import numpy as np
import pytest
from pytest import approx
from support import (
    GAMMA,
    PUBLISHED,
    ROOT,
    WITH_PUBLISHED,
    L,
    X,
    json_of,
    levels_of,
    python,
    run,
    solve,
)

import pepm
from pepm.cli.main import main
from pepm.errors import Stopped
from pepm.observables.unfolding import observable as unfolding
from pepm.observables.unfolding.bands import Controls, find_bands
from pepm.parallel import signals

BOTH = [PUBLISHED, "boykin-2007"]
ALLOY = {"alloy": "random", "cubes": [4, 1, 1]}
# Zone boundaries of the bulk and of the supercells, points beyond them, and a general one.
POINTS = [GAMMA, X, [1, 0, 0], L, [-0.5, 0.5, -0.5], [0.25, 0, 0], [0.5, 1, 0], [2.1, -0.3, 0.17]]


@pytest.mark.parametrize("parameters", BOTH)
@pytest.mark.parametrize("method", ["states", "lanczos"])
@pytest.mark.parametrize(("formula", "keys"), [("GaAs", {"cubes": [2, 1, 1]}), ("(GaAs)3", {})])
def test_a_perfect_supercell_unfolds_to_the_bulk_bands(parameters, method, formula, keys):
    table = {"points": POINTS, "method": method, "min_gap_ev": 0.001}
    found = solve(formula, parameters=parameters, unfold=table, **keys).unfolded
    spins = 1 + (parameters != PUBLISHED)
    bulk = solve("GaAs", kpoints=POINTS, parameters=parameters, valence=4 * spins, conduction=16)
    assert found.recovered == approx(1, abs=1e-9)
    for n, levels in enumerate(levels_of(bulk)):
        there = np.isfinite(found.weight[n])
        weights, (low, high) = found.weight[n, there], found.window_ev[n]
        assert weights == approx(weights.round(), abs=1e-9)
        assert low < levels[spins] and levels[4 * spins] < high
        expected = levels[(low < levels) & (levels < high)]
        # A band is the mean of levels that are less than min_gap_ev apart.
        groups = np.split(expected, np.cumsum(weights.round().astype(int))[:-1])
        assert found.energy_ev[n, there] == approx([each.mean() for each in groups], abs=1e-8)
        assert max(map(np.ptp, groups)) < 0.001


def test_the_sum_rule_holds_in_a_random_cell():
    """Equation 11: over all states, each k weighs as the 40 orbitals of a primitive cell."""
    table = {"points": POINTS[:4], "from_ev": -99, "to_ev": 99}
    found = solve("Al0.5Ga0.5As", parameters="boykin-2007", unfold=table, **ALLOY).unfolded
    assert np.nansum(found.level_weight, axis=1) == approx(40, abs=1e-6)
    assert (np.isfinite(found.level_ev).sum(axis=1) > 100).all()
    # Equation A.2, summed over the bands, is the trace of the virtual crystal's H.
    virtual = solve("Al0.5Ga0.5As", parameters="boykin-2007", valence=8, conduction=32)
    assert np.nansum(found.level_weight * found.level_ev, axis=1) == approx(
        levels_of(virtual).sum()
    )


def test_the_sum_rule_holds_for_plane_waves():
    table = {"points": [GAMMA, X], "from_ev": -99, "to_ev": 99}
    found = solve("Al0.5Ga0.5As", unfold=table, **ALLOY).unfolded
    waves = [solve("GaAs", kpoints=[k]).summary()["basis_size"] for k in (GAMMA, X)]
    assert np.nansum(found.level_weight, axis=1) == approx(waves, abs=1e-6)


@pytest.mark.parametrize("parameters", BOTH)
def test_lanczos_and_two_level_give_the_bands_of_all_states(parameters):
    def unfolded(method, solver):
        table = {"points": [GAMMA, [0.25, 0, 0], [1, 0, 0]], "method": method}
        keys = {"cubes": [4, 2, 1], "alloy": "random", "parameters": parameters, "method": solver}
        low = {"from_ev": -1.0 if parameters != PUBLISHED else -6.5}
        return solve("Al0.5Ga0.5As", unfold=table | low, **keys).unfolded

    exact = unfolded("states", "dense")
    for found, error in (
        (unfolded("lanczos", "auto"), 2e-3),
        (unfolded("states", "two-level"), 1e-5),
    ):
        assert found.energy_ev == approx(exact.energy_ev, abs=error, nan_ok=True)
        assert found.width_ev == approx(exact.width_ev, abs=error, nan_ok=True)
        assert found.weight == approx(exact.weight, abs=10 * error, nan_ok=True)


def test_each_of_the_three_controls():
    levels = np.array([0.0, 0.04, 0.08, 0.12, 1.0, 2.0])
    weights = np.array([0.3, 0.6, 0.0005, 0.9, 0.3, 1.0])

    def bands(gap=0.05, least=0.001, band=0.5, spins=1):
        return find_bands(levels, spins * weights, Controls(gap, least, band), spins)

    first = [0.08 / 3, 0.04 * 2**0.5 / 3, 0.9]
    assert approx(np.array([first, [0.12, 0, 0.9], [2, 0, 1]])) == bands().T
    assert bands(spins=2) == approx(bands() * [[1], [1], [2]])
    assert bands(least=0.0001)[2] == approx([1.8005, 1])
    assert bands(gap=0.03)[0] == approx([0.04, 0.12, 2])
    assert bands(gap=0.03, band=0.95)[2] == approx([1.8, 1])  # three small steps make one band
    assert bands(band=0.25)[0, 2] == 1


def test_masses_of_a_perfect_cell_are_those_of_table_2():
    points = [[x, 0, 0] for x in (0, 0.002, 0.004, 0.8313, 0.8333, 0.8353)]
    result = solve("AlAs", cubes=[1, 1, 1], parameters="boykin-2007", unfold={"points": points})
    gamma, x = (
        each for each in result.summary()["unfolded_masses"] if each["band"] == "conduction"
    )
    assert (gamma["mass"], x["mass"]) == approx((0.1374, 0.9276), rel=0.005)
    assert (2 * x["k"][0], x["energy_ev"]) == approx((1.667, 1.62739), abs=1e-3)


def test_bands_that_hold_little_weight_earn_a_warning():
    with pytest.warns(pepm.PepmWarning, match="at 1 of 1 points, the bands hold under 50%"):
        solve("Al0.5Ga0.5As", unfold={"min_band_probability": 5}, **ALLOY)


def test_unfolded_bands_are_printed_stored_plotted_and_exported():
    words = ["--set", "cubes=[2,1,1]", "alloy=random", "unfold.path=LGX", "unfold.count=5"]
    points = json_of(run("Al0.5Ga0.5As", *words, "--json", "-o", "out.h5"))["unfolded"]
    assert [each["k"] for each in points[::2]] == [L, GAMMA, [1, 0, 0]]
    result = pepm.load("out.h5")
    assert result.summary()["unfolded"] == points
    axes = result.plot("out.png").axes[0]
    assert [label.get_text() for label in axes.get_xticklabels()] == ["L", "Γ", "X"]
    result.export("out.csv")
    with open("out.csv") as file:
        energies = [float(row["energy_ev"]) for row in csv.DictReader(file)]
    assert energies == approx([band["energy_ev"] for each in points for band in each["bands"]])


@pytest.mark.long
def test_the_study_of_algaas_at_a_quarter_of_its_length():
    """The paper: the Γ gap lies well below the virtual one, and the X gap is much the same."""
    words = ["--sets", "boykin-2007", "--x", 0.25, 0.5, "--seeds", 1, "--length", 10]
    done = python(ROOT / "examples/alloys/algaas_study.py", *words)
    assert done.returncode == 0, done.stderr
    rows = [line.replace("±", "").split() for line in done.stdout.splitlines()[2:4]]
    _, virtual_gamma, virtual_x, gamma, _, x, *_ = np.array(rows, float).T
    assert (virtual_gamma - gamma > 0.1).all()
    assert x == approx(virtual_x, abs=0.02)
    assert gamma[0] < x[0] and gamma[1] > x[1]
    assert virtual_gamma[0] == approx(virtual_x[0], abs=0.03)


def test_the_example_of_effective_bands_in_a_shorter_cell():
    keys = {
        "cubes": [5, 2, 2],
        "unfold.count": 2,
        "unfold.from_ev": 0.0,
        "unfold.method": "lanczos",
    }
    result = pepm.solve(ROOT / "examples/alloys/algaas_bands.toml", **keys)
    gamma, x = result.unfolded.virtual_ev[:, 8] - result.unfolded.edges_ev[:, 1]
    assert gamma > 0.1 > abs(x)


def test_a_stopped_unfolding_goes_on_where_it_was(monkeypatch):
    begun, plain = [], unfolding.by_lanczos

    def stopping(hamiltonian, fold, *rest):
        begun.append(fold)
        if len(begun) == 2:
            raise Stopped("stopped.")
        return plain(hamiltonian, fold, *rest)

    monkeypatch.setattr(unfolding, "by_lanczos", stopping)
    monkeypatch.setattr(signals, "listen", lambda: None)
    table = ["unfold.method=lanczos", 'unfold.points=["G","X"]', "cubes=[1,1,1]"]
    words = ["run", "GaAs", *WITH_PUBLISHED, "--set", *table, "-o", "out.h5", "--resume"]
    assert (main(words), main(words)) == (75, 0)
    assert begun[0] != begun[1] == begun[2]
    assert pepm.load("out.h5").unfolded.edges_ev[:, 1] == approx([-3.9736181, -3.5025199], abs=1e-6)
