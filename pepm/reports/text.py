"""A result's summary as lines of text."""

from collections.abc import Sequence
from typing import Any

from pepm.observables.catalogue import with_results

_VALLEY_NAMES = {"gamma": "Γ", "x_z": "X(z)", "x_xy": "X(xy)", "l": "L"}
MOST_WARNINGS = 10
MOST_LISTED_KPOINTS = 4
MOST_MATERIALS = 5
MOST_LEVELS = 8  # on each side of the gap


def warning_lines(messages: Sequence[str]) -> list[str]:
    """The first of these warnings."""
    lines = [f"warning: {message}" for message in messages[:MOST_WARNINGS]]
    if len(messages) > MOST_WARNINGS:
        lines.append(f"warning: and {len(messages) - MOST_WARNINGS} more; --json has all.")
    return lines


def shorten(formula: str) -> str:
    """A formula, cut to fit on one line."""
    return formula if len(formula) <= 60 else f"{formula[:59]}…"


def summary_lines(summary: dict[str, Any]) -> list[str]:
    """Those of a run or of a sweep."""
    lines = _sweep_lines(summary) if "sweep" in summary else _lines(summary)
    if not summary["converged"]:
        lines.insert(1, "NOT CONVERGED: do not rely on these levels. The warnings say why.")
    if "output" in summary:
        lines.append(f"Saved              {summary['output']}")
    return lines


def _sweep_lines(summary: dict[str, Any]) -> list[str]:
    lines = [
        f"Sweep of {summary['sweep']['key']}",
        f"{'value':>14}{'gap':>12}{'valence':>12}{'conduction':>12}  (eV)",
    ]
    for value, point in zip(summary["sweep"]["values"], summary["points"], strict=True):
        edges = [
            (point[f"{band}_edge"] or {}).get("energy_ev") for band in ("valence", "conduction")
        ]
        figures = ("-" if x is None else f"{x:.6f}" for x in (point["gap_ev"], *edges))
        lines.append(f"{value!s:>14}" + "".join(f"{x:>12}" for x in figures))
        lines += _analysis_lines(point["analysis"], " " * 16)
        lines += [" " * 16 + line for line in _observable_lines(point)]
    if (gap := (summary["average"] or {}).get("gap_ev")) and gap["error"] is not None:
        lines.append(
            f"Mean gap           {gap['mean']:.6f} ± {gap['error']:.6f} eV; σ between seeds "
            f"{gap['std']:.6f}"
        )
    return lines


def _observable_lines(summary: dict[str, Any]) -> list[str]:
    present = [kind for kind in with_results() if summary[kind.result_name]]
    return [line for kind in present for line in kind.lines(summary)]


def _strain_lines(summary: dict[str, Any]) -> list[str]:
    strains = {
        layer["material"]: (layer["in_plane_strain"], layer["growth_strain"])
        for layer in summary["layers"]
    }
    if not any(any(pair) for pair in strains.values()):
        return []
    names = list(strains)
    if len(names) > MOST_MATERIALS:
        names = [min(names, key=strains.__getitem__), max(names, key=strains.__getitem__)]
    lines = [
        f"Lattice            {summary['lattice_constant']:.4f} Å in the plane; "
        f"net mismatch {summary['mismatch']:+z.3%}"
    ]
    for name in names:
        in_plane, growth = strains[name]
        lines.append(f"  {name:16} strain {in_plane:+.3%} in the plane, {growth:+.3%} along z")
    if len(names) < len(strains):
        lines.append(f"  and {len(strains) - len(names)} materials with strains between those")
    return lines


def _level_line(band: str, levels: list[float | None]) -> str:
    """The levels that are nearest to the gap."""
    shown = levels[-MOST_LEVELS:] if band == "valence" else levels[:MOST_LEVELS]
    values = " ".join("   unknown" if x is None else f"{x:10.6f}" for x in shown)
    more = f"  and {len(levels) - len(shown)} more" if len(shown) < len(levels) else ""
    return f"  {band:16}{values}{more}"


def _listed_lines(listed: dict[str, Any] | None) -> list[str]:
    """What a structure file was taken for, and which way up."""
    if not (listed and listed["axes"]):
        return []
    growth, in_cell = (
        " ".join(f"{x:z.3g}" for x in axis)
        for axis in (listed["axes"][2], listed["growth_in_cell"])
    )
    lines = [
        f"Growth axis        [001] is ({growth}) in the list's x, y, z; [{in_cell}] in its cell"
    ]
    if listed["primitive"]:
        lines.insert(0, "Listed atoms       solved as this crystal, in its primitive cell")
    elif listed["formula"] and listed["copies"] > 1:
        lines.insert(
            0,
            f"Listed atoms       {listed['copies']} cells of {shorten(listed['formula'])}, with "
            "folded bands; --set primitive=true solves one",
        )
    return lines


def _analysis_lines(values: dict[str, Any], indent: str = "") -> list[str]:
    """A line for each value, under the keys that the JSON has."""
    lines = []
    for key, value in values.items():
        if isinstance(value, dict):
            lines += [f"{indent}{key}", *_analysis_lines(value, indent + "  ")]
        elif value is not None and value is not True:
            lines.append(f"{indent}{key:{max(18 - len(indent), 14)}} {_figures(value)}")
    return lines


