"""`[cascade]`: the ladder, the populations and the gain of a quantum cascade structure."""
