"""The knapsack block: one inequality over integers, perhaps with a binary that opens it."""

from .oracle import KnapsackOracle

__all__ = ["KnapsackOracle"]
