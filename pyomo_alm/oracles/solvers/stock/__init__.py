"""The `stock` oracle: one level, such as an inventory, carried along a chain of periods.

It covers capacitated lot sizing, by dynamic programming over piecewise-linear value functions.
"""

from .oracle import StockOracle

__all__ = ["StockOracle"]
