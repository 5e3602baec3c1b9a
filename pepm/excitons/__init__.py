"""The electron-hole pairs of a stack, bound by their Coulomb attraction."""
