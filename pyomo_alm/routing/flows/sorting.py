"""Sort a model's variables and rows by whether they concern one route or all."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ...compiling.decorators import Flags, Floats, Ints
from ...model.linear import LinearModel, entry_rows, reduce_rows
from ...model.tightening import implied_bounds
from ...oracles.reading.allowance import NUMPY_CALL, Allowance
from .flow import Flow
from .terms import Terms

_ROUNDS = 3  # of passing on from variable to variable
_WIDENING = 10  # by how much visits may multiply the entries of the rows that they switch


class Sorting:
    """A customer is the nodes of one gate. A row is local if all its arcs touch one customer.

    Take a solution, and clear all arcs and loads but those of one route. That point satisfies
    each side in `own`, once `switch` times one less the visits to its customer is added to it.
    """

    def __init__(self, model: LinearModel, flow: Flow, rows: Ints, budget: Allowance) -> None:
        self.model, self.flow, self.budget = model, flow, budget
        budget.check()
        self.terms = terms = Terms.of(
            model, flow.variables, np.sort(rows[~np.isin(rows, flow.implied)])
        )
        borne = np.flatnonzero(terms.bearer >= 0)
        shape = model.size, len(flow.tail)
        carried = sparse.csr_array((np.ones(len(borne)), (borne, terms.bearer[borne])), shape)
        self.pattern = pattern = abs(terms.levels).sign()
        self.reach = sparse.csr_array(abs(terms.arcs) + pattern @ carried).sign()
        budget.check()
        touched = self._touched()
        budget.check()
        self.customer = _shared_by_all(touched, np.diff(self.reach.indptr))
        local, arcless = self.customer >= 0, np.diff(self.reach.indptr) == 0
        visits, code = self._by_visits()
        inner = (terms.bearer >= 0) | (pattern.T @ (local & ~visits) > 0)
        for _ in range(_ROUNDS):
            inner |= pattern.T @ ((pattern @ inner > 0) & (local | arcless)) > 0
        self.inner, has_inner, has_outer = inner, pattern @ inner > 0, pattern @ ~inner > 0
        self.home, scattered = self._homes(touched.sign())
        self.peak = inner & (self.home < 0) & (terms.bearer < 0)
        takes = reduce_rows(np.minimum, terms.arcs, terms.arcs.data) < 0
        loads = terms.levels.data * (terms.bearer >= 0)[terms.levels.indices]
        takes |= reduce_rows(np.minimum, terms.levels, loads) < 0
        self.switch = self._switches(takes & local & has_inner)
        budget.check()
        self.own = has_inner & ~has_outer & (~takes | local) & np.isfinite(self.switch)
        self.own |= ~has_inner & ~has_outer & local & ~visits & (terms.side >= 0)
        eased = terms.levels.data * inner[terms.levels.indices]
        adds_up = (has_outer | scattered) & (reduce_rows(np.minimum, terms.levels, eased) >= 0)
        adds_up &= np.bincount(terms.row, minlength=model.row_count)[terms.row] == 1
        self.linking = np.unique(terms.row[np.where(has_inner, adds_up, ~self.own)])
        self.own &= has_inner | ~np.isin(terms.row, self.linking)
        self.repeats = self._repeats(np.where(visits & ~has_inner, code, np.nan))

    def _repeats(self, code: Floats) -> Ints:
        """The rows that count the same visits as another, within the same sides."""
        model, seen, repeats = self.model, set(), []
        rows, first = np.unique(self.terms.row, return_index=True)
        known = np.flatnonzero(~np.isnan(code[first]))
        for at in known[np.argsort(~np.isin(rows[known], self.flow.gate_rows), kind="stable")]:
            self.budget.spend(2 * NUMPY_CALL)
            key = f"{code[first[at]]:.12g}", model.row_lower[rows[at]], model.row_upper[rows[at]]
            repeats += [rows[at]] * (key in seen)
            seen.add(key)
        return np.array(repeats, dtype=int)

    def _touched(self) -> Any:
        """By side and customer: how many of its arcs touch it."""
        flow, customer = self.flow, np.append(self.flow.gate, -1)
        arcs = np.tile(np.arange(len(flow.tail)), 2)
        ends = customer[np.append(flow.tail, flow.head)]
        where, shape = (arcs[ends >= 0], ends[ends >= 0]), (len(flow.tail), len(flow.gate_rows))
        return sparse.csr_array(
            self.reach @ sparse.csr_array((np.ones(len(where[0])), where), shape).sign()
        )

    def _by_visits(self) -> tuple[Flags, Floats]:
        """The sides that only count visits, and a number that is the same for those that count
        the same ones, by the arcs that leave or by those that enter."""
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

    def _homes(self, touched: Any) -> tuple[Ints, Flags]:
        """By variable the customer whom most of its rows concern, and the sides that have
        variables of many customers."""
        home, pattern = np.full(self.model.size, -1), self.pattern
        concerned = touched
        for _ in range(_ROUNDS):
            counts = self.budget.product(pattern.T, concerned)
            rows = pattern.T @ (np.diff(concerned.indptr) > 0)
            most = reduce_rows(np.maximum, counts, counts.data)
            best = np.where(counts.data == most[entry_rows(counts)], counts.indices, -1)
            new = self.inner & (home < 0) & (most > 0.6 * rows)
            home[new] = reduce_rows(np.maximum, counts, best, -1)[new]
            known = np.flatnonzero((home >= 0) & (self.terms.bearer < 0))
            where, shape = (known, home[known]), (self.model.size, touched.shape[1])
            homes = sparse.csr_array(
                pattern @ sparse.csr_array((np.ones(len(known)), where), shape)
            )
            concerned = sparse.csr_array(touched + homes).sign()
        return home, (np.diff(concerned.indptr) > 2) & (self.customer < 0)

    def _switches(self, wanted: Flags) -> Floats:
        """For a route that does not visit the customer, only the levels are left in the row."""
        terms, levels = self.terms, self.terms.levels
        held, bounds = terms.bearer[levels.indices] < 0, (self.model.lower, self.model.upper)
        for attempt in range(2):
            ends = np.where(levels.data > 0, bounds[1][levels.indices], bounds[0][levels.indices])
            switch = reduce_rows(np.add, levels, np.where(held, levels.data * ends, 0)) - terms.side
            if attempt or np.isfinite(switch[wanted]).all():
                break
            bounds = implied_bounds(self.model)
        switch = np.where(reduce_rows(np.maximum, levels, held), switch.clip(min=0), switch)
        switch = np.where(wanted, switch, 0.0)
        added = np.diff(self.flow.gates.indptr)[self.customer][switch != 0].sum()
        if added > _WIDENING * self.model.matrix.nnz:
            switch[(switch != 0) & (np.diff(self.reach.indptr) <= 2)] = np.inf
        return switch


def _shared_by_all(touched: Any, count: Ints) -> Ints:
    everywhere = touched.data == count[entry_rows(touched)]
    return reduce_rows(np.maximum, touched, np.where(everywhere, touched.indices, -1), -1)
