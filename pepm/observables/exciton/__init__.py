"""`[exciton]`: the exciton lines and the absorption edge of a well or a superlattice."""
