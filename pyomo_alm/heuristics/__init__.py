"""Primal heuristics, other than block coordinate descent."""
