"""Data for the generators."""

import random
import sys
from fractions import Fraction


class Wide(random.Random):
    """With this in place of a plain Random, data come in any unit from 1e-3 to 1e9."""


def magnitude(draw):
    return Fraction(10) ** draw.randint(-3, 9)


class Numbers:
    """Draws data on paper; `m.number` turns it into what the model at hand computes with."""

    def __init__(self, draw):
        self.draw = draw
        self.grain = draw.choice([1, 1, Fraction(1, 10), Fraction(3, 10), Fraction(7, 1000)])
        self.big_m = 10 ** draw.randint(1, 9)
        self.huge = draw.choice([None, 10**6, 10**12, 10**20, sys.maxsize])
        self.wide, self.mixed = isinstance(draw, Wide), False
        if self.wide:
            self.grain = magnitude(draw) * draw.choice([1, 1, Fraction(7, 4), Fraction(11, 10)])
            self.huge = draw.choice([None, None, self.huge, 2 * 10 ** draw.randint(3, 9)])
            self.mixed = draw.random() < 0.4

    def unit(self):
        """Of one number. Where units are mixed, a third of the numbers have their own."""
        return magnitude(self.draw) if self.mixed and self.draw.random() < 0.3 else self.grain

    def some(self, count, least=1, most=6):
        return [self.unit() * self.draw.randint(least, most) for _ in range(count)]

    def tight(self, weights):
        """A side that some of the weights fill exactly, or just miss."""
        chosen = self.draw.sample(weights, self.draw.randint(1, len(weights)))
        return sum(chosen) + self.draw.choice(
            [0, 0, 0, self.grain / Fraction(2), -Fraction(1, 10**4)]
        )


def weighted(m, weights, variables):
    return sum(m.number(weight) * x for weight, x in zip(weights, variables, strict=True))
