"""Dopants, free carriers and their self-consistent potential."""
