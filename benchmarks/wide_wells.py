"""Wide wells of real devices, in pepm and in the eight-band model on the same band parameters."""

from dataclasses import dataclass

import numpy as np

import pepm
from benchmarks import eight_band


@dataclass(frozen=True)
class Well:
    well: str
    barrier: str
    substrate: str
    monolayers: int = 35  # about 10 nm, as is each barrier

    def errors(self, kelvin: float, parameters: str | None = None) -> tuple[np.ndarray, np.ndarray]:
        """For the two top holes and the lowest electron: pepm less k·p, and what is allowed.

        That is 5 meV, or 5% of the level's distance from the well's band edge.
        """
        layers = [(self.well, self.monolayers), (self.barrier, self.monolayers)]
        keys = {"substrate": self.substrate, "temperature_k": kelvin, "parameters": parameters}
        found = pepm.solve(layers, conduction=2, **keys)
        valence, conduction = eight_band.levels(layers, self.substrate, kelvin)
        top, bottom = eight_band.Layer.of(self.well, self.substrate, kelvin).edges
        ours = np.array([*found.valence[0, ::2], found.conduction[0, 0]])
        theirs = np.array([*valence[::2], conduction[0]])
        return ours - theirs, np.maximum(0.005, 0.05 * np.abs(theirs - [top, top, bottom]))


WELLS = [
    Well("GaAs", "Al0.3Ga0.7As", "GaAs"),
    Well("In0.2Ga0.8As", "GaAs", "GaAs"),
    Well("GaAs0.85P0.15", "Al0.35Ga0.65As", "GaAs"),
    Well("In0.53Ga0.47As", "In0.52Al0.48As", "InP"),
    Well("In0.53Ga0.47As", "InP", "InP"),
    Well("In0.68Ga0.32As", "In0.72Ga0.28As0.6P0.4", "InP"),
    Well("Ga0.45In0.55P", "(Al0.3Ga0.7)0.51In0.49P", "GaAs"),
]
# The antimonides do not all agree so well. docs/band-parameters.md says by how much.
ANTIMONIDES = [
    Well("GaSb", "Al0.3Ga0.7Sb", "GaSb"),
    Well("Ga0.65In0.35As0.1Sb0.9", "Al0.25Ga0.75As0.02Sb0.98", "GaSb"),
    Well("InAs", "AlSb", "GaSb"),
]


def compare(arguments):
    print(f"{'well / barrier':56}{'K':>4}   pepm − k·p for v2, v1, c1 (and what is allowed), meV")
    for each in WELLS + ANTIMONIDES:
        for kelvin in (0, 300):
            figures = (
                f"{1e3 * error:+7.1f} ({1e3 * allowed:.1f})"
                for error, allowed in zip(*each.errors(kelvin, arguments.parameters), strict=True)
            )
            name = f"{each.well} / {each.barrier}"
            print(f"{name:56}{kelvin:4}{''.join(figures)}", flush=True)
