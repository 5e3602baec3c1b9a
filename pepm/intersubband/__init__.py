"""The electron subbands of Γ: their scattering, and the ladder and the gain of a cascade."""
