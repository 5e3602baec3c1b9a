"""The envelope model of a stack: a coarse problem whose matrix is banded in z."""
