"""Recognise a block that is a sequence of choices in time, and write the kernel's tables."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....compiling.decorators import Floats, Ints
from ....model.linear import LinearModel, reduce_rows
from ....model.propagation import implied_bounds
from ....model.tolerances import HUGE, LEAKY_M
from ...base import PROOF, Declined
from ...kernel import KernelOracle
from ...reading.allowance import Allowance
from ...reading.block import Block
from .layers import LEAST_LAYERS, ConstrainedGraph, Layers, TooManyStates
from .levels import Vertices, can_bind, list_vertices
from .solve import solve

_MOST_VALUES = 12  # of one integer variable
_MOST_ROWS_PER_VARIABLE = 15  # a block with more is declined at once
_MOST_PRICED_SHARE = 0.7  # of the rows with continuous variables, that may be left to prices
_LONG_REFUSAL_SHARE = 0.5  # of the allowance; a refusal that used this much is remembered
_LEAST_WINDOWS_PER_LAYER = 0.25  # rows over a time window; with fewer the block is no sequence


class StatesOracle(KernelOracle):
    name, shape = "states", "a sequence in time"
    kernel = staticmethod(solve)
    general = True

    @classmethod
    def recognise(cls, block: Block) -> StatesOracle:
        """Finding that there are too many states can take a second, so that refusal is reused for
        all blocks with the same sparsity pattern. So is any other refusal that took long."""
        matrix = block.model.matrix
        key = "no states", matrix.indptr.tobytes(), matrix.indices.tobytes()
        if key not in block.shared:
            try:
                return cls._read(block)
            except TooManyStates:
                block.shared[key] = "its rows keep too many states open"
            except Declined as refusal:
                quick = block.budget.steps < _LONG_REFUSAL_SHARE * block.budget.most_steps
                if quick or refusal.row is not None:
                    raise
                block.shared[key] = refusal.why
        raise Declined(block.shared[key])

    @classmethod
    def _read(cls, block: Block) -> StatesOracle:
        model = _bounded_below(block.model)
        layers = _layers(model, block)
        vertices = list_vertices(model, layers.cells, block.budget)
        priced = layers.spanning
        if len(priced):
            priced = priced[can_bind(model, priced, layers.cells, vertices, block.budget)]
        _check_priced(block, layers, priced)
        counts = np.append(np.ones(layers.plain, dtype=int), np.diff(vertices.mode_start))
        states = layers.graph(counts[layers.source] > 0, block.budget)
        ints, reals = _tables(layers, states, vertices, counts)
        oracle = cls(block, ints, reals, 2 * len(counts) + len(states.graph.first_arc))
        oracle.priced = block.simple.rows[priced]
        oracle.reason = f"a graph of {len(states.graph.first_arc) - 1:,} states"
        if states.count:
            oracle.reason += f", searched under {states.count} more rows"
        if len(priced):
            oracle.reason += f", and {len(priced)} rows over its levels priced"
        return oracle

    def _wants_highs(self, effort: int) -> bool:
        return effort > PROOF


def _bounded_below(model: LinearModel) -> LinearModel:
    """Decline what cannot be a sequence, and give free variables the lower bounds of their rows."""
    integer = model.integer
    many_values = integer & (model.upper - model.lower >= _MOST_VALUES)
    if many_values.any():
        raise Declined("is an integer with many values", variable=int(many_values.argmax()))
    if model.row_count > _MOST_ROWS_PER_VARIABLE * model.size:
        raise Declined("it has too many rows for its variables")
    if max(integer.sum(), (~integer).sum()) < LEAST_LAYERS:
        raise Declined("it has too few choices to run through time")
    levels = model.sizes @ ~integer > 0
    badly_scaled = levels & (model.row_size > 10 * LEAKY_M * model.row_least)
    if badly_scaled.any():
        raise Declined("has numbers too far apart", row=int(badly_scaled.argmax()))
    inexact = model.row_side + model.row_size > 1e14 * model.row_tolerance
    if inexact.any():
        raise Declined("has terms too large to add up exactly", row=int(inexact.argmax()))
    if (model.lower < -HUGE).any():
        lower = np.where(model.lower < -HUGE, implied_bounds(model)[0] - 1, model.lower)
        model = replace(model, lower=lower, inherited_tolerance=model.row_tolerance)
    huge = (np.abs(model.lower) > HUGE) | (model.reach > HUGE)
    if huge.any():
        raise Declined("has no lower bound, or a huge bound", variable=int(huge.argmax()))
    return model


def _layers(model: LinearModel, block: Block) -> Layers:
    """Blocks share layers if they differ only in the data of rows with continuous variables."""
    matrix, integer = model.matrix, model.integer
    plain = model.sizes @ ~integer == 0
    entries = np.where(np.repeat(plain, np.diff(matrix.indptr)), matrix.data, np.sign(matrix.data))
    largest = model.sizes.data * integer[matrix.indices]
    is_largest = largest == np.repeat(
        reduce_rows(np.maximum, matrix, largest), np.diff(matrix.indptr)
    )
    parts = (
        matrix.indptr,
        matrix.indices,
        entries,
        is_largest,
        integer,
        model.lower[integer],
        model.upper[integer],
    )
    sides = model.row_lower == model.row_upper, model.row_lower[plain], model.row_upper[plain]
    key = ("layers", *(part.tobytes() for part in (*parts, *sides, model.row_tolerance[plain])))
    if key not in block.shared:
        try:
            block.shared[key] = _sequence(model, block.budget)
        except Declined as refusal:
            block.shared[key] = refusal.bare()
    if isinstance(known := block.shared[key], Layers):
        return known
    raise known.bare()


def _sequence(model: LinearModel, allowance: Allowance) -> Layers:
    layers = Layers(model, allowance)
    spans = layers.span[: len(layers.integer_rows)]
    windows, governed = ((spans > 0) & (spans < 0.5)).sum(), np.diff(layers.cells.binary_start) > 0
    choices = layers.groups
    if 0 < choices < 4:
        raise Declined("it has too few choices to run through time")
    # Setups that only cost, with stock between them, are better left whole to HiGHS.
    switched = governed.sum() >= choices / 2 and not model.loosening[model.integer].all()
    if windows < _LEAST_WINDOWS_PER_LAYER * choices and not switched:
        raise Declined("few of its rows are over a window")
    layers.list_choices(allowance)
    return layers


def _check_priced(block: Block, layers: Layers, priced: Ints) -> None:
    if len(priced) and not block.may_price:
        raise Declined("ties the levels of several periods", row=priced[0])
    if len(priced) > _MOST_PRICED_SHARE * (len(layers.spanning) + len(layers.cells.rows)):
        raise Declined("is one of many that tie the levels of several periods", row=priced[0])


def _tables(
    layers: Layers, states: ConstrainedGraph, vertices: Vertices, counts: Ints
) -> tuple[Ints, Floats]:
    """The kernel numbers the choices as they were listed, which keeps their vertices in order."""
    graph, values = states.graph, layers.values
    unbounded = np.flatnonzero(vertices.unbounded)
    header = len(graph.first_arc) - 1, len(graph.head), len(counts), counts.sum(), len(unbounded)
    ints = [*header, states.count], graph.first_arc, graph.head, layers.source[graph.choice]
    starts = np.append(0, np.cumsum(counts)), values.indptr[:-1], values.nnz + vertices.vertex_start
    return (
        np.concatenate([*ints, *starts, values.indices, vertices.variable, unbounded]),
        np.concatenate([values.data, vertices.value, states.resources]),
    )
