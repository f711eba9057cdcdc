"""Recognise a block for the `packing` oracle, and write the kernel's tables.

A *switch* is a binary, such as "open", that most rows depend on. A block with one is split into two
*cases*, with the switch fixed off and on. Any other block is one case.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ....compiling.decorators import Flags, Floats, Ints, dot
from ....model.linear import LinearModel, entry_rows, reduce_rows
from ....model.propagation import implied_bounds
from ....model.tolerances import HUGE, LEAKY_M
from ....system.clock import Budget
from ...base import PROOF, Declined, Trait
from ...kernel import KernelOracle
from ...reading.allowance import NUMPY_CALL, Allowance
from ...reading.block import Block
from ...reading.cliques import as_less_equal, at_most_one
from ...reading.simplify import Simplified, simplify
from ..knapsack.solve import MOST_STATES, TRAIL_SIZE
from . import knapsack_first
from .solve import CAPPED, FORCING, HEADER, INTEGER, TIGHTENS, solve

# The LP is dense. Rows beyond these three limits are only propagated, which suits short ones.
_MOST_LP_ROWS = 100
_MOST_LP_ENTRIES = 60_000  # rows times variables
_MOST_SHORT_LP_ROWS = 24  # rows of two variables, conflicts aside
_FEW_OTHER_ROWS = 8  # this many rows of any form are always accepted
_LEAST_KNAPSACK_FIRST_VARIABLES = (
    30  # variables for `knapsack_first`; with fewer, branching is quick at any profits
)
_MOST_CONFLICT_VARIABLES = 5000  # the table of conflicts grows with their square
_SHORT_CLIQUE = 8  # up to this length it is quicker to enter each pair of a clique by itself
_LARGE_BOUND = HUGE / 100  # a larger upper bound spoils the LP, so a sufficient one is sought


class PackingOracle(KernelOracle):
    name, shape = "packing", "a packing"
    kernel = staticmethod(solve)
    traits = KernelOracle.traits | Trait.BRANCHES
    general = True

    @classmethod
    def recognise(cls, block: Block) -> PackingOracle:
        model, switch = block.model, _switch(block.model)
        repairs, allowance = _repairs_a_row(model), block.budget
        cases = []
        for simple in _simplified_cases(model, switch, allowance):
            allowance.check()
            cases.append(_Case.of(simple, repairs))
        ints, reals = zip(*(case.tables(allowance) for case in cases), strict=True)
        if switch is None and (row := cases[0].tightest_capacity()) is not None:
            room = 4 * len(row) + cases[0].simple.model.row_count + 4 * MOST_STATES + TRAIL_SIZE
            oracle: PackingOracle = _KnapsackFirst(block, ints[0], np.append(reals[0], row), room)
        else:
            oracle = cls(block, np.concatenate(ints), np.concatenate(reals), 0)
        oracle.reason = cases[-1].summary()
        if switch is not None:
            oracle.reason += ", behind a switch"
        return oracle

    def forced_bounds(self, costs: Floats) -> Floats:
        bounds = self.run(costs[self.block.free], FORCING)[0]
        assert bounds is not None
        return self._forced(np.where(self.block.model.lower == 0, bounds, -np.inf), costs)

    def estimate(self, costs: Floats, budget: Budget) -> float:
        return self.run(costs[self.block.free], FORCING)[1] + dot(costs, self.block.fixed)

    def _wants_highs(self, effort: int) -> bool:
        return effort > PROOF


class _KnapsackFirst(PackingOracle):
    kernel = staticmethod(knapsack_first.solve)


def _switch(model: LinearModel) -> int | None:
    """A binary that is in most rows, and whose being off leaves little to decide."""
    counts = np.bincount(model.matrix.indices, minlength=model.size)
    net_use = np.bincount(model.matrix.indices, as_less_equal(model)[0], model.size)
    candidates = model.binary & (net_use < 0) & (2 * counts >= min(model.size, model.row_count))
    return int((counts * candidates).argmax()) if candidates.any() else None


def _simplified_cases(model: LinearModel, switch: int | None, budget: Budget) -> list[Simplified]:
    variants = [model]
    if switch is not None:
        is_switch = np.arange(model.size) == switch
        model = model.with_rows(np.arange(model.row_count))
        variants = [
            replace(
                model,
                lower=np.where(is_switch, on, model.lower),
                upper=np.where(is_switch, on, model.upper),
            )
            for on in (0.0, 1.0)
        ]
    cases = [simplify(variant, switch is None, budget) for variant in variants]
    # To leave a case out is to claim that it has no point, even within the tolerances.
    refuted = (
        np.greater(*implied_bounds(variant)).any()
        for variant, case in zip(variants, cases, strict=True)
        if not case
    )
    if not any(cases) or not all(refuted):
        raise Declined("its rows seem to contradict each other")
    return [case for case in cases if case]


@dataclass(eq=False)
class _Case:
    simple: Simplified
    span: Floats
    capped: Flags  # by variable: its upper bound is from `_useful_upper_bounds`, not the model
    pairs: Flags  # by row: at most one of two binaries
    cliques: Flags  # or of more
    in_lp: Flags

    @classmethod
    def of(cls, simple: Simplified, repairs: Flags) -> _Case:
        model, length = simple.model, np.diff(simple.model.matrix.indptr)

        def refuse(why: str, rows: Flags | None = None, variables: Flags | None = None) -> None:
            if rows is not None and rows.any():
                raise Declined(why, row=simple.rows[rows][0])
            if variables is not None and variables.any():
                raise Declined(why, variable=simple.free[variables][0])

        refuse("has no lower bound, or a huge one", variables=np.abs(model.lower) > HUGE)
        upper, capped = _useful_upper_bounds(model, repairs[simple.free])
        refuse("has no upper bound, or a huge one", variables=upper > HUGE)
        refuse("has numbers too far apart", model.row_size > 100 * LEAKY_M * model.row_least)
        reach = model.sizes @ np.maximum(np.abs(model.lower), upper)
        refuse("has terms too large to add up exactly", reach > 1e14 * model.row_tolerance)
        cliques = at_most_one(model) & (model.size <= _MOST_CONFLICT_VARIABLES)
        pairs = cliques & (length == 2) & ~model.sides_that_bind()[0]
        signed = as_less_equal(model)[0]
        # In a capacity row, only slack variables and one binary may have the opposite sign.
        against = (signed < 0) & (np.bincount(model.matrix.indices) > 1)[model.matrix.indices]
        irregular = reduce_rows(np.add, model.matrix, against * 1) > 1
        irregular |= reduce_rows(
            np.maximum, model.matrix, against & ~model.binary[model.matrix.indices]
        )
        short = (length == 2) & (model.sizes @ model.integer > 0)
        long = ~pairs & ~short
        if irregular.sum() > max(_FEW_OTHER_ROWS, (long & ~irregular).sum() / 4):
            refuse("is one of many rows that are no capacities", irregular)
        room = min(_MOST_LP_ROWS, max(_FEW_OTHER_ROWS, _MOST_LP_ENTRIES // max(model.size, 1)))
        if long.sum() > room:
            long &= ~cliques | (model.row_lower == model.row_upper)
        refuse("is one long row too many", long & (np.cumsum(long) > room))
        few = (short & ~pairs).sum() <= min(_MOST_SHORT_LP_ROWS, room - long.sum())
        in_lp = long | (short & ~pairs & few)
        return cls(
            simple=simple,
            span=upper - model.lower,
            capped=capped,
            pairs=pairs,
            cliques=cliques if pairs.any() else cliques & ~in_lp,
            in_lp=in_lp,
        )

    def summary(self) -> str:
        checked = ~self.pairs & ~self.in_lp
        counts = {"rows in its LP": self.in_lp, "conflicts": self.pairs, "rows checked": checked}
        listed = ", ".join(f"{what}: {rows.sum()}" for what, rows in counts.items() if rows.any())
        return f"packing rows ({listed or 'bounds only'}) searched by branch and bound"

    def tightest_capacity(self) -> Floats | None:
        """The weights and then the side of the tightest knapsack row with unequal weights.

        None unless all variables are binaries with positive coefficients.
        """
        model = self.simple.model
        if (
            not (model.binary.all() and (model.matrix.data > 0).all())
            or model.size < _LEAST_KNAPSACK_FIRST_VARIABLES
        ):
            return None
        room = model.row_upper + model.row_tolerance
        usable = self.in_lp & (model.row_size > model.row_least) & (room < HUGE)
        usable &= 2 * np.diff(model.matrix.indptr) > model.size
        if not usable.any() or (model.row_lower > 0).any() or (model.row_upper < 0).any():
            return None
        row = np.argmax(usable * model.matrix.sum(axis=1) / room)
        return np.append(model.matrix[[row]].toarray(), room[row])

    def tables(self, allowance: Allowance) -> tuple[Ints, Floats]:
        allowance.check()
        simple, model = self.simple, self.simple.model
        rows = np.append(np.flatnonzero(self.in_lp), np.flatnonzero(~self.in_lp & ~self.pairs))
        kept = replace(model.with_rows(rows), upper=model.lower + self.span)
        unit = np.exp2(np.round(np.log2(kept.row_size)))
        matrix = kept.matrix.tocsc()
        least, most = kept.activity_range()
        shift = kept.matrix @ model.lower
        sides = (
            np.clip(least, kept.row_lower, kept.row_upper),
            np.clip(most, kept.row_lower, kept.row_upper),
        )
        conflicts = _conflict_bits(model, self.cliques, allowance)
        traits = INTEGER * model.integer + TIGHTENS * ~_repairs_a_row(model) + CAPPED * self.capped
        ints = [simple.free, traits, matrix.indptr, matrix.indices, conflicts.ravel()]
        reals = [simple.expand(model.lower), self.span, *((side - shift) / unit for side in sides)]
        reals += [kept.row_tolerance / unit, matrix.data / unit[matrix.indices]]
        header = [HEADER + sum(map(len, ints)), sum(map(len, reals)), model.size, len(rows)]
        header += [self.in_lp.sum(), conflicts.shape[1]]
        return np.concatenate([header, *ints]), np.concatenate(reals)


def _repairs_a_row(model: LinearModel) -> Flags:
    """By variable: whether raising it can repair a violated row."""
    matrix, rows = model.matrix, entry_rows(model.matrix)
    below, above = model.sides_that_bind()
    repairs = np.where(matrix.data > 0, below[rows], above[rows])
    return np.bincount(matrix.indices, repairs, model.size) > 0


def _useful_upper_bounds(model: LinearModel, repairs: Flags) -> tuple[Floats, Flags]:
    """Finite bounds from the rows. A variable that they leave unbounded, such as overtime, is
    capped at the value beyond which it repairs nothing more; those are flagged.

    `repairs` is of the whole block: with the switch off, overtime has no row left to repair.
    """
    if (model.upper <= 1e3).all():
        return model.upper, np.zeros(model.size, dtype=bool)
    implied = implied_bounds(model)[1]
    upper = np.where(model.integer, implied, np.minimum(model.upper, implied + 1)).clip(model.lower)
    matrix, rows = model.matrix, entry_rows(model.matrix)
    # Each row is taken at its worst, with the variables that repair it at their lower bounds.
    # So a variable at its cap satisfies the row whatever the others are, capped or not.
    least, most = replace(model, upper=upper).activity_range()
    rising = matrix.data > 0
    side = np.where(rising, model.row_lower[rows], -model.row_upper[rows])
    worst = np.where(rising, least[rows], -most[rows])
    limits = np.isfinite(side)
    enough = np.zeros(model.size)
    lack = side[limits] - worst[limits]
    np.maximum.at(enough, matrix.indices[limits], lack / model.sizes.data[limits])
    idle = repairs & (np.bincount(matrix.indices, minlength=model.size) == 0)
    capped = (upper > _LARGE_BOUND) & (idle | (enough > 0)) & (model.lower + enough + 1 < upper)
    return np.where(capped, model.lower + np.ceil(enough), upper), capped


def _conflict_bits(model: LinearModel, cliques: Flags, allowance: Allowance) -> Ints:
    """By variable, the others in its cliques, as bits."""
    if not cliques.any():
        return np.zeros((model.size, 0), dtype=np.int32)
    matrix, words = model.matrix, -(-model.size // 32)
    allowance.reserve(4 * model.size * words)
    bits = np.zeros((model.size, words), dtype=np.uint32)
    bit = np.uint32(1) << (np.arange(model.size) % 32).astype(np.uint32)
    length = np.diff(matrix.indptr) * cliques
    for size in np.unique(length[(length > 0) & (length <= _SHORT_CLIQUE)]).tolist():
        members = matrix.indices[matrix.indptr[:-1][length == size][:, None] + np.arange(size)]
        for other in allowance.each(members.T, 20 * members.size):
            np.bitwise_or.at(bits, (members, other[:, None] >> 5), bit[other][:, None])
    for row in np.flatnonzero(length > _SHORT_CLIQUE).tolist():
        allowance.spend(5 * NUMPY_CALL + length[row] * words)
        members, mask = matrix.indices[slice(*matrix.indptr[row : row + 2])], np.zeros_like(bits[0])
        np.bitwise_or.at(mask, members >> 5, bit[members])
        bits[members] |= mask
    itself = np.arange(model.size)
    bits[itself, itself >> 5] &= ~bit
    return bits.view(np.int32)
