"""With pepm's own sets, every material has its tabulated bands at every temperature."""

import csv
import itertools
import json

import numpy as np
import pytest
from measuring import BOWING, TABLE, deformation, edges, masses, published
from pytest import approx
from support import GAMMA, ROOT, command, json_of, levels_of, the_error

import pepm
from pepm.cli.main import main
from pepm.correction import amplitudes, corrector
from pepm.correction.corrector import Corrector
from pepm.correction.goals import measured
from pepm.input.checks import read_job
from pepm.materials.material import parse_material

CATIONS, ANIONS = ("Al", "Ga", "In"), ("As", "P", "Sb")


def random_alloys():
    """Every ternary, every quaternary, and some with more elements still."""
    random = np.random.default_rng(15)
    for counts in ((2, 1), (1, 2), (2, 2), (3, 1), (1, 3), (3, 2), (2, 3)):
        for sites in itertools.product(*map(itertools.combinations, (CATIONS, ANIONS), counts)):
            cations, anions = (
                dict(
                    zip(
                        site,
                        (random.multinomial(997, random.dirichlet([1] * len(site))) + 1),
                        strict=True,
                    )
                )
                for site in sites
            )
            shares = [
                {x: n / sum(site.values()) for x, n in site.items()} for site in (cations, anions)
            ]
            kelvin = float(random.integers(0, 501))
            yield pytest.param(*shares, kelvin, id="".join(sum(sites, ())) + f"-{kelvin:g}K")


def assert_published(cations, anions, kelvin):
    name = "".join(f"{x}{share:.10f}" for x, share in (cations | anions).items())
    expected, keys = published(cations, anions, kelvin), {"temperature_k": kelvin}
    found = edges(name, **keys)
    limits = {"eg_gamma": 0.003, "delta_so": 0.003, "vbo": 0.003, "eg_x": 0.02, "eg_l": 0.02}
    if "In" in cations and "Sb" in anions:
        del limits["eg_x"]  # the figure for InSb is flagged as wrong
    for key, limit in limits.items():
        assert found[key] == approx(expected[key], abs=limit), key
    share = 0.15 if expected["eg_gamma"] < 0.5 else 0.1
    assert masses(name, GAMMA, [0, 0, 1], 2e-4, **keys)[2] == approx(expected["mass"], rel=share)
    potentials = expected["ac"] + expected["av"], expected["b"]
    assert deformation(name, GAMMA, **keys) == approx(potentials, rel=0.1)


@pytest.mark.parametrize(("cations", "anions", "kelvin"), list(random_alloys()))
def test_random_alloys_have_the_published_parameters(cations, anions, kelvin):
    assert len(BOWING) == 18
    assert_published(cations, anions, kelvin)


@pytest.mark.parametrize(
    ("cations", "anions", "kelvin"),
    [
        ({"In": 1}, {"As": 0.36, "Sb": 0.64}, 500),  # the narrowest gap, 28 meV
        ({"Ga": 1}, {"P": 0.5, "Sb": 0.5}, 500),  # the most bowing
        ({"Al": 0.7, "Ga": 0.3}, {"Sb": 1}, 84),  # a second s-like level is near
        ({"Al": 1}, {"Sb": 1}, 500),
        ({"In": 0.999, "Ga": 0.001}, {"As": 1}, 0),
        ({"Ga": 1}, {"P": 1}, 500),
    ],
)
def test_the_hardest_corners(cations, anions, kelvin):
    assert_published(cations, anions, kelvin)


@pytest.mark.parametrize(
    ("limits", "expected"),
    [
        ({"MOST_STEPS": 0, "FULL_STEPS": 0}, r"its gap at Γ is [-+]\d+ meV off"),
        (
            {"LOOSER": amplitudes.LOOSER | {"b_ev": 10}},
            r"its deformation potential b is -\d\d% off",
        ),
    ],
)
def test_a_parameter_that_is_missed_earns_a_warning_with_its_size(limits, expected, monkeypatch):
    """No real material is known to be missed, so the search is held back."""
    for name, value in limits.items():
        monkeypatch.setattr(amplitudes, name, value)
    monkeypatch.setattr(corrector, "_plain_solution", corrector._plain_solution.__wrapped__)
    with pytest.warns(pepm.PepmWarning, match=f"cannot be given .* 123 K: .*{expected}"):
        pepm.solve("GaP0.5Sb0.5", temperature_k=123)


def test_the_gaps_of_common_alloys_are_those_of_another_program():
    lines = (ROOT / "tests/data/alloy_gaps.csv").read_text().splitlines()[1:]
    rows = list(csv.DictReader(lines))
    assert len(rows) == 30
    for row in rows:
        found = edges(row["material"], temperature_k=float(row["temperature_k"]))
        expected = float(row["gamma_gap_ev"]), float(row["delta_so_ev"])
        assert (found["eg_gamma"], found["delta_so"]) == approx(expected, abs=0.005), row


