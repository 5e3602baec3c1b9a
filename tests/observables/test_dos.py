"""Meshes, their symmetry, and densities of states and of charge."""

import numpy as np
import pytest
import sets
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from support import PUBLISHED, solve

import pepm
from pepm.observables.spectra.tetrahedra import in_bins

KINETIC = 3.80998  # ħ²/2m₀ in eV Å²


def states_below(dos, energy, column=None):
    values = dos.states_per_ev if column is None else dos.layers_per_ev[:, column]
    return values[dos.energy_ev < energy].sum() * np.diff(dos.energy_ev).mean()


@pytest.mark.parametrize(
    ("formula", "pairs", "keys"),
    [
        ("GaAs", 1, {"parameters": "pepm-iiiv-1"}),
        ("InP", 1, {"parameters": "coles-1999"}),
        ("(GaAs)2(AlAs)1", 3, {}),
    ],
)
@pytest.mark.parametrize("dos", [True, {"tetrahedra": False, "smearing_ev": 0.05}])
def test_each_pair_of_atoms_holds_eight_electrons(formula, pairs, keys, dos):
    result = solve(formula, mesh=[4, 4, 4 if pairs == 1 else 2], dos=dos, charge=True, **keys)
    middle, charge = result.valence.max() + result.gap / 2, result.charge
    assert states_below(result.dos, middle) == approx(8 * pairs, abs=1e-9)
    assert charge.valence.mean() * np.linalg.det(charge.cell) == approx(8 * pairs, abs=1e-9)
    assert result.dos.energy_ev[-1] == approx(result.conduction.min() + 5, abs=0.011)
    if pairs > 1:
        assert states_below(result.dos, middle, 1) == approx(8, rel=0.01)


def test_an_empty_lattice_has_the_states_of_free_electrons():
    nothing = {"kind": "table", "q_per_bohr": [0.0, 1.0], "values_ry": [0.0, 0.0]}
    crystal = {"lattice_constant": 5.65, "atom": {"form_factor": nothing}}
    name = sets.saved(sets.base() | {"materials": {"GaAs": crystal}})
    keys, scale = {"parameters": name, "mesh": [28] * 3}, 5.65**3 / 4 / np.pi**2 * KINETIC**-1.5
    smeared = solve("GaAs", dos={"tetrahedra": False, "smearing_ev": 0.4}, **keys).dos
    shown = smeared.energy_ev > 3
    assert smeared.energy_ev[-1] > 14
    assert smeared.states_per_ev[shown] == approx(
        scale / 2 * smeared.energy_ev[shown] ** 0.5, 0.005
    )
    # Tetrahedra round off the kinks where free bands cross, so their count is what is compared.
    dos, energies = solve("GaAs", dos=True, **keys).dos, np.arange(2.0, 15)
    assert [states_below(dos, each) for each in energies] == approx(scale / 3 * energies**1.5, 0.01)


def test_a_patch_gives_the_densities_of_parabolic_bands():
    result = solve("GaAs", mesh=[20] * 3, extent=0.02, dos={"step_ev": 2e-4}, masses=True)
    mass, dos = result.analysis["masses"]["conduction"]["principal"][0], result.dos
    bottom, top = result.conduction.min(), result.valence.max()
    level = 2e-4 * round((bottom + 0.018) / 2e-4)
    free = 5.65**3 / 4 / (3 * np.pi**2) * (mass * (level - bottom) / KINETIC) ** 1.5
    assert states_below(dos, level) - states_below(dos, top + 0.1) == approx(free, rel=0.03)
    assert dos.joint_energy_ev[dos.joint_per_ev > 0][0] == approx(result.gap, abs=2e-4)


def test_the_joint_density_counts_the_pairs_at_each_k():
    keys = {"mesh": [4, 4, 4], "conduction": 12}
    result = solve("GaAs", dos={"tetrahedra": False, "smearing_ev": 0.2, "joint_max_ev": 8}, **keys)
    levels, dos = solve("GaAs", **keys), result.dos
    gaps = (levels.conduction[:, :, None] - levels.valence[:, None]).ravel()
    peaks = np.exp(-(((dos.joint_energy_ev[:, None] - gaps) / 0.2) ** 2) / 2)
    assert dos.joint_per_ev == approx(
        2 / 64 * peaks.sum(axis=1) / (0.2 * np.sqrt(2 * np.pi)), abs=2e-3
    )


def test_the_joint_density_does_not_depend_on_how_spin_is_counted():
    tables, keys = sets.base() | {"spin_orbit": True}, {"mesh": [3, 3, 3], "dos": True}
    for site in ("cation", "anion"):
        tables["materials"]["GaAs"][site]["spin_orbit"]["strength_ry_bohr2"] = 0.0
    spinors, plain = (
        solve("GaAs", parameters=p, **keys).dos for p in (sets.saved(tables), PUBLISHED)
    )
    assert spinors.joint_per_ev == approx(plain.joint_per_ev, abs=1e-8)


@given(st.lists(st.sampled_from([0.0, 0.13, 0.5, 0.5 + 1e-13, 0.77, 1.0]), min_size=4, max_size=4))
def test_a_tetrahedron_against_random_points_in_it(energies):
    energies, values = np.array(energies), np.array([1.0, -2.0, 0.5, 3.0])
    edges = np.array([-0.1, 0.05, 0.3, 0.45, 0.6, 0.9, 1.2])
    points = np.random.default_rng(0).dirichlet(np.ones(4), 100_000)
    expected = np.histogram(points @ energies, edges, weights=points @ values)[0] / len(points)
    found = in_bins(np.arange(4)[None], np.ones(1), energies[:, None], values[:, None, None], edges)
    assert found[:, 0] == approx(expected, abs=0.01)
    assert found.sum() == approx(values.mean(), abs=1e-12)


