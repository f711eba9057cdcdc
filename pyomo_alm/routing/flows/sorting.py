"""Classify a flow model's variables and rows: those of one route's block, and those that link."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...compiling.decorators import Flags, Floats, Ints
from ...model.linear import LinearModel, entry_rows, reduce_rows
from ...model.propagation import implied_bounds
from ...oracles.reading.allowance import NUMPY_CALL, Allowance
from .flow import Flow
from .terms import Terms

_PROPAGATION_ROUNDS = 3  # of spreading a classification to the variables that share a row
_MOST_FILL_IN = 10  # the entries that big-M terms may add, as a multiple of the model's entries


class Sorting:
    """A customer is the nodes of one gate. A row is local if all its arcs touch one customer.

    Take a solution, and clear all arcs and loads but those of one route. That point satisfies
    each side marked `in_block`, once it is relaxed by `big_m * (1 - visits to its customer)`.

    `inner` marks the variables that go into the blocks, and `minimax` those of them that are
    neither loads nor one customer's, such as a makespan.
    """

    def __init__(self, model: LinearModel, flow: Flow, rows: Ints, budget: Allowance) -> None:
        self.model, self.flow, self.budget = model, flow, budget
        budget.check()
        self.terms = terms = Terms.of(
            model, flow.variables, np.sort(rows[~np.isin(rows, flow.implied)])
        )
        loads = np.flatnonzero(terms.load_arc >= 0)
        shape = model.size, len(flow.tail)
        carried = sparse.csr_array((np.ones(len(loads)), (loads, terms.load_arc[loads])), shape)
        self.pattern = pattern = abs(terms.levels).sign()
        self.arc_pattern = sparse.csr_array(abs(terms.arcs) + pattern @ carried).sign()
        budget.check()
        touched = self._touched()
        budget.check()
        self.customer = _shared_by_all(touched, np.diff(self.arc_pattern.indptr))
        local, arcless = self.customer >= 0, np.diff(self.arc_pattern.indptr) == 0
        visits, code = self._by_visits()
        inner = (terms.load_arc >= 0) | (pattern.T @ (local & ~visits) > 0)
        for _ in range(_PROPAGATION_ROUNDS):
            inner |= pattern.T @ ((pattern @ inner > 0) & (local | arcless)) > 0
        self.inner, has_inner, has_outer = inner, pattern @ inner > 0, pattern @ ~inner > 0
        self.customer_of, scattered = self._variable_customers(touched.sign())
        self.minimax = inner & (self.customer_of < 0) & (terms.load_arc < 0)
        takes = reduce_rows(np.minimum, terms.arcs, terms.arcs.data) < 0
        load_weights = terms.levels.data * (terms.load_arc >= 0)[terms.levels.indices]
        takes |= reduce_rows(np.minimum, terms.levels, load_weights) < 0
        self.big_m = self._big_ms(takes & local & has_inner)
        budget.check()
        self.in_block = has_inner & ~has_outer & (~takes | local) & np.isfinite(self.big_m)
        self.in_block |= ~has_inner & ~has_outer & local & ~visits & (terms.side >= 0)
        eased = terms.levels.data * inner[terms.levels.indices]
        adds_up = (has_outer | scattered) & (reduce_rows(np.minimum, terms.levels, eased) >= 0)
        adds_up &= np.bincount(terms.row, minlength=model.row_count)[terms.row] == 1
        self.linking = np.unique(terms.row[np.where(has_inner, adds_up, ~self.in_block)])
        self.in_block &= has_inner | ~np.isin(terms.row, self.linking)
        self.repeats = self._repeats(np.where(visits & ~has_inner, code, np.nan))

    def _repeats(self, code: Floats) -> Ints:
        """The rows that count the same visits as another, within the same sides."""
        model, seen, repeats = self.model, set(), []
        rows, first = np.unique(self.terms.row, return_index=True)
        known = np.flatnonzero(~np.isnan(code[first]))
        for at in known[np.argsort(~np.isin(rows[known], self.flow.gate_rows), kind="stable")]:
            self.budget.spend(2 * NUMPY_CALL)
            key = f"{code[first[at]]:.12g}", model.row_lower[rows[at]], model.row_upper[rows[at]]
            if key in seen:
                repeats.append(rows[at])
            seen.add(key)
        return np.array(repeats, dtype=int)

    def _touched(self) -> Any:
        """By side and customer: how many of its arcs touch it."""
        flow, customer = self.flow, np.append(self.flow.gate, -1)
        arcs = np.tile(np.arange(len(flow.tail)), 2)
        ends = customer[np.append(flow.tail, flow.head)]
        where, shape = (arcs[ends >= 0], ends[ends >= 0]), (len(flow.tail), len(flow.gate_rows))
        return sparse.csr_array(
            self.arc_pattern @ sparse.csr_array((np.ones(len(where[0])), where), shape).sign()
        )

    def _by_visits(self) -> tuple[Flags, Floats]:
        """Which sides only count visits, and for each a hash of the visits that it counts. The hash
        is the same whether they are counted by the arcs that leave or by those that enter."""
        flow, arcs, nodes = self.flow, self.terms.arcs, len(self.flow.gate)
        parts, random = flow.part.max() + 1, np.random.default_rng(0)
        key, other_key = random.random(nodes + parts), random.random(self.model.size)
        found, code = np.zeros(arcs.shape[0], dtype=bool), np.zeros(arcs.shape[0])
        even = reduce_rows(np.minimum, arcs, arcs.data) == reduce_rows(np.maximum, arcs, arcs.data)
        for ends, tells in ((flow.tail, not flow.may_end.any()), (flow.head, True)):
            self.budget.spend(arcs.nnz)
            star = np.where(ends < 0, nodes + flow.part, ends)
            size, where = np.bincount(star, minlength=len(key)), (np.arange(len(star)), star)
            counts = abs(arcs).sign() @ sparse.csr_array(
                (np.ones(len(star)), where), (len(star), len(key))
            )
            whole = reduce_rows(np.minimum, counts, counts.data == size[counts.indices])
            # Where routes may end, more may enter than leave, and leave the depot than return.
            if flow.may_end.any():
                whole &= (counts @ (np.arange(len(key)) >= nodes) == 0) if tells else False
            weight = reduce_rows(np.maximum, arcs, arcs.data)
            code = np.where(whole & even, weight * (counts.sign() @ key), code)
            found |= whole & even
        return found, code + self.terms.levels @ other_key

    def _variable_customers(self, touched: Any) -> tuple[Ints, Flags]:
        """By variable the customer whom most of its rows concern, and the sides that have
        variables of many customers."""
        customer_of, pattern = np.full(self.model.size, -1), self.pattern
        concerned = touched
        for _ in range(_PROPAGATION_ROUNDS):
            counts = self.budget.product(pattern.T, concerned)
            rows = pattern.T @ (np.diff(concerned.indptr) > 0)
            most = reduce_rows(np.maximum, counts, counts.data)
            best = np.where(counts.data == most[entry_rows(counts)], counts.indices, -1)
            new = self.inner & (customer_of < 0) & (most > 0.6 * rows)
            customer_of[new] = reduce_rows(np.maximum, counts, best, -1)[new]
            known = np.flatnonzero((customer_of >= 0) & (self.terms.load_arc < 0))
            where, shape = (known, customer_of[known]), (self.model.size, touched.shape[1])
            by_variables = sparse.csr_array(
                pattern @ sparse.csr_array((np.ones(len(known)), where), shape)
            )
            concerned = sparse.csr_array(touched + by_variables).sign()
        return customer_of, (np.diff(concerned.indptr) > 2) & (self.customer < 0)

    def _big_ms(self, wanted: Flags) -> Floats:
        """By side: the big-M that makes it hold for a route that does not visit its customer, for
        which only the levels are left in it. Infinite if the side cannot be relaxed so."""
        terms, levels = self.terms, self.terms.levels
        held, bounds = terms.load_arc[levels.indices] < 0, (self.model.lower, self.model.upper)
        for attempt in range(2):
            ends = np.where(levels.data > 0, bounds[1][levels.indices], bounds[0][levels.indices])
            big_m = reduce_rows(np.add, levels, np.where(held, levels.data * ends, 0)) - terms.side
            if attempt or np.isfinite(big_m[wanted]).all():
                break
            bounds = implied_bounds(self.model)
        big_m = np.where(reduce_rows(np.maximum, levels, held), big_m.clip(min=0), big_m)
        big_m = np.where(wanted, big_m, 0.0)
        added = np.diff(self.flow.gates.indptr)[self.customer][big_m != 0].sum()
        if added > _MOST_FILL_IN * self.model.matrix.nnz:
            big_m[(big_m != 0) & (np.diff(self.arc_pattern.indptr) <= 2)] = np.inf
        return big_m


def _shared_by_all(touched: Any, count: Ints) -> Ints:
    everywhere = touched.data == count[entry_rows(touched)]
    return reduce_rows(np.maximum, touched, np.where(everywhere, touched.indices, -1), -1)