def offsets(well, barrier, substrate):
    keys = {"substrate": substrate, "temperature_k": 300, "valence": 2, "conduction": 2}
    inside, outside = (levels_of(pepm.solve(each, **keys))[0, 1:3] for each in (well, barrier))
    return np.abs(outside - inside)


def test_offsets_at_room_temperature():
    assert offsets("GaAs", "Al0.3Ga0.7As", "GaAs") == approx([0.159, 0.259], abs=0.01)
    assert offsets("In0.53Ga0.47As", "In0.52Al0.48As", "InP")[1] == approx(0.52, abs=0.01)


@pytest.mark.parametrize(("x", "kelvin"), [(0.1, 0), (0.3, 300), (0.6, 450), (0.95, 200)])
def test_sige_follows_weber_and_alonso_and_varshni(x, kelvin):
    si, ge = TABLE["Si"], TABLE["Ge"]
    fall = (1 - x) * 0.473e-3 * kelvin**2 / (kelvin + 636) + x * 0.48e-3 * kelvin**2 / (
        kelvin + 235
    )
    name, keys = f"Si{1 - x:g}Ge{x}", {"temperature_k": kelvin}
    result = pepm.solve(name, kpoints=[GAMMA, [0, 0, 0.85], [0.5] * 3], **keys)
    delta = (1 - x) * si["eg_x"] + x * ge["eg_x"] - 0.206 * x * (1 - x)
    gaps = result.conduction[1:, 0] - result.valence.max()
    assert gaps == approx([delta - fall, 2.01 - 1.268 * x - fall], abs=0.01)
    assert result.valence.max() == approx(0.662 * x, abs=0.003)
    b = deformation(name, GAMMA, **keys)[1]
    assert b == approx((1 - x) * si["b"] + x * ge["b"], rel=0.1)


@pytest.mark.parametrize("case", json.loads((ROOT / "tests/data/cold_levels.json").read_text()))
def test_stacks_of_pure_compounds_at_0_k_keep_the_levels_of_pepm_0_1(case):
    first_set = "pepm-sige-1" if "Si" in case["formula"] else "pepm-iiiv-1"
    result = pepm.solve(case["formula"], **{"parameters": first_set} | case["keys"])
    assert levels_of(result)[0] == approx(case["levels_ev"], abs=1e-8)
    assert result.summary()["band_parameters"] is None


def test_nothing_jumps_at_the_first_trace_of_an_alloy_or_of_warmth():
    keys = {"kpoints": [GAMMA, [0.3, 0.2, 0.1]], "substrate": "GaSb"}
    pure = levels_of(pepm.solve("(InAs)2(AlSb)2", **keys))
    mixed = pepm.solve("(In0.999999Ga0.000001As)2(AlSb0.999999P0.000001)2", **keys)
    warm = pepm.solve("(InAs)2(AlSb)2", temperature_k=0.01, **keys)
    assert levels_of(mixed) == approx(pure, abs=5e-5)
    assert levels_of(warm) == approx(pure, abs=5e-5)


@pytest.mark.parametrize(
    ("start", "end"),
    [("GaAs", "AlAs"), ("In0.53Ga0.47As", "InP"), ("GaSb", "AlSb"), ("Si", "Si0.2Ge0.8")],
)
def test_every_plane_of_a_graded_layer_has_its_own_band_edges(start, end):
    layers = [{"material": start, "graded_to": end, "monolayers": 100}]
    job = read_job({"structure": {"layers": layers}}, [("temperature_k", 300)])
    graded = job.physics.correction
    assert isinstance(graded, Corrector)
    for share in np.random.default_rng(0).random(5):
        material = parse_material(start).mixed_with(parse_material(end), share)
        [interpolated] = graded.amplitudes([material.compounds])
        found = measured(material, graded._physics, interpolated)
        alone = edges(material.name, temperature_k=300)
        ours = [found[key] for key in ("valence_top_ev", "delta_so_ev", "l_gap_ev")]
        assert ours == approx([alone[key] for key in ("vbo", "delta_so", "eg_l")], abs=1e-3)
        if found["gap_ev"] < found["p_gap_ev"]:  # or else the s-like level is not the lowest at Γ
            assert found["gap_ev"] == approx(alone["eg_gamma"], abs=1e-3)
    assert len(graded._solutions) < 10


def test_a_grade_is_the_limit_of_its_steps():
    keys = {"substrate": "GaAs", "temperature_k": 300, "valence": 2, "conduction": 2}
    barrier = {"material": "AlAs", "monolayers": 4}
    graded = {"material": "GaAs", "graded_to": "Al0.4Ga0.6As", "monolayers": 8}
    steps = [
        {"material": f"Al{x:g}Ga{1 - x:g}As", "monolayers": 1} for x in np.arange(0.5, 16, 2) / 40
    ]
    assert levels_of(pepm.solve([graded, barrier], **keys)) == approx(
        levels_of(pepm.solve([*steps, barrier], **keys)), abs=3e-4
    )


