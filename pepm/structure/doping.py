"""The donors and acceptors of a layer."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Dopant:
    """One kind of impurity in one layer."""

    charge: int  # once it is ionised: +1 for a donor, and −1 for an acceptor
    per_cm3: float  # spread evenly through the layer
    per_cm2: float  # as a sheet in the middle of the layer
    binding_ev: float | None  # from the layer's band edge; None if it is always ionised
