"""Measured structures beside pepm, ideal and as grown, and beside the eight-band model."""

import csv
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import pepm
from benchmarks import cascades, eight_band
from benchmarks.cases import RESULTS, save

TABLE = Path(__file__).with_suffix(".csv")
UNKNOWN_KELVIN = 77
BARRIER, DEEP_BARRIER = 40, 14  # monolayers between the copies of a single well
EXCITONS = ("hh1", "lh1", "excitonic")
MODELS = ("ideal", "as-grown", "k·p")


@dataclass(frozen=True)
class Row:
    name: str
    kind: str
    layers: str
    substrate: str
    barriers: str
    kelvin: float
    quantity: str
    value: float
    is_weak: bool
    source: str

    def predictions(self, parameters=None):
        """In eV, by each of the `MODELS`. That of k·p has no exciton."""
        formula = self.layers
        if self.barriers:
            formula += f"({self.barriers}){DEEP_BARRIER if self.barriers == 'AlSb' else BARRIER}"
        keys = {"substrate": self.substrate, "temperature_k": self.kelvin, "parameters": parameters}
        keys |= {"round_thickness": False, "transitions": True} | self._counts
        if self.quantity in EXCITONS:
            keys |= {"exciton": {"continuum_ev": 0.02}}
        results = [pepm.solve(formula, profile=profile, **keys).summary() for profile in MODELS[:2]]
        layers = [(each["material"], each["monolayers"]) for each in results[0]["layers"]]
        return [*map(self._of_pepm, results), self._of_kp(layers)]

    @property
    def _counts(self):
        """Many X states of an AlSb barrier lie below the well's second subband."""
        if self.quantity == "e12":
            return {"valence": 0, "conduction": 20 if self.barriers == "AlSb" else 4}
        return {"valence": 2, "conduction": 2}

    def _of_pepm(self, summary):
        lines = summary["transitions"]
        if self.quantity == "e12":
            from_the_lowest = (x for x in lines if x["initial"] == "c1")
            return max(from_the_lowest, key=lambda x: x["tm"])["energy_ev"]
        if self.quantity == "lh1":  # only a light hole absorbs light that is polarised along z
            return max(summary["excitons"], key=lambda x: x["tm"])["energy_ev"]
        if self.quantity in EXCITONS:
            return summary["excitons"][0]["energy_ev"]
        return summary["gap_ev"]

    def _of_kp(self, layers):
        if self.quantity == "lh1":
            return eight_band.light_hole_gap(layers, self.substrate, self.kelvin)
        valence, conduction = eight_band.levels(layers, self.substrate, self.kelvin)
        if self.quantity == "e12":
            return float(conduction[2] - conduction[0])
        return float(conduction[0] - valence[-1])


def rows():
    lines = [x for x in TABLE.read_text(encoding="utf-8").splitlines() if not x.startswith("#")]
    return [
        Row(
            *(x[key] for key in ("name", "kind", "layers", "substrate", "barriers")),
            float(x["temperature_k"] or UNKNOWN_KELVIN),
            x["quantity"],
            float(x["value_ev"]),
            bool(x["weak"]),
            x["source"],
        )
        for x in csv.DictReader(lines)
    ]


def compare(arguments):
    table = rows()
    errors = []
    print(f"{'':26}{'K':>4}{'measured, eV':>14}   errors in meV: {', '.join(MODELS)}")
    for row in table:
        errors.append(1e3 * (np.array(row.predictions(arguments.parameters)) - row.value))
        figures = "".join(f"{x:+8.0f}" for x in errors[-1])
        weak = "  weak" * row.is_weak
        print(f"{row.name:26}{row.kelvin:4g}{row.value:14.4f}{figures}{weak}", flush=True)
    for kind in dict.fromkeys(row.kind for row in table if not row.is_weak):
        own = [
            x for row, x in zip(table, errors, strict=True) if row.kind == kind and not row.is_weak
        ]
        figures = "".join(f"{x:8.0f}" for x in np.sqrt(np.mean(np.square(own), axis=0)))
        print(f"{f'RMS of {len(own)} of {kind}':44}{figures}")
    save(
        "measured",
        {
            row.name: dict(zip(MODELS, x.round(1).tolist(), strict=True))
            for row, x in zip(table, errors, strict=True)
        },
    )
    draw(table, np.array(errors)).savefig(RESULTS / "measured.png", dpi=130)
    lasers = cascades.compare(arguments)
    figure = draw_against_measured(table, np.array(errors), lasers)
    figure.savefig(RESULTS / "against-measured.png", dpi=110)


def draw_against_measured(table, errors, lasers):
    """Every row and laser, with ideal interfaces. The markers of weak rows are open."""
    figure = Figure((7.2, 4.4), layout="constrained")
    axes = figure.subplots()
    measured = np.array([row.value for row in table])
    found = measured[:, None] + errors / 1e3
    axes.plot([0.008, 2], [0.008, 2], color="0.6", linewidth=0.8)
    axes.plot(measured, found[:, 2], "+", color="0.45", label="eight-band k·p")
    for number, kind in enumerate(dict.fromkeys(row.kind for row in table)):
        style = {"color": f"C{number}", "marker": "o", "linestyle": ""}
        axes.plot([], [], label=f"pepm: {kind}", **style)
        for row, value in zip(table, found[:, 0], strict=True):
            if row.kind == kind:
                axes.plot(row.value, value, fillstyle="none" if row.is_weak else "full", **style)
    for is_infrared, name, colour in ((True, "mid-infrared", "C4"), (False, "terahertz", "C5")):
        pairs = [(x.measured, x.found) for x in lasers if x.is_infrared == is_infrared]
        axes.plot(*np.transpose(pairs), "^", color=colour, label=f"pepm: {name} cascade lasers")
    axes.set(xscale="log", yscale="log", xlabel="Measured (eV)", ylabel="Predicted (eV)")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:g}")
    axes.legend(frameon=False, loc="lower right", title="Open markers: uncertain data")
    return figure


def draw(table, errors):
    """Each row's errors in meV. The markers of weak rows are open."""
    figure = Figure((7, 1.5 + 0.3 * len(table)), layout="constrained")
    axes = figure.subplots()
    is_weak = np.array([row.is_weak for row in table])
    for number, (model, marker) in enumerate(zip(MODELS, "os^", strict=True)):
        style = {"marker": marker, "color": f"C{number}", "linestyle": ""}
        label = model if model == "k·p" else f"pepm, {model}"
        axes.plot(errors[~is_weak, number], np.flatnonzero(~is_weak), label=label, **style)
        axes.plot(errors[is_weak, number], np.flatnonzero(is_weak), fillstyle="none", **style)
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(range(len(table)), [row.name for row in table])
    axes.set(xlabel="Computed less measured (meV); open markers are weak rows")
    axes.invert_yaxis()
    axes.grid(axis="y", color="0.9")
    axes.legend(frameon=False, ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1))
    return figure
