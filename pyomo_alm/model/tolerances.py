"""What counts as satisfied, as zero and as infinite. Every part of the package asks here.

The checker in `linear.py` applies these to a point. A kernel's bound must allow all that the
checker accepts; its points should use at most half of that room.
"""

from __future__ import annotations

import numpy as np

from ..compiling.decorators import Flags, Floats

# By how much a row in ordinary units, a bound or an integer may be missed.
FEASIBILITY = 1e-6
# The relative error of one floating-point operation.
EPSILON = 2.3e-16
# The relative error of a sum that has been through a solver.
ROUNDING = 1e-14
# A side or bound of this size stands for none, as it does for HiGHS; but see with_infinite_sides.
INFINITE = 1e20
# Beyond this a value's rounding error nears FEASIBILITY. Kernels keep out, and HiGHS is doubted.
HUGE = 1e8
# An integer's coefficient is a big-M if the row's other coefficients are this much smaller.
BIG_M = 1e4
# HiGHS takes 1e-6 for a whole number, so a larger M lets a tenth of a unit through.
LEAKY_M = 1e5
# From this M on, even HiGHS's strictest setting does.
WILD_M = 1e8
# By how much, relative to its terms, a bound may pass a checked point before it is called false.
BOUND_NOISE = 1e-5

_RESIDUE = 1e-10  # a smaller number is taken for rounding residue if it has few digits
_RESIDUE_BITS = 16  # "few digits": the most significant bits that it may have
_SURE_RESIDUE = 1e-14  # a smaller coefficient may be residue whatever its digits


def row_tolerance(unit: Floats, smallest: Floats, magnitude: Floats) -> Floats:
    """What rows may be missed by at any point.

    It shrinks for rows whose `unit` is tiny. It grows with the rounding error of the row's own
    numbers, but never so far as to excuse any of the variable with the `smallest` coefficient.
    """
    rounding = np.minimum(ROUNDING * magnitude, FEASIBILITY * smallest)
    return np.maximum(FEASIBILITY * np.minimum(unit, 1), rounding)


def point_tolerance(row_tolerance: Floats, rounded_terms: Floats) -> Floats:
    """The same at a point, given the summed size of the terms that are not exact there."""
    return np.maximum(row_tolerance, ROUNDING * rounded_terms)


def with_infinities(values: Floats) -> Floats:
    return np.where(np.abs(values) >= INFINITE, np.copysign(np.inf, values), values)


def cancelled(total: Floats, terms: Floats) -> Flags:
    """Whether a sum of terms of this summed size is zero but for rounding."""
    return np.asarray(np.abs(total) <= ROUNDING * terms)


def looks_like_residue(values: Floats) -> Flags:
    """What is left of 0.1 + 0.2 - 0.3 is tiny, and has few digits. Data in tiny units has many."""
    digits = np.frexp(values)[0] * 2.0**_RESIDUE_BITS
    return np.asarray((np.abs(values) < _RESIDUE) & (digits == np.rint(digits)))


def residue(values: Floats, reach: Floats, side: Floats) -> Flags:
    """Which coefficients are rounding residue, given how far each one's variable can go and the
    side of its row. A side that is as tiny shows that the row is just in tiny units."""
    size = np.abs(values)
    in_scale = (side < size / FEASIBILITY) & ~looks_like_residue(side)
    tiny = looks_like_residue(values) | (size < _SURE_RESIDUE)
    return np.asarray(tiny & ~in_scale & (size * reach < 10 * _RESIDUE))
