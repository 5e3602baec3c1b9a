"""The Hamiltonians of supercells: plane waves on a three-dimensional grid, and tight binding."""