@pytest.mark.parametrize("material", ["In0.53Ga0.47As", "Si0.7Ge0.3"])
def test_a_warm_supercell_has_the_bands_of_its_crystal(material):
    keys = {"temperature_k": 300, "substrate": material[:2].replace("In", "InP")}
    crystal = pepm.solve(material, kpoints=[GAMMA, [1, 0, 0], [0, 1, 0], [0, 0, 1]], **keys)
    assert pepm.solve(material, cubes=[1, 1, 1], **keys).gap == approx(crystal.gap, abs=1e-8)


def test_a_random_alloy_and_a_single_well_narrow_as_they_warm():
    def falls(*structure, **keys):
        cold, warm = (pepm.solve(*structure, temperature_k=t, **keys).gap for t in (0, 300))
        return cold - warm

    of_the_crystal = 0.8161 - 0.7373
    assert falls("In0.5Ga0.5As", cubes=[2, 1, 1], alloy="random") == approx(
        of_the_crystal, abs=0.008
    )
    well = {"barriers": "In0.52Al0.48As", "substrate": "InP", "valence": 2, "conduction": 2}
    assert falls("(In0.53Ga0.47As)14", **well) == approx(of_the_crystal, abs=0.008)


def test_a_substrate_of_another_set_expands_too():
    found = pepm.solve("Ge", substrate="GaAs", temperature_k=300).summary()["lattice_constant"]
    assert found == approx(TABLE["GaAs"]["a_300k"], abs=1e-5)


@pytest.mark.mpi
@pytest.mark.long
def test_ranks_share_one_correction():
    words = "(In0.6Ga0.4As)4.3(In0.72Ga0.28As0.6P0.4)4", "--json", "--force", "--set"
    words += "temperature_k=300", "path=GZ", "count=2", "band_parameters.In0.6Ga0.4As.gap_ev=0.7"
    alone, shared = (
        json_of(command("run", *words, "method=two-level", "--pools", 1, ranks=n)) for n in (0, 2)
    )
    assert np.array(shared["conduction_ev"]) == approx(np.array(alone["conduction_ev"]), abs=1e-7)


def printed(capsys, *words):
    assert main(["materials", *words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_command_prints_a_material(capsys):
    found = printed(capsys, "Ga(0.47)In(0.53)As", "--temperature", "300", "--substrate", "InP")
    expected = published({"Ga": 0.47, "In": 0.53}, {"As": 1}, 300)
    names = {
        "gap_ev": "eg_gamma",
        "valence_top_ev": "vbo",
        "x_gap_ev": "eg_x",
        "electron_mass": "mass",
    }
    assert [found[key] for key in names] == approx([expected[key] for key in names.values()])
    assert found["mismatch"] == approx((0.47 * 5.65325 + 0.53 * 6.0583) / 5.8697 - 1, abs=1e-6)
    assert main(["materials", "AlAs"]) == 0
    assert "lowest_valley x" in " ".join(capsys.readouterr().out.split())


@pytest.mark.parametrize(
    ("name", "substrate", "element", "share"),
    [
        ("InGaAs", "InP", "In", (5.8697 - 5.65325) / (6.0583 - 5.65325)),
        ("Al{x}In{1-x}As", "InP", "Al", (6.0583 - 5.8697) / (6.0583 - 5.6611)),
        ("InAs1-xSbx", "GaSb", "Sb", (6.0959 - 6.0583) / (6.4794 - 6.0583)),
        ("GaInP", "5.65325", "Ga", (5.8697 - 5.65325) / (5.8697 - 5.4505)),
        ("Al0.2GaxIn0.8-xAs", "InP", "Ga", 0.2695),
        ("InGaAs0.6P0.4", "InP", "Ga", 0.2755),
    ],
)
def test_the_command_finds_the_composition_that_matches(name, substrate, element, share, capsys):
    found = printed(capsys, name, "--substrate", substrate, "--temperature", "300")
    material = parse_material(found["material"])
    assert dict(material.cations + material.anions)[element] == approx(share, abs=1e-4)
    on = float(substrate) if substrate[0].isdigit() else substrate
    summary = pepm.solve(found["material"], substrate=on, temperature_k=300).summary()
    assert summary["mismatch"] == approx(0, abs=1e-7)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (["InGaAs"], "--substrate"),
        (["InGaAs", "--substrate", "GaSb"], "runs from 5.6416 to 6.0501"),
        (["InGaAsP", "--substrate", "InP"], "both sublattices"),
        (["CdTe"], "no band parameters"),
        (["GaAs", "--temperature", "nan"], "0 to 500"),
        (["--temperature", "4"], "Name one"),
    ],
)
def test_the_command_refuses(words, expected):
    assert expected in the_error(command("materials", *words))
