"""Single wells, against Coles's thesis (1999), supercells and closed forms."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from support import PUBLISHED, ROOT, command, json_of, levels_of, solve

import pepm
from pepm.cli import progress
from pepm.cli.main import main
from pepm.layered import slices
from pepm.layered.search import LevelSearch, Probe

COLES = {"parameters": "coles-1999"}
ON_GASB = COLES | {"substrate": "GaSb"}
IN_ALSB = ON_GASB | {"barriers": "AlSb"}
FIXED = {"parameters": PUBLISHED, "g_max": 4.2}
other_basis = pytest.mark.filterwarnings("ignore:.* was fitted with")


def example(name, *sizes):
    return runpy.run_path(str(ROOT / f"examples/wells/{name}.py"))["main"](*sizes)


def test_inas_in_alsb_has_coles_levels(capsys):
    example("inas_alsb", [2, 3, 4, 5, 7, 50])
    figures = [
        [float(x) for x in re.findall(r"\d\.\d+", line)]
        for line in capsys.readouterr().out.splitlines()
    ]
    assert np.ravel(figures[:4]) == approx([1.36, 1.09, 0.90, 0.76], abs=0.02)
    assert figures[5][0] == approx(0.816, abs=0.015)
    assert figures[5][1] == approx(0.5, abs=0.1)
    assert figures[6] == approx([0.05, 0.16, 0.29], abs=0.01)


@other_basis
def test_matching_agrees_with_a_supercell(monkeypatch):
    matched, supercell = example("gaas_alas")
    assert matched.summary()["well"]["method"] == "matching"
    assert levels_of(matched) == approx(levels_of(supercell), abs=0.005)
    monkeypatch.setattr(slices, "PANEL_EV", 0.3)
    assert levels_of(pepm.solve("(GaAs)40", barriers="AlAs", conduction=2, **FIXED)) == approx(
        levels_of(matched), abs=1e-4
    )
    assert matched.layer_weights[0, :, 1] == approx(supercell.layer_weights[0, :, 0], abs=0.01)
    assert matched.density.mean(axis=2) * matched.z[1] * len(matched.z) == approx(1, abs=1e-3)


@other_basis
def test_dispersion_fields_offsets_and_velocities_agree_between_the_methods():
    keys = FIXED | {
        "barriers": ["AlAs", "Al0.7Ga0.3As"],
        "field_kv_per_cm": 80,
        "transitions": True,
    }
    keys |= {"kpoints": [[0.02, 0.01, 0]], "valence": 2, "conduction": 1}
    keys |= {"valence_top_ev": {"GaAs": -5.45}}
    matched, supercell = (
        pepm.solve("(GaAs)24", method=each, **keys) for each in ("auto", "two-level")
    )
    assert supercell.summary()["well"]["method"] == "supercell"
    assert levels_of(matched) == approx(levels_of(supercell), abs=0.005)
    ours, theirs = (np.abs(each.transitions.velocity) for each in (matched, supercell))
    assert ours == approx(theirs, abs=0.05 * theirs.max())


def test_velocities_are_the_slopes_of_the_subbands():
    k = np.array([[0.03, 0.01, 0], [0.0299, 0.01, 0], [0.0301, 0.01, 0]])
    result = pepm.solve("(InAs)7", kpoints=k, valence=0, conduction=2, transitions=True, **IN_ALSB)
    slopes = (result.conduction[2] - result.conduction[1]) / 2e-4 * 6.095 / (2 * np.pi)
    assert result.transitions.velocity[0, 0].diagonal() == approx(slopes, rel=0.01)


def test_a_thick_barrier_is_stable_and_its_twin_wells_are_all_found():
    keys = IN_ALSB | {"valence": 0, "conduction": 4}
    [[single, *_]] = pepm.solve("(InAs)5", **keys).conduction
    far, near = (pepm.solve(f"(InAs)5(AlSb){n}(InAs)5", **keys) for n in (400, 25))
    assert far.conduction[0] == approx([single] * 4, abs=1e-8)
    assert far.layer_weights[0].sum(axis=0)[[1, 3]] == approx(far.layer_weights[0, :, 1].sum())
    assert 1e-8 < np.ptp(near.conduction) < 1e-4
    assert near.conduction.mean() == approx(single, abs=1e-7)


@given(st.lists(st.sampled_from([-0.7, -0.1, 0.3, 0.3 + 3e-9, 0.3001, 0.304, 0.9]), max_size=9))
def test_the_search_finds_close_and_degenerate_levels(levels):
    levels = np.sort(levels)

    def probe(energy):
        size = np.log(np.abs(energy - levels) + 1e-300).sum() + 40 * energy
        return Probe(energy, int((levels < energy).sum() - (levels < 0).sum()), size)

    found, filled = LevelSearch(probe, np.array([-1.0, 1.1])).nearest_the_gap(9, 9, 1e-9)
    assert found == approx(levels, abs=1e-9)
    assert filled == (levels < 0).sum()


def test_a_level_near_the_barriers_x_valley_is_searched_for():
    [levels] = pepm.solve("(InAs)14", valence=0, conduction=6, **IN_ALSB).conduction
    assert levels[::2] == approx(levels[1::2], abs=1e-7)
    assert np.diff(levels[::2]).min() > 0.3


def test_more_channels_change_little():
    keys = IN_ALSB | {"valence": 0, "conduction": 2}
    usual, more = (pepm.solve("(InAs)7", channels=n, **keys).conduction for n in (9, 21))
    assert more == approx(usual, abs=1e-3)


def test_the_stark_shift_is_the_field_times_the_mean_position():
    keys = IN_ALSB | {"valence": 0, "conduction": 2}
    flat, up, down = (pepm.solve("(GaSb)6(InAs)20", field_kv_per_cm=f, **keys) for f in (0, 1, -1))
    ends = np.cumsum(
        [
            x["monolayers"] * (1 + x["growth_strain"]) / (1 + x["in_plane_strain"])
            for x in flat.summary()["layers"]
        ]
    )
    start, stop = (ends[[0, 2]] - 0.25) * 6.095 / 2
    place = flat.density[0, 0] @ (flat.z.clip(start, stop) - (start + stop) / 2) * flat.z[1]
    assert (up.conduction - down.conduction)[0, 0] / 2e-5 == approx(place, rel=0.01)


def test_the_electron_crosses_the_heavy_hole_and_anticrosses_the_light_one():
    for sweep in example("stepped_well", [20, 30, 40], [0, -100, -160]):
        content = np.array([each.envelopes.content[0, ::2] for each in sweep.results])
        electron, heavy, light = np.moveaxis(content[..., :3], 2, 0)
        assert electron[0].argmax() > heavy[0].argmax()
        assert electron[-1].argmax() < heavy[-1].argmax()
        assert heavy.max(axis=1).min() > 0.97
        assert np.minimum(electron, light)[1].max() > 0.25


def test_dipoles_and_kp_parameters_are_those_of_coles():
    result = example("ingaas_inp")
    exact, double, single = result.envelopes.dipole[0][:, [6, 6, 4], [8, 0, 2]] / np.sqrt(2)
    assert exact == approx([15.793, 4.819, 11.766], rel=0.03)
    assert double == approx([15.751, 4.807, 11.688], rel=0.03)
    assert single == approx([15.431, 0, 11.688], rel=0.03, abs=1e-3)
    assert result.envelopes.content[0, 6, 0] == approx(0.97, abs=0.005)


@pytest.mark.parametrize(
    ("material", "expected"),
    [
        ("In0.53Ga0.47As", [3.236, 0.512, 0.140]),
        ("InP", [1.939, 0.488, 0.138]),
        ("InSb", [4.658, 0.419, 0.136]),
        ("CdTe", [0.990, 0.306, 0.127]),
    ],
)
def test_table_6_2(material, expected):
    found = pepm.solve(material, kp=True, **COLES).analysis["kp"][material]
    assert [found[key] for key in ("sigma", "pi", "delta")] == approx(expected, rel=0.01)


def test_without_spin_orbit_kp_has_the_bands_own_luttinger_parameters():
    with pytest.warns(pepm.PepmWarning, match="fitted with spin-orbit"):
        found = pepm.solve(
            "GaAs", parameters="pepm-iiiv-1", spin_orbit=False, kp=True, luttinger=True
        ).analysis
    for key in ("gamma1", "gamma2", "gamma3"):
        assert found["kp"]["GaAs"][key] == approx(found["luttinger"]["GaAs"][key], rel=1e-3)


def test_ordered_kp_follows_the_atomistic_bands_and_symmetrised_does_not():
    narrow, wide = example("insb_cdte", 3)
    tops = np.array([narrow.valence, narrow.kp.ordered_ev, narrow.kp.symmetrised_ev])[
        ..., -2:
    ].mean(axis=2)
    atomistic, ordered, symmetrised = tops - tops[:, :1]  # the interfaces shift the level at Γ
    assert ordered == approx(atomistic, abs=0.01)
    assert symmetrised[-1] > 0 > atomistic[-1]
    assert symmetrised[-1] - atomistic[-1] == approx(0.1, abs=0.01)
    swings = (
        np.ptp(wide.envelopes.oscillation @ wide.envelopes.z, axis=1)
        / wide.envelopes.oscillation[0, 0].sum()
    )
    assert swings[0] > 10
    assert swings[1] == approx(swings[0], rel=0.03)
    assert swings[2] < 0.01


def test_kp_and_envelopes_of_a_superlattice():
    keys = {"kpoints": [[0, 0, 0], [0.005, 0.005, 0.004]], "valence": 2, "conduction": 1}
    result = solve("(GaAs)61(Al0.3Ga0.7As)10", kp=True, envelopes=True, transitions=True, **keys)
    assert result.kp.single_band_ev == approx(result.conduction, abs=1e-3)
    assert result.kp.ordered_ev == approx(result.valence, abs=3e-4)
    content = result.envelopes.content
    assert content.sum(axis=2) == approx(1, abs=0.005)
    assert content[0, [0, 1, 2], [1, 1, 0]] == approx(1, abs=0.01)


def test_the_envelope_of_a_bulk_state_is_constant():
    result = pepm.solve("(GaAs)3", valence=4, conduction=2, envelopes=True)
    sizes = (np.abs(result.envelopes.functions[0]) ** 2).sum(axis=(1, 2))
    assert sizes == approx(1 / (1.5 * 5.64161), rel=1e-4)
    assert result.envelopes.content[0, [0, 4]] == approx(
        np.array([[0, 0.5, 0.5, 0], [1, 0, 0, 0]]), abs=1e-4
    )


def test_complex_roots_satisfy_the_hamiltonian_and_real_ones_lie_on_the_bands():
    k, table = [0.03, 0.01, 0], {"from_ev": -1.0, "to_ev": 1.8, "energies": 6}
    bands = pepm.solve("AlSb", kpoints=[k], complex_bands=table, **ON_GASB).complex_bands
    assert bands.k_z.shape == (1, 6, 36)
    assert bands.residuals_ev.max() < 1e-8
    for energy, roots in zip(bands.energy_ev, bands.k_z[0], strict=True):
        assert np.abs(roots[:, None] - roots.conj()).min(axis=1).max() < 1e-7
        assert np.ptp(roots.real) < 2
        real = [[*k[:2], x] for x in roots.real[roots.imag == 0]]
        assert bool(real) != (-0.4 < energy < 1.2)
        if real:
            levels = levels_of(pepm.solve("AlSb", kpoints=real, valence=8, **ON_GASB))
            assert np.abs(levels - energy).min(axis=1).max() < 1e-8


def test_the_decay_in_the_gap_follows_the_band_edge_mass():
    bulk = pepm.solve("InP", masses=True, **COLES)
    energy, mass = (
        bulk.conduction.min() - 1e-3,
        bulk.analysis["masses"]["conduction"]["principal"][0],
    )
    table = {"from_ev": energy, "to_ev": energy, "energies": 1, "channels": 21}
    result = pepm.solve("InP", complex_bands=table, **COLES)
    [[roots]] = result.complex_bands.k_z
    assert abs(roots[0].imag) * 2 * np.pi / 5.8688 == approx(
        (mass * 1e-3 / 3.80998) ** 0.5, rel=2e-3
    )
    assert result.plot("bands.png").axes[0].has_data()


@other_basis
@pytest.mark.long
def test_a_doped_well_and_its_states_go_through_the_spectra():
    keys = FIXED | {"barriers": "Al0.35Ga0.65As", "mesh": [8, 8, 1], "extent": 0.04}
    optics = {
        "max_ev": 0.15,
        "electrons_per_cm3": 4e17,
        "carrier_temperature_k": 77,
        "refractive_index": 3.3,
    }
    dos = {"above_ev": 0.04, "below_ev": 0.001, "joint_max_ev": 1.57}
    keys |= {"optics": optics, "dos": dos, "transitions": True, "valence": 1, "conduction": 2}
    result = pepm.solve("(GaAs)28", **keys)
    [row] = [x for x in result.summary()["transitions"] if x["initial"] == "c1"]
    area = 4 * np.pi**2 * 14.39965 * 3.80998 * 4e-7 * row["tm"] / (1973.27 * 3.3) * 1e8
    assert result.optics.intersubband_per_cm[:, 2].sum() * 0.001 == approx(area, rel=0.05)
    onset = result.dos.joint_energy_ev[result.dos.joint_per_ev > 0][0]
    assert onset == approx(result.gap, abs=0.001)
    first = np.linalg.norm(result.kpoints, axis=1).argsort()[:2]
    mass = 3.80998 * (0.01 * 2 * np.pi / 5.65) ** 2 / np.ptp(result.conduction[first, 0])
    assert result.dos.states_per_ev[-15:].mean() == approx(
        5.65**2 / 2 * mass / (2 * np.pi * 3.80998), rel=0.06
    )


def test_a_set_that_is_no_polynomial_gets_a_supercell_and_says_so():
    done = command(
        "run",
        "(GaAs)12",
        "--set",
        "barriers=AlAs",
        f"parameters={PUBLISHED}",
        "conduction=1",
        "valence=2",
    )
    assert "as a supercell" in done.stdout
    expected = solve("(GaAs)12(AlAs)100", valence=2, conduction=1)
    assert levels_of(pepm.load("AlAs-GaAs12-AlAs.h5")) == approx(levels_of(expected), abs=2e-4)


def test_a_structure_that_binds_nothing_says_so():
    with pytest.warns(pepm.PepmWarning, match="binds no valence or conduction state"):
        result = pepm.solve(
            "(InP)10", barriers="In0.53Ga0.47As", transitions=True, envelopes=True, **COLES
        )
    summary = result.summary()
    assert (summary["valence_ev"], summary["conduction_ev"], summary["gap_ev"]) == (
        [[]],
        [[]],
        None,
    )
    assert result.converged


@pytest.mark.mpi
@pytest.mark.parametrize("pools", [pytest.param(1, marks=pytest.mark.long), 2])
def test_ranks_share_the_energies_or_the_k_points(pools):
    text = '[structure]\nformula = "(InAs)7"\nsubstrate = "GaSb"\nbarriers = ["AlSb", "AlSb"]\n'
    text += '[model]\nparameters = "coles-1999"\n[solver]\nconduction = 2\n'
    Path("in.toml").write_text(text + "[kpoints]\npoints = [[0, 0, 0], [0.03, 0.01, 0]]")
    summary, alone = (
        json_of(command("run", "in.toml", "--json", "--pools", pools, ranks=2)),
        pepm.solve("in.toml"),
    )
    assert summary["valence_ev"] == [[], []]
    assert summary["conduction_ev"] == [
        approx(row[np.isfinite(row)], abs=1e-7) for row in alone.conduction
    ]
    assert pepm.load("in.h5").density[0, 4:6].sum(axis=0) == approx(
        alone.density[0, 4:6].sum(axis=0), abs=1e-6
    )


def test_the_file_the_tables_and_the_manual_have_every_part():
    table = {"oscillation": ["c1", "c3"]}
    well = pepm.solve("(InAs)7", envelopes=table, kp=True, **IN_ALSB)
    bulk = pepm.solve("InP", complex_bands={"energies": 2}, **COLES)
    manual = (ROOT / "docs/file-formats.md").read_text()
    for name, result in (("envelopes", well), ("kp", well), ("complex_bands", bulk)):
        result.save(f"{name}.h5")
        for key, value in vars(getattr(pepm.load(f"{name}.h5"), name)).items():
            assert np.array_equal(value, getattr(getattr(result, name), key), equal_nan=True)
            assert f"`{name}/{key}`" in manual
    for kind in ("envelopes", "oscillation", "kp", "levels", "bands", "complex-bands"):
        result = bulk if kind == "complex-bands" else well
        result.export(f"{kind}.csv", kind=kind)
        assert len(Path(f"{kind}.csv").read_text().splitlines()) > 1
        assert result.plot(f"{kind}.png", kind=kind).axes[0].has_data()


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"barriers": ["AlSb"]}, "structure.barriers"),
        ({"barriers": "Xx"}, "structure.barriers: .*not a material"),
        ({"barriers": "GaP"}, 'structure.barriers: .*no "GaP"'),
        ({"kpoints": [[0, 0, 0.1]]}, "no k_z"),
        ({"mesh": [4, 4, 1]}, "with an extent"),
        ({"kpoints": [[1, 0, 0]]}, "nearer to Γ"),
        ({"masses": True}, "analysis.masses: .*periodic"),
        ({"channels": 10}, "well.channels"),
        ({"valence_top_ev": {"InP": 0.0}}, 'no "InP"'),
        ({"method": "dense"}, "only on bulk shells"),
        (
            {"parameters": "cohen-bergstresser-1966", "barriers": "InAs", "substrate": None},
            "no band offsets",
        ),
        ({"complex_bands": True}, "bulk crystal's"),
        ({"parameters": "pepm-iiiv-1", "complex_bands": True}, "no polynomial"),
        ({"envelopes": {"oscillation": ["v9", "c1"]}}, "envelopes.oscillation"),
        ({"barriers": None, "parameters": None, "channels": 13}, "Give structure.barriers"),
    ],
)
def test_bad_input_names_its_key(keys, expected):
    with pytest.raises(pepm.InputError, match=expected):
        pepm.solve("(InAs)7", **IN_ALSB | keys)


def test_a_shallow_level_settles_in_few_steps_that_are_shown(monkeypatch, capsys):
    """Its second electron is bound by about 10 meV, and so reaches far into the barriers."""
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    keys = [f"parameters={PUBLISHED}", "valence=0", "conduction=2"]
    assert main(["run", "(GaAs)15", "--set", "barriers=Al0.2Ga0.8As", *keys]) == 0
    tried = [int(n) for n in re.findall(r"barriers of (\d+) monolayers", capsys.readouterr().err)]
    assert len(tried) <= 4 and 64 < tried[-1] < 200
    found = pepm.load("Al0.2Ga0.8As-GaAs15-Al0.2Ga0.8As.h5")
    assert 0.001 < found.summary()["well"]["continuum_ev"][0][1] - found.conduction[0, 1] < 0.015
    far_apart = pepm.solve(
        "(GaAs)15(Al0.2Ga0.8As)1000", parameters=PUBLISHED, valence=0, conduction=2
    )
    assert found.conduction == approx(far_apart.conduction, abs=1e-4)


def test_a_barely_bound_state_is_not_missed():
    """In a square well, a new state's binding rises as the square of the excess width."""
    bindings = []
    for width in (18, 19, 20):
        well = pepm.solve(f"(GaAs){width}", barriers="Al0.2Ga0.8As", valence=0)
        bindings.append(well.summary()["well"]["continuum_ev"][0][1] - well.conduction[0, -1])
    first, second, third = np.sqrt(bindings)
    assert first**2 < 5e-4
    assert second - first == approx(third - second, rel=0.2)


def test_the_faintest_well_binds_a_state_and_a_faint_bump_none():
    keys = {"barriers": "Al0.02Ga0.98As", "valence": 0}
    well = pepm.solve("(GaAs)4", **keys)
    depth = np.diff([pepm.solve(x).conduction[0, 0] for x in ("GaAs", "Al0.02Ga0.98As")]).item()
    # A δ well binds by m (V w)²/2ħ². The mass is 0.067 and a monolayer has 2.83 Å.
    expected = 0.067 * (depth * 4 * 2.83) ** 2 / (4 * 3.81)
    binding = well.summary()["well"]["continuum_ev"][0][1] - well.conduction[0, 0]
    assert binding == approx(expected, abs=1e-4)
    with pytest.warns(pepm.PepmWarning, match="binds no conduction state"):
        pepm.solve("(Al0.04Ga0.96As)4", **keys)
