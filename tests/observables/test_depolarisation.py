"""The depolarisation shift, against the closed form for two parabolic subbands."""

import numpy as np
import pytest
from pytest import approx
from support import PUBLISHED, command, json_of, solve

import pepm

BARRIER = "Al0.3Ga0.7As"
COUPLING = 180.951  # e²/ε₀ in eV Å
SHEET = 8e11
SPECTRUM = {"max_ev": 0.14, "smearing_ev": 0.003, "refractive_index": 3.3}
# The subbands are nearly parallel, so the shift needs no fine mesh.
KEYS = {"mesh": [2, 2, 1], "extent": 0.04, "valence": 0, "conduction": 2}
pytestmark = pytest.mark.filterwarnings("ignore:analysis. one point of the mesh")


def line_of(result):
    """The mean energy and the area of the intersubband line."""
    absorption = result.optics.intersubband_per_cm[:, 2]
    return np.average(result.optics.energy_ev, weights=absorption), absorption.sum()


def depolarisation_length(result):
    """∫(∫ψ₁ψ₂)² dz, from the densities of the two lowest subbands at Γ."""
    z = result.z
    first, second = result.density[np.abs(result.kpoints).sum(axis=1).argmin()]
    product = np.sqrt(first * second) * np.sign(z - z @ first / first.sum())
    return z[1] ** 3 * (np.cumsum(product) ** 2).sum()


def carriers_in(monolayers):
    return {"electrons_per_cm3": SHEET / (2.825e-8 * monolayers), "carrier_temperature_k": 100}


@pytest.mark.filterwarnings("ignore:the spectra count bound states only")
@pytest.mark.parametrize(
    ("formula", "monolayers", "keys"),
    [(f"({BARRIER})16(GaAs)32({BARRIER})16", 64, {}), ("(GaAs)32", 32, {"barriers": BARRIER})],
)
def test_the_line_moves_up_as_the_closed_form_says_and_keeps_its_area(formula, monolayers, keys):
    spectrum = SPECTRUM | carriers_in(monolayers)
    shifted, plain = (
        solve(formula, optics=spectrum | {"depolarisation": each}, **KEYS, **keys)
        for each in (True, None)
    )
    (before, area), (after, shifted_area) = line_of(plain), line_of(shifted)
    plasma = 2 * before * COUPLING * 1e-16 * SHEET * depolarisation_length(plain) / 10.8
    assert after - before == approx(np.sqrt(before**2 + plasma) - before, rel=0.1)
    assert after - before > 0.005
    assert shifted_area == approx(area, rel=1e-3)
    assert shifted.optics.absorption_per_cm[:, :2] == approx(
        plain.optics.absorption_per_cm[:, :2], abs=1e-6
    )


@pytest.mark.long
def test_a_spectrum_takes_its_carriers_and_their_shift_from_poisson():
    layers = [
        {"material": "InAs", "monolayers": 16, "donors_per_cm3": 3e18},
        {"material": "AlSb", "monolayers": 8},
    ]
    keys = KEYS | {
        "mesh": [4, 4, 1],
        "substrate": "GaSb",
        "temperature_k": 77,
        "poisson": {"tolerance_ev": 2e-3},
    }
    optics = {"max_ev": 0.55, "smearing_ev": 0.005, "refractive_index": 3.4}
    result = pepm.solve(layers, optics=optics, **keys)
    optics |= {
        "depolarisation": False,
        "electrons_per_cm3": result.poisson.electrons_per_cm3.mean(),
    }
    plain = pepm.solve(layers, optics=optics, **keys)
    assert line_of(result)[1] == approx(line_of(plain)[1], rel=0.01)
    assert line_of(result)[0] > line_of(plain)[0] + 0.003


@pytest.mark.mpi
@pytest.mark.parametrize("pools", [pytest.param(1, marks=pytest.mark.long), 2])
def test_ranks_and_a_checkpoint_change_nothing(pools):
    formula = f"(GaAs)32({BARRIER})12"
    spectrum = SPECTRUM | carriers_in(44) | {"depolarisation": True}
    keys = KEYS | {"parameters": PUBLISHED} | {f"optics.{key}": x for key, x in spectrum.items()}
    words = [x for key, value in keys.items() for x in ("--set", f"{key}={str(value).lower()}")]
    summary = json_of(command("run", formula, "--json", "--pools", pools, *words, ranks=2), 1)
    serial = solve(formula, optics=spectrum, **KEYS).optics.absorption_per_cm
    assert np.array(summary["optics"]["absorption_per_cm"]) == approx(
        serial, abs=1e-3 * serial.max()
    )


def test_a_supercell_is_refused():
    with pytest.raises(pepm.InputError, match=r"optics\.depolarisation: this is for stacks"):
        pepm.solve(
            "(GaAs)2(AlAs)2", lateral=[1, 1], mesh=[2, 2, 1], optics={"depolarisation": True}
        )
