"""A linear model as arrays, its tolerances, and what is done to its numbers."""