SMEARED = {"tetrahedra": False, "smearing_ev": 0.1}


@pytest.mark.parametrize(
    ("formula", "keys", "most"),
    [
        ("GaAs", {"mesh": [4, 4, 4], "parameters": "pepm-iiiv-1"}, 8),
        (
            "InP",
            {"mesh": [4, 4, 4], "parameters": "coles-1999", "optics": False, "charge": False},
            8,
        ),
        ("Si", {"mesh": [3, 3, 3], "parameters": "cohen-bergstresser-1966"}, 4),
        ("GaAs", {"mesh": [4, 4, 4], "strain": {"biaxial": 0.02}}, 13),
        ("(GaAs)2(AlAs)1", {"mesh": [3, 3, 3], "dos": SMEARED, "optics": SMEARED}, 10),
        ("(GaAs)2(AlAs)1", {"mesh": [3, 3, 2], "field_kv_per_cm": 20}, 10),
        ("(InAs)1(GaSb)1", {"mesh": [3, 3, 2], "parameters": sets.no_common_atom}, 8),
        ("(GaAs)1(AlAs)1(Al0.5Ga0.5As)1(AlAs)1", {"mesh": [3, 3, 1]}, 3),
        ("(GaAs)2(AlAs)1", {"mesh": [2, 2, 2], "extent": 0.03, "charge": False, "dos": False}, 6),
    ],
)
@pytest.mark.filterwarnings("ignore:states .* lie at the field")
def test_a_reduced_mesh_gives_the_result_of_the_full_one(formula, keys, most):
    keys = {"dos": True, "optics": True, "charge": True} | keys
    if callable(keys.get("parameters")):
        keys["parameters"] = sets.saved(keys["parameters"]())
    reduced, full = (solve(formula, symmetry=each, **keys) for each in (True, False))
    assert len(reduced.kpoints) <= most < len(full.kpoints)
    for table, names in (
        ("dos", ["states_per_ev", "layers_per_ev", "joint_per_ev"]),
        ("optics", ["epsilon1", "epsilon2"]),
        ("charge", ["valence"]),
    ):
        for name in names if keys[table] else ():
            ours, theirs = (getattr(getattr(each, table), name) for each in (reduced, full))
            assert np.abs(ours - theirs).max() < 1e-6 * np.abs(theirs).max(), name


def test_a_state_density_is_the_square_of_its_plane_waves():
    k, points = [0.1, 0.2, 0.05], np.random.default_rng(0).uniform(-6, 6, (40, 3))
    charge = {"states": ["c2", "v1"], "k": k}
    result = solve("(GaAs)2(AlAs)1", kpoints=[k], charge=charge, wavefunctions=True)
    waves = result.wavefunctions()
    values = waves.coefficients[[5, 3], :, 0] @ np.exp(2j * np.pi / 5.65 * waves.g @ points.T)
    for density, value in zip(result.charge.states, values, strict=True):
        expected = np.abs(value) ** 2 / (3 * 5.65**3 / 4)
        assert result.charge.cut(points, density) == approx(expected, abs=1e-3 * expected.max())


def test_a_degenerate_level_has_the_symmetry_of_the_crystal():
    charge = pepm.solve("GaAs", charge={"states": ["v1", "v4"]}).charge
    bonds = 5.64161 / 8 * np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
    assert charge.states[0] == approx(charge.states[1], abs=1e-10)
    assert np.ptp(charge.cut(bonds, charge.states[0])) < 1e-6


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"dos": True}, "dos: this needs a mesh"),
        ({"mesh": [4, 4, 4], "extent": 0.1, "charge": True}, "charge: .*whole zone"),
        ({"mesh": [3, 3, 3], "extent": 0.1}, "kpoints: .*even"),
        ({"extent": 0.1}, "go with a mesh"),
        ({"mesh": [2, 2, 2], "dos": {"tetrahedra": False}}, "give smearing_ev"),
        ({"mesh": [2, 2, 2], "dos": {"step_ev": 1e-5}}, "dos.step_ev: .*limit"),
        (
            {"mesh": [2, 2, 2], "dos": True, "optics": True, "step_ev": 0.1},
            "dos.step_ev or optics.step_ev",
        ),
        ({"mesh": [2, 2, 2], "dos": {"above_ev": 90}}, "dos: .*conduction bands"),
        ({"mesh": [2, 2, 2], "optics": {"max_ev": 90}}, "optics: .*conduction bands"),
        ({"mesh": [2, 2, 2], "extent": 0.02, "dos": {"above_ev": 0.3}}, "dos.above_ev: .*extent"),
        ({"mesh": [2, 2, 2], "extent": 0.02, "optics": {"max_ev": 2}}, "optics.max_ev: .*extent"),
        # The L valley is lower than this patch's rim.
        ({"mesh": [2, 2, 2], "extent": 0.1, "dos": {"above_ev": 0.35}}, "dos.above_ev"),
        ({"mesh": [2, 2, 2], "optics": True, "method": "two-level"}, "refractive_index"),
        ({"mesh": [2, 2, 2], "optics": {"holes_per_cm3": 1e18}}, "max_ev"),
        ({"charge": {"states": ["v5"]}}, "charge.states: .*v4"),
        ({"charge": {"states": ["c1"], "k": "Q"}}, "charge.k: .*no point"),
    ],
)
def test_what_cannot_be_covered_is_refused(keys, expected):
    with pytest.raises(pepm.InputError, match=expected):
        pepm.solve("GaAs", parameters=PUBLISHED, **keys)
