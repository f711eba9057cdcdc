"""The augmented Lagrangian method with block coordinate descent, and its ways to a feasible
point."""
