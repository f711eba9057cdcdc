"""Blocks that carry one level, such as a stock, along a chain of periods."""

from .oracle import StockOracle

__all__ = ["StockOracle"]
