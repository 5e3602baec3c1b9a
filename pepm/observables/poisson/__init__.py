"""`[poisson]`: the self-consistent potential of dopants and free carriers."""
