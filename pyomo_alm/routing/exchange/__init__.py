"""Ruin and recreate over the routes of a fleet."""
