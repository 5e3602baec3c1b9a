"""The lines of a summary that tell of its observables."""

from typing import Any

from pepm.analysis.dielectric import POLARISATIONS
from pepm.units import HC_EV_UM

MOST_TRANSITIONS = 12
MOST_UNFOLDED = 6


def observable_lines(summary: dict[str, Any]) -> list[str]:
    lines = []
    if dos := summary["dos"]:
        first, *_, last = dos["energy_ev"] * 2
        lines.append(f"Density of states  from {first:.3f} to {last:.3f} eV")
    if charge := summary["charge"]:
        electrons = charge["valence_electrons"]
        parts = [f"{electrons:.6f} valence electrons"] if electrons else []
        grid = " × ".join(map(str, charge["grid"]))
        lines.append(f"Charge             {', '.join(parts + charge['states'])}; grid {grid}")
    if summary["optics"]:
        lines += _optics(summary["optics"])
    if bands := summary["complex_bands"]:
        first, *_, last = bands["energy_ev"] * 2
        lines.append(f"Complex bands      from {first:.3f} to {last:.3f} eV")
    if envelopes := summary["envelopes"]:
        lines.append("Envelopes          each state's c, hh, lh and so content, at the first k")
        shares = [row for row in envelopes["content"][0] if None not in row]
        lines += [" " * 17 + "".join(f"{x:8.3f}" for x in row) for row in shares[:MOST_TRANSITIONS]]
    if summary["unfolded"]:
        lines += _unfolded(summary["unfolded"], summary["unfolded_masses"])
    if rows := summary["transitions"]:
        where = ", ".join(f"{x:.4g}" for x in rows[0]["k"])
        lines.append(f"Transitions        at k = ({where}); oscillator strengths, and the dipole")
        lines.append(f"{'eV':>28}{'µm':>11}{'TE':>10}{'TM':>10}{'z (Å)':>10}")
        for row in rows[:MOST_TRANSITIONS]:
            figures = row["te"], row["tm"], row["dipole"][2]
            lines.append(
                f"  {row['initial'] + ' → ' + row['final']:16}{_number(row['energy_ev'], '10.6f')}"
                + _number(row["wavelength_um"], "11.5g")
                + "".join(_number(x, "10.4f") for x in figures)
            )
        lines += ["  and more; `pepm export` has all"] * (len(rows) > MOST_TRANSITIONS)
    return lines


def _number(value: float | None, form: str) -> str:
    return " unknown" if value is None else format(value, form)


def _optics(optics: dict[str, Any]) -> list[str]:
    energies, background = optics["energy_ev"], optics["background_index"]
    index = f"background index {background:.3f}" if background else "ε1 by Kramers-Kronig"
    lines = [f"Optics             up to {energies[-1]:.3f} eV; {index}"]
    if optics["cutoff_um"]:
        lines.append(f"  Cut-off          {optics['cutoff_um']:.4g} µm")
    for name, level in zip(("holes", "electrons"), optics["fermi_levels_ev"], strict=True):
        lines += [f"  Fermi level      {level:.4f} eV for the {name}"] if level is not None else []
    for column, name in enumerate(POLARISATIONS):
        within = [row[column] or 0 for row in optics["intersubband_per_cm"]]
        peak, onset = max(within), optics["onsets_um"][column]
        parts = [f"interband 100/cm from {onset:.4g} µm"] if onset else []
        wavelength = HC_EV_UM / energies[within.index(peak)]
        parts += [f"intersubband peak {peak:.4g}/cm at {wavelength:.4g} µm"] * (peak > 1e-3)
        lines += [f"  {f'E along [{name}]':17}{'; '.join(parts)}"] * bool(parts)
    return lines


def _unfolded(points: list[dict[str, Any]], masses: list[dict[str, Any]]) -> list[str]:
    def spelt(vector: list[float]) -> str:
        return f"({', '.join(f'{round(x, 4) + 0:g}' for x in vector)})"

    shares = [point["recovered"] for point in points if point["recovered"] is not None] or [0]
    lines = [
        f"Unfolded           points {len(points)}; weight recovered {min(shares):.1%} to "
        f"{max(shares):.1%}"
    ]
    for point in points if len(points) <= MOST_UNFOLDED else ():
        lines.append(f"  at {spelt(point['k'])}")
        lines += [
            "{0:18}{energy_ev:10.6f} ± {width_ev:.4f} eV, weight {weight:.3f}".format("", **band)
            for band in point["bands"]
        ]
    return lines + [
        f"  {each['band'] + ' mass':17}{each['mass']:.4f} at {spelt(each['k'])} along "
        f"{spelt(each['direction'])}"
        for each in masses
    ]
