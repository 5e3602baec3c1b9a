"""The self-consistent potential as a result, a figure, columns and lines of the summary."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np

from pepm.arrays import Reals
from pepm.observables.annotations import Energies, Units
from pepm.plotting.axes import BLUE, ORANGE, legend_beside
from pepm.records.columns import Columns
from pepm.records.record import Record
from pepm.records.view import View

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PerCm3 = Annotated[Reals, Units("1/cm3")]
PerCm2 = Annotated[float, Units("1/cm2")]
VALLEY_NAMES = ("Γ and X(z)", "X(x, y)", "L")
MINORITY = 1e-3  # a kind of charge that is rarer than this, against the commonest, is not drawn


@dataclass(frozen=True)
class Poisson:
    """The self-consistent state. Profiles are means over the two monolayers round each z."""

    fermi_ev: Annotated[float, Units("eV")]
    z: Annotated[Reals, Units("angstrom")]
    potential_ev: Energies  # an electron's electrostatic energy, with any applied field
    exchange_correlation_ev: Energies
    electrons_per_cm3: PerCm3
    holes_per_cm3: PerCm3
    ionised_donors_per_cm3: PerCm3
    ionised_acceptors_per_cm3: PerCm3
    electrons_per_cm2: PerCm2  # in one period, or in the whole of a single well
    holes_per_cm2: PerCm2
    ionised_donors_per_cm2: PerCm2
    ionised_acceptors_per_cm2: PerCm2
    valley_shares: Annotated[Reals, Units("1")]  # of the electrons, as in `VALLEY_NAMES`
    semiclassical_share: Annotated[float, Units("1")]  # of all carriers, in the bulk bands
    iterations: Annotated[int, Units("1")]
    kpoints: Annotated[int, Units("1")]  # of the carriers' meshes
    level_error_ev: Annotated[float, Units("eV")]  # against exact solves in the final potential


def draw_poisson(figure: Figure, poisson: Poisson, record: Record, view: View) -> None:
    """Draw the band edges with the Fermi level and the states, and the charges below them."""
    from pepm.plotting.states import draw_band_diagram

    bands, charges = figure.subplots(2, sharex=True, height_ratios=[2, 1])
    amounts = {1: poisson.electrons_per_cm2, -1: poisson.holes_per_cm2}
    sides = [side for side, x in amounts.items() if x >= MINORITY * max(amounts.values())]
    draw_band_diagram(bands, record, sides, view.k, poisson.fermi_ev)
    curves = {
        "electrons": (poisson.electrons_per_cm3, ORANGE, "-"),
        "holes": (poisson.holes_per_cm3, BLUE, "-"),
        "ionised donors": (poisson.ionised_donors_per_cm3, "0.3", "--"),
        "ionised acceptors": (poisson.ionised_acceptors_per_cm3, "0.3", ":"),
    }
    largest = max(values.max() for values, _, _ in curves.values())
    for label, (values, colour, style) in curves.items():
        if values.max() >= MINORITY * largest:
            charges.plot(poisson.z, values, style, color=colour, linewidth=1.1, label=label)
    charges.set(xlabel="z (Å)", ylabel="Density (1/cm³)", ylim=(0, None))
    legend_beside(charges)


def poisson_columns(poisson: Poisson, record: Record, _view: View) -> Columns:
    """A row for each z, with the potential, the bent band edges and the charges."""
    ends = record.boundaries
    corners = np.column_stack([ends[:-1], ends[1:] - 1e-9]).ravel()
    bending = poisson.potential_ev + poisson.exchange_correlation_ev
    edges = {
        "valence_edge_ev": record.band_edges[..., 0],
        "conduction_edge_ev": record.band_edges[..., 1:].min(axis=-1),
    }
    return (
        {name: values for name, values in vars(poisson).items() if name == "z" or _is_profile(name)}
        | {name: np.interp(poisson.z, corners, x.ravel()) + bending for name, x in edges.items()}
        | {"fermi_ev": np.full(len(poisson.z), poisson.fermi_ev)}
    )


def _is_profile(name: str) -> bool:
    return name.endswith("per_cm3") or name in ("potential_ev", "exchange_correlation_ev")


def poisson_lines(poisson: Mapping[str, Any]) -> list[str]:
    """The Fermi level, the bending, and the sheet densities."""
    lines = [
        f"Fermi level        {poisson['fermi_ev']:.4f} eV, in {poisson['iterations']} iterations",
        f"  Band bending     {1e3 * np.ptp(poisson['potential_ev']):.1f} meV",
    ]
    names = "electrons", "holes", "ionised_donors", "ionised_acceptors"
    amounts = {name.removeprefix("ionised_"): poisson[f"{name}_per_cm2"] for name in names}
    for name, amount in amounts.items():
        if amount > MINORITY * max(amounts.values()):
            ending = " ionised" if name in ("donors", "acceptors") else ""
            if name == "electrons" and max(poisson["valley_shares"][1:]) > 0.005:
                shares = zip(VALLEY_NAMES, poisson["valley_shares"], strict=True)
                ending = "; " + ", ".join(f"{x:.0%} in {valley}" for valley, x in shares)
            lines.append(f"  {name.capitalize():17}{amount:.4g} /cm²{ending}")
    return lines
