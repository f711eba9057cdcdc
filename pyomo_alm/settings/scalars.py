"""NumPy's scalars as Python's, for whatever the user hands in."""

from __future__ import annotations

from typing import Any

import numpy as np


def native(value: Any) -> Any:
    """The Python number, truth or text in a NumPy scalar or 0-d array; anything else as it is."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        return float(value) if value.dtype.kind == "f" else value.item()
    return value
