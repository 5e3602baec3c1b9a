"""The valley splitting of a Si well in the field of its own electrons, against their density.

The donors lie on one side, so the electrons are pressed against one interface. That interface is
ideal, and the barrier is a virtual alloy. Real wells split far less.
"""

import numpy as np
from matplotlib.figure import Figure

import pepm

BARRIER = "Si0.7Ge0.3"


def field_and_splitting(donors_per_cm2, well_monolayers):
    """The field at the interface next to the donors in kV/cm, and the splitting in meV."""
    layers = [
        {"material": BARRIER, "monolayers": 2, "donors_per_cm2": donors_per_cm2},
        {"material": BARRIER, "monolayers": 12},
        {"material": "Si", "monolayers": well_monolayers},
    ]
    result = pepm.solve(layers, barriers=BARRIER, temperature_k=1, poisson=True, valence=0)
    slopes = np.gradient(result.poisson.potential_ev, result.poisson.z)
    [levels] = result.conduction  # in Kramers pairs
    return 1e5 * slopes.max(), 1e3 * (levels[2] - levels[0])


def main(densities=(2e11, 5e11, 8e11), well_monolayers=40):
    found = [field_and_splitting(density, well_monolayers) for density in densities]
    for density, (field, splitting) in zip(densities, found, strict=True):
        print(f"{density:.0e} /cm²: {field:.1f} kV/cm, {splitting:.3f} meV")
    figure = Figure(layout="constrained")
    axes = figure.subplots()
    axes.plot(*np.transpose(found), "o-")
    axes.set(xlabel="Field at the interface (kV/cm)", ylabel="Valley splitting (meV)")
    axes.set(xlim=(0, None), ylim=(0, None))
    figure.savefig("doped_silicon.png", dpi=200)


if __name__ == "__main__":
    main()
