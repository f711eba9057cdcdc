"""Cutting planes on a model's own variables. They hold for every point that the checker accepts."""

from .implied_bounds import with_implied_bounds
from .separation import Separator

__all__ = ["Separator", "with_implied_bounds"]
