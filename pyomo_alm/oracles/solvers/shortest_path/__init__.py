"""A path of least cost, within a few limits on sums along it."""
