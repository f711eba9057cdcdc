"""The packing block: any mix of capacities, conflicts and counts, with a few other rows."""

from .oracle import PackingOracle

__all__ = ["PackingOracle"]
