"""A reduced basis in k: a few exact solves give the states at any number of nearby k-points."""
