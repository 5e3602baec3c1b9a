"""The solvers for supercells, with plane waves or tight binding."""
