"""A fit's summary as lines of text."""

from typing import Any


def fit_lines(summary: dict[str, Any]) -> list[str]:
    """Its targets, its parameters, and where its curves are determined."""
    lines = [f"{summary['name']}, from {summary['start']}: {', '.join(summary['materials'])}"]
    if not summary["converged"]:
        lines.append("NOT CONVERGED: do not rely on this set. The warnings say why.")
    lists = "targets", "held_out", "scalars", "curves"
    width = 2 + max((len(each["name"]) for key in lists for each in summary[key]), default=0)

    def row(name: str, *cells: Any) -> str:
        figures = (f"{x:>13}" if isinstance(x, str) else f"{x:13.6g}" for x in cells)
        return f"{name:{max(width, 11)}}{''.join(figures)}".rstrip()

    for key, title in (("targets", "Target"), ("held_out", "Held out")):
        if summary[key]:
            lines.append(row(title, "value", "sigma", "before", "after"))
        for each in summary[key]:
            figures = (
                "RMS error" if each["levels"] else each["value"],
                each["sigma"],
                each["before"],
                each["after"],
                "" if each["met"] else "missed guide" if each["guide"] else "MISSED",
            )
            lines.append(row(each["name"], *figures))
    if summary["scalars"]:
        lines.append(row("Parameter", "start", "fitted", "sigma"))
    lines += [
        row(each["name"], each["start"], each["fitted"], each["sigma"])
        for each in summary["scalars"]
    ]
    if errors := summary["dft_errors"]:
        lines.append(row("DFT less set", "Γ gap", "X gap", "L gap"))
        lines += [row(name, *gaps.values()) for name, gaps in errors["gaps"].items()]
    if summary["curves"]:
        lines.append(
            row("Curve").ljust(max(width, 11)) + "  determined by the targets at q, in 1/bohr"
        )
    for each in summary["curves"]:
        ranges = (f"{a:.2f}" if a == b else f"{a:.2f}–{b:.2f}" for a, b in each["determined"])
        lines.append(f"{each['name']:{max(width, 11)}}  {', '.join(ranges) or 'nowhere'}")
    lines.append(
        f"χ² {summary['chi2']:.6g} and a penalty of {summary['penalty']:.4g}, after "
        f"{summary['iterations']} iterations on {summary['free_parameters']} parameters"
    )
    if "output" in summary:
        lines.append(f"Saved {summary['output']}")
    return lines