def _design_lines(design: dict[str, Any]) -> list[str]:
    """The variables, and a row for each target with its derivative by each of them."""
    variables = design["variables"]
    values = ", ".join(f"{name} = {value:.5g}" for name, value in variables.items())
    lines = [f"Design             {values}; from {design['trials']} trials"]
    rows = [["Target", "wanted", "reached", *(f"d/d({name})" for name in variables)]]
    for name, wanted in design["wanted"].items():
        figures = [wanted, design["reached"][name], *design["sensitivities"][name].values()]
        rows.append([name, *("unknown" if x is None else f"{x:.4g}" for x in figures)])
    widths = [max(map(len, column)) + 3 for column in zip(*rows, strict=True)]
    for name, *cells in rows:
        figures = [cell.rjust(width) for cell, width in zip(cells, widths[1:], strict=True)]
        lines.append(f"  {name:{max(widths[0] - 3, 14)}}{''.join(figures)}")
    return lines


def _figures(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_figures, value[:12]))}{', …' * (len(value) > 12)}]"
    if isinstance(value, float):
        return f"{round(value, 9) + 0.0:.5g}"
    return value if isinstance(value, str) else str(value).lower()


def _lines(summary: dict[str, Any]) -> list[str]:
    lines = [f"{shorten(summary['formula'])} with {summary['parameters']}"]
    if summary["spin_orbit"]:
        lines[0] += ", with spin-orbit"
    if cell := summary["supercell"]:
        lines.append(f"Supercell          {cell['atoms']:,} atoms")
    lines += _listed_lines(summary["listed"]) + _strain_lines(summary)
    if segregation := summary["segregation"]:
        coefficients = ", ".join(f"{r:g} for {name}" for name, r in segregation.items())
        lines.append(f"Segregation        along +z, with Muraki coefficients of {coefficients}")
    if (period := summary["whole_period"]) and period["other_monolayers"]:
        lines.append(
            f"Period             {period['asked_monolayers']:g} monolayers: the levels lie between "
            f"those of {period['monolayers']} and of {period['other_monolayers']}"
        )
    if well := summary["well"]:
        how = "by matching complex bands"
        if well["method"] == "supercell":
            how = (
                f"as a supercell, with barriers grown to {well['barrier_monolayers']:g} monolayers"
            )
        low, high = well["continuum_ev"][0]
        lines += [
            f"Single well        {how}",
            f"{'':19}bound from {low:.4f} to {high:.4f} eV at the first k",
        ]
    top, bottom = summary["valence_edge"], summary["conduction_edge"]
    if summary["gap_ev"] is not None:
        kind = "both edges at one k" if top["k"] == bottom["k"] else "edges at different k"
        lines.append(f"Gap                {summary['gap_ev']:9.6f} eV, {kind}")
    if error := summary["expected_error"]:
        lines.append(
            f"Expected error     {1e3 * error['energy_ev']:.0f} meV: that of {error['kind']}, "
            f"against {error['against']}"
        )
    for name, edge in (("Valence top", top), ("Conduction bottom", bottom)):
        if edge is not None:
            shares = (
                f"{_VALLEY_NAMES[key]} {x:.0%}"
                for key, x in edge["character"].items()
                if x is not None
            )
            lines += [
                f"{name:19}{edge['energy_ev']:9.6f} eV at {_place(edge['k'], edge['label'])}",
                f"{'':19}{edge['layer_weight']:.0%} in layer {edge['layer']} ({edge['material']}); "
                f"character {', '.join(shares) or 'unknown'}",
            ]
    has_levels = well or summary["valence_ev"][0] or summary["conduction_ev"][0]
    if has_levels and len(summary["kpoints"]) <= MOST_LISTED_KPOINTS:
        for index, k in enumerate(summary["kpoints"]):
            lines.append(f"Levels at {_place(k, summary['labels'][index])}, in eV")
            for band in ("valence", "conduction"):
                if levels := summary[f"{band}_ev"][index]:
                    lines.append(_level_line(band, levels))
                elif well:
                    lines.append(f"  {band:16}      none")
    analysis = dict(summary["analysis"])
    design = analysis.pop("design", None)
    lines += _analysis_lines(analysis) + _observable_lines(summary)
    if design:
        lines += _design_lines(design)
    residual = summary["max_residual_ev"]
    lines += [
        f"Size               {summary['basis_size']:,} {summary['basis']}; "
        f"k-points {len(summary['kpoints'])}",
        f"Solved             in {summary['solve_seconds']:.2f} s by {summary['method']} "
        f"({summary['backend']}); ranks {summary['ranks']}, pools {summary['pools']}",
    ]
    if summary["resumed_kpoints"]:
        lines.append(f"Resumed            {summary['resumed_kpoints']} k-points")
    if (refinement := summary["mesh_refinement"]) and refinement["changes"]:
        mesh = " × ".join(map(str, refinement["meshes"][-1]))
        steps = ", ".join(f"{100 * change:.1f}%" for change in refinement["changes"])
        lines.append(f"Mesh refined       to {mesh}; each step changed the spectra by {steps}")
    if error := summary["interpolation_error_ev"]:
        lines.append(
            f"Interpolated       to {error:.1e} eV, the largest error that exact solves found"
        )
    elif has_levels:
        lines.append(
            f"Largest residual   {'unknown' if residual is None else f'{residual:.1e} eV'}"
        )
    return lines


def _place(k: list[float], label: str) -> str:
    return f"k = ({', '.join(f'{x:.4g}' for x in k)})" + (f", {label}" if label else "")
