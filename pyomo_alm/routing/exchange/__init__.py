"""Moves between the vehicles of a fleet."""
