"""What the separators read and make."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..compiling.decorators import Floats, Ints, dot


class Inequality(NamedTuple):
    """`weights @ x[variables] <= side`"""

    variables: Ints
    weights: Floats
    side: float

    def efficacy(self, x: Floats) -> float:
        """The distance by which it cuts the point off, among the variables that are in use."""
        values = x[self.variables]
        norm = float(np.linalg.norm(self.weights[values != 0])) or 1.0
        return (dot(self.weights, values) - self.side) / norm
