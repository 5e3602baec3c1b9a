"""The inverse problem: the thicknesses or compositions that give some targets."""
