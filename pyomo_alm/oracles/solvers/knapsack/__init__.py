"""The knapsack block: one inequality over integers, perhaps behind an "open" binary."""

from .oracle import KnapsackOracle

__all__ = ["KnapsackOracle"]
