"""The block that runs through time: its rows over windows compile to a layered graph of states."""

from .oracle import StatesOracle

__all__ = ["StatesOracle"]
