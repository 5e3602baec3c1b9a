"""Geometry: formulas, stacks, supercells and k-points."""
