"""The `states` oracle: dynamic programming over time, as a shortest path in a decision diagram.

The block's rows over time windows compile to a layered graph of states.
"""

from .oracle import StatesOracle

__all__ = ["StatesOracle"]
