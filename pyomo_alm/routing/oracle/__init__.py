"""The route block: an elementary shortest path problem with resource constraints (ESPPRC).

A resource is something like time or load, and a level is its value at a node. A stop is any node
but the source and the sink. A walk, unlike a route, may visit a node again.
"""

from .oracle import RouteOracle

__all__ = ["RouteOracle"]
