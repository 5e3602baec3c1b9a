"""Coherent transport through a stack between two leads."""
