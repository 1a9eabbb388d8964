"""A third backend: the formulas traced, and compiled to loops that take many draws at once."""
