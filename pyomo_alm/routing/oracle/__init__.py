"""The route block: an elementary shortest path with resources such as time and load."""

from .oracle import RouteOracle

__all__ = ["RouteOracle"]
