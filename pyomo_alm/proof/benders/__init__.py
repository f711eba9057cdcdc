"""Benders decomposition, for blocks that meet only in a few variables."""
