"""The manual's snippets and the examples run, and the manual names every key."""

import re
import runpy
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx
from support import ROOT, python

import pepm
from benchmarks import eight_band
from pepm.cli.arguments import parse_arguments
from pepm.designing.schema import DesignedInput
from pepm.documents import tables_in
from pepm.fitting.schema import FitInput
from pepm.input.schema import run_schema
from scripts import tutorials

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = sorted(tutorials.FOLDER.glob("*.md"))
# CI has time for two tutorials. `make docs` runs any of the others whose code has changed.
MARKS = {
    "cascade-laser": [pytest.mark.long],
    "laser-well": [pytest.mark.long],
    "qubit-well": [pytest.mark.long],
    "random-alloy": [pytest.mark.long],
    "cluster": [pytest.mark.long, pytest.mark.mpi],
}


def snippets(language):
    for page in PAGES:
        for text in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL):
            yield pytest.param(text, id=page.name, marks=[pytest.mark.mpi] * ("mpi4py" in text))


@pytest.mark.parametrize("text", list(snippets("python")))
def test_python_snippets_run(text):
    done = python("-W", "error::UserWarning", "-c", text, ranks=2 * ("mpi4py" in text))
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    "page", [pytest.param(x, id=x.stem, marks=MARKS.get(x.stem, [])) for x in TUTORIALS]
)
def test_a_tutorial_prints_what_it_shows_and_makes_its_figures(page):
    assert tutorials.lines_not_printed(page, tutorials.run(page, Path())) == []
    assert tutorials.figures(page)
    assert all(Path(name).stat().st_size > 10_000 for name in tutorials.figures(page))


def test_each_stored_figure_is_that_of_its_tutorials_code():
    assert [page.name for page in TUTORIALS if not tutorials.is_up_to_date(page)] == []


def test_an_output_that_is_not_printed_would_be_noticed():
    (page := Path("page.md")).write_text("```text\ngap 1.52 eV\nwidth 3.2 nm\nTE 8\n```")
    printed = "gap  1.521 eV\nwidth 3.4 nm\nTM 8"
    assert tutorials.lines_not_printed(page, printed) == ["width 3.2 nm", "TE 8"]


def test_the_first_steps_run():
    script = "".join(
        re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)
    )
    script = f'set -e; pepm() {{ "{sys.executable}" -m pepm "$@"; }}\n{script}'
    done = subprocess.run(["bash", "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert re.search(
        r"Conduction bottom.*\n.*\(AlAs\); character Γ \d%, X\(z\) (9\d|100)%", done.stdout
    )
    assert {"bands.pdf", "bands.csv"} <= {path.name for path in Path().iterdir()}


def test_every_command_in_the_manual_is_one():
    blocks = "".join(
        re.findall(r"```sh\n(.*?)```", "".join(x.read_text() for x in PAGES + TUTORIALS), re.DOTALL)
    )
    lines = re.findall(r"\bpepm ([^#>\n]*)", blocks.replace("\\\n", ""))
    assert len({parse_arguments(shlex.split(line)).command for line in lines}) > 5


def test_every_link_in_the_manual_leads_somewhere():
    broken = []
    for page in PAGES + TUTORIALS:
        for file, anchor in re.findall(
            r"(?:\]\(|src=\")([\w./-]*)#?([\w-]*)[)\"]", page.read_text()
        ):
            target = page.parent / file if file else page
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE) if anchor else []
            anchors = [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in titles]
            if not target.exists() or (anchor and anchor not in anchors):
                broken.append((page.name, file, anchor))
    assert broken == []
    assert [
        page.name for page in PAGES[1:] + TUTORIALS if page.name not in PAGES[0].read_text()
    ] == []


@pytest.mark.parametrize("text", list(snippets("toml")))
def test_input_snippets_run(text):
    Path("in.toml").write_text(text)
    run = pepm.fit if "[fit]" in text else pepm.sweep if "[sweep]" in text else pepm.solve
    assert run("in.toml").converged


@pytest.mark.parametrize("path", sorted((ROOT / "examples").glob("*.toml")), ids=lambda p: p.name)
def test_example_inputs_run_and_plot(path):
    text = path.read_text()
    run = pepm.sweep if "[sweep]" in text else pepm.solve
    result = run(path, count=6 if "path =" in text else None)
    result.plot("figure.svg")
    assert result.converged
    assert "(eV)" in Path("figure.svg").read_text()


def test_the_example_program_finds_the_crossover(capsys):
    runpy.run_path(str(ROOT / "examples/gap_against_period.py"))
    shares = [int(x) for x in re.findall(r"(\d+)% in GaAs", capsys.readouterr().out)]
    assert shares[0] < 50 < 90 < shares[-1]


def printed_by(example, capsys, unit, *sizes):
    """The figures that a device example prints at reduced size, once it has drawn its plot."""
    runpy.run_path(str(ROOT / f"examples/devices/{example}.py"))["main"](*sizes)
    assert Path(f"{example}.png").stat().st_size > 10_000
    return [float(x) for x in re.findall(rf"([\d.]+) {unit}", capsys.readouterr().out)]


def test_a_detector_with_insb_bonds_reaches_furthest(capsys):
    insb, mixed, gaas = printed_by("detector_cutoff", capsys, "µm", [12])
    assert insb > mixed > gaas


def test_a_longer_balanced_period_reaches_further(capsys):
    short, long = printed_by("strain_balanced", capsys, "µm", [12, 16])
    assert 3 < short < long < 6


def test_the_valley_splitting_oscillates_with_width(capsys):
    first, second, third = printed_by("valley_splitting", capsys, "meV", [28, 29, 30])
    assert second < min(first, third) / 3


def test_the_manual_gives_the_predictions(capsys):
    functions = runpy.run_path(str(ROOT / "examples/sets/predictions.py"))
    functions["gaas_alas"](4)
    functions["inas_gasb"](6, 3)
    manual = (ROOT / "docs/accuracy.md").read_text()
    figures = re.findall(r"([\d.]+) eV", capsys.readouterr().out)
    assert len(figures) == 4
    assert [each for each in figures if each not in manual] == []


@pytest.mark.parametrize(
    ("schema", "name"),
    [(run_schema(), "input.md"), (FitInput, "fitting.md"), (DesignedInput, "design.md")],
)
def test_the_manual_names_every_input_key(schema, name):
    manual = (ROOT / "docs" / name).read_text()
    for section, field in schema.model_fields.items():
        page = re.split(rf"## `\[+{section}\]+`", manual)[1].split("\n## ")[0]
        [table] = tables_in(field.annotation)
        assert [key for key in table.model_fields if f"`{key}`" not in page] == []


def test_the_laser_well_emits_where_its_designer_expects():
    result = pepm.solve(ROOT / "examples/laser_well.toml")
    layers = [(each["material"], each["monolayers"]) for each in result.summary()["layers"]]
    valence, conduction = eight_band.levels(layers, "InP", 300)
    assert result.gap == approx(conduction[0] - valence[-1], abs=0.01)
    lowest = next(
        x for x in result.summary()["transitions"] if (x["initial"], x["final"]) == ("v1", "c1")
    )
    assert lowest["wavelength_um"] == approx(1.55, abs=0.02)
    assert lowest["te"] > 100 * lowest["tm"]
