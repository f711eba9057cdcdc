"""The `packing` oracle: a multidimensional knapsack with conflicts and cardinality rows.

A few rows of any other form are allowed. It is solved by a small compiled branch and bound.
"""

from .oracle import PackingOracle

__all__ = ["PackingOracle"]
