"""Heuristics for any model: they read its rows, and need neither blocks nor oracles."""
