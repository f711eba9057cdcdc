"""The resource-constrained shortest path: a path of least cost, within a few limits on sums."""
