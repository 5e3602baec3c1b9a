"""Layers from a spreadsheet's table, and grades that are not linear."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import pepm
from pepm.input.checks import read_job

LAYERS = [
    {"material": "Al0.3Ga0.7As", "thickness": 42.5},
    {"material": "GaAs", "thickness": 80.0, "donors_per_cm3": 2.5e17},
]
CLEAN = "material,thickness (nm),doping (cm-3)\nAl0.3Ga0.7As,4.25,0\nGaAs,8,2.5e17\n"
SAVED = {
    "clean": CLEAN.encode(),
    "BOM and CRLF": CLEAN.replace("\n", "\r\n").encode("utf-8-sig"),
    "UTF-16 with tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "German Excel": (
        "sep=;\nProbe 7;;\n;;\nMaterial;Thickness [Å];Doping\n"
        "Al0,3Ga0,7As;42,5;\nGaAs;80;2,50E+17\nTotal;122,5;\n"
    ).encode("cp1252"),
    "quoted commas": b'Material,"Width, nm",N_D\n"Al0,3Ga0,7As","4,25",-\ngaas,8,"2,5E+17"\n,,\n',
    "other columns": (
        "No.|DOPING (10¹⁷ cm⁻³)|Alloy|Width|Notes\n"
        "1|undoped|Al30Ga70As|4.25 nm|a, b\n2|2.5|GaAs|80 Å|\n"
    ).encode(),
    "a row of units": (
        "Material,Thickness,Donors\n,nm,cm^-3\nAl0.3Ga0.7As,4.25,\nGaAs,8,2.5×10^17\n"
    ).encode(),
}


def layers_of(source, **keys):
    return read_job(source, list(keys.items())).stack.layers


@pytest.mark.parametrize("name", SAVED)
def test_a_table_reads_the_same_however_it_was_saved(name):
    Path("layers.csv").write_bytes(SAVED[name])
    assert layers_of("layers.csv") == layers_of({"structure": {"layers": LAYERS}})


def test_an_input_names_a_table_beside_it_and_a_key_changes_one_row():
    Path("design").mkdir()
    Path("design/layers.csv").write_text(CLEAN)
    Path("design/in.toml").write_text('[structure]\nlayers = "layers.csv"\n')
    barrier, well = layers_of("design/in.toml", **{"structure.layers[1].thickness": 40})
    assert (barrier.monolayers, well.monolayers) == (15, 14)
    assert well.dopants[0].per_cm3 == 2.5e17


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("material,thickness\nGaAs,8\n", r'line 2: "8" has no unit'),
        ("material,thickness (nm),x\nAlGaAs,8,0.3\n", 'line 1: the heading "x" is not understood'),
        ("material,doping\nGaAs,1e17\n", "no column of thicknesses"),
        ("GaAs,8\nAlAs,2\n", "no row of headings"),
        ("material,thickness (nm)\nGaAs,8,5\n", "line 2: has more cells than there are headings"),
        ("material;thickness (Å)\nGaAs;1,250\n", "a decimal comma or a thousands separator"),
        ("material;thickness (nm)\nGaAs;1,5\nAlAs;1.5\n", "line 3: both points and commas"),
        ("material,thickness (nm)\nGaAs,#REF!\n", 'line 2: "#REF!" under .* is not a number'),
        ("material,thickness (nm),doping\nGaAs,8,-1e17\n", r"layers\[0\].donors_per_cm3"),
        ("PK\x03\x04", "this is a workbook"),
    ],
)
def test_a_table_that_could_be_misread_is_refused(text, message):
    Path("layers.csv").write_text(text)
    with pytest.raises(pepm.InputError, match=f"layers.csv.*{message}"):
        layers_of("layers.csv")


def graded(grade, monolayers, **more):
    return {
        "material": "Al0.25Ga0.75As",
        "graded_to": "GaAs",
        "grade": grade,
        "monolayers": monolayers,
        **more,
    }


@pytest.mark.parametrize(
    ("grade", "shape"),
    [
        ("parabola", lambda t: 4 * t * (1 - t)),
        ("Parabolic from start", lambda t: t**2),
        ("parabola-to-end", lambda t: 1 - (1 - t) ** 2),
        ([0, 0.1, 1, 1, 0.4], lambda t: np.interp(t, np.linspace(0, 1, 5), [0, 0.1, 1, 1, 0.4])),
    ],
)
def test_each_plane_has_the_composition_of_its_grade(grade, shape):
    layers = [graded(grade, 48, donors_per_cm2=1e11), {"material": "AlAs", "monolayers": 4}]
    stack = read_job({"structure": {"layers": layers}}, []).stack
    aluminium = stack.layering.sites[0]["Al"][:96]
    assert aluminium == approx(0.25 * (1 - shape((np.arange(96) + 0.5) / 96)), abs=1e-3)
    assert sum(x.per_cm2 for layer in stack.layers for x in layer.dopants) == 1e11


def test_a_parabolic_well_has_the_even_levels_of_an_oscillator():
    result = pepm.solve([graded("parabola", 140), ("Al0.25Ga0.75As", 20)], valence=0, conduction=6)
    depth = np.ptp(result._record.band_edges[..., 1])
    quantum = np.sqrt(16 * 3.81 * depth / 0.07) / (140 * 2.822)
    assert np.diff(result.conduction[0, ::2]) == approx([quantum, quantum], rel=0.12)


def test_a_length_of_a_shaped_grade_is_rounded_as_a_whole():
    layers = [graded("parabola", None, thickness_nm=10), {"material": "AlAs", "monolayers": 4}]
    del layers[0]["monolayers"]
    [warning] = read_job({"structure": {"layers": layers}}, []).warnings
    assert "100 Å of a graded layer was rounded to 35 monolayers, 98." in warning
