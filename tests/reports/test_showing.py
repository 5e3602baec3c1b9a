"""How results show themselves: in a notebook, near Γ, and in a short summary."""

import base64
import re

import numpy as np
import pytest
from pytest import approx
from support import solve, sweep

import pepm
from pepm.cli.main import main

PER_NM = 2 * np.pi / 0.5653


def test_a_run_a_sweep_and_a_fit_show_their_summary_and_their_plot_in_a_notebook():
    target = {"structure": "GaAs", "quantity": "gap", "value": 1.5, "name": "<b>mine"}
    fit = pepm.fit({"fit": {"start": "mader-zunger-1994", "form": "same"}, "target": [target]})
    result = solve("(GaAs)3(AlAs)2")
    periods = sweep("(GaAs){n}(AlAs)1", "n", [1, 2])
    for shown, text in [
        (result, f"{result.gap:.6f}"),
        (periods, "Sweep of n"),
        (fit, "&lt;b&gt;mine"),
    ]:
        page = shown._repr_html_()
        assert text in page
        [picture] = re.findall(r'base64,([^"]+)"', page)
        assert base64.b64decode(picture).startswith(b"\x89PNG")


def test_a_notebook_shows_that_a_result_is_doubtful():
    with pytest.warns(pepm.PepmWarning):
        page = solve("(GaAs)8(AlAs)8", tolerance_ev=1e-16)._repr_html_()
    assert "NOT CONVERGED" in page
    assert "warning: " in page


def test_a_path_can_keep_near_gamma_and_is_then_drawn_in_inverse_nanometres():
    result = solve("(GaAs)20(AlAs)10", path="XGZ", near_gamma_per_nm=0.5, count=9)
    to_z = np.pi / (30 * 0.5653 / 2)  # this end of the zone is nearer than the limit
    assert result.kpoints[0] * PER_NM == approx([0.5 / 2**0.5, 0.5 / 2**0.5, 0], rel=1e-3)
    assert result.summary()["labels"][0] == ""
    assert result.summary()["labels"][-1] == "Z"
    conduction, valence = result.plot("bands.png").axes
    assert conduction.lines[0].get_xdata()[[0, -1]] == approx([-0.5, to_z], rel=1e-3)
    assert valence.lines[0].get_ydata() == approx(result.valence[:, 0])
    assert re.fullmatch(r"← \[1 1 0\] +k \(1/nm\) +\[0 0 1\] →", valence.get_xlabel())


def test_the_plot_of_a_whole_path_can_be_cut_to_the_region_near_gamma(capsys):
    result = solve("GaAs", path="LGX,KG", count=60)
    x = result.plot("near.png", near_gamma_per_nm=2).axes[0].lines[0].get_xdata()
    assert -2 < x[0] < -1.4 and 1.4 < x[-1] < 2
    assert np.all(np.diff(x) > 0)
    result.save("out.h5")
    assert main(["plot", "out.h5", "--near-gamma-per-nm", "0.1"]) == 2
    assert "Solve with kpoints.near_gamma_per_nm = 0.1" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("keys", "message"), [({}, "goes with a path"), ({"path": "LGXW"}, "legs that meet at Γ")]
)
def test_a_limit_near_gamma_needs_legs_that_meet_there(keys, message):
    with pytest.raises(pepm.InputError, match=message):
        solve("GaAs", near_gamma_per_nm=1, **keys)


def test_the_summary_of_many_layers_and_levels_stays_short(capsys):
    formula = "".join(f"(Al{x / 20}Ga{1 - x / 20:.2f}As)0.7nm" for x in range(1, 13))
    words = "valence=20", "conduction=20", "substrate=InP", "parameters=pepm-iiiv-1"
    assert main(["run", formula, "-o", "out.h5", "--set", *words]) == 0
    printed = capsys.readouterr()
    assert len(printed.out.splitlines()) < 22
    assert max(map(len, printed.out.splitlines())) < 120
    assert "and 10 materials with strains between those" in printed.out
    assert printed.err.count("rounded to") == 1
