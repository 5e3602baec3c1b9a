"""`[transmission]`: T(E, k∥) of a stack between two leads, and its coherent current."""
