"""Decide whether a block runs through time, and lay its graph out for the kernel."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ....compiling.decorators import Floats, Ints
from ....model.linear import LinearModel, reduce_rows
from ....model.tightening import implied_bounds
from ....model.tolerances import HUGE, LEAKY_M
from ...base import PROOF, Declined
from ...kernel import KernelOracle
from ...reading.allowance import Allowance
from ...reading.block import Block
from .layers import LEAST_LAYERS, Layers, Network, TooManyStates
from .levels import Corners, can_bind, list_corners
from .solve import solve

_MOST_VALUES = 12  # of one integer
_MOST_ROWS_PER_VARIABLE = 15
_MOST_SPANNING = 0.6  # the share of the rows with levels that may be left to prices
_LONG_REFUSAL = 0.5  # the share of its allowance
_WINDOWS = 0.25  # rows over a window for each layer, or else the block is no sequence


class StatesOracle(KernelOracle):
    name, shape = "states", "a sequence in time"
    kernel = staticmethod(solve)
    general = True

    @classmethod
    def recognise(cls, block: Block) -> StatesOracle:
        """Too many states can take a second to find, so that holds for all of the same pattern.
        So does any other refusal that took long."""
        matrix = block.model.matrix
        key = "no states", matrix.indptr.tobytes(), matrix.indices.tobytes()
        if key not in block.shared:
            try:
                return cls._read(block)
            except TooManyStates:
                block.shared[key] = "its rows keep too many states open"
            except Declined as refusal:
                quick = block.budget.steps < _LONG_REFUSAL * block.budget.most_steps
                if quick or refusal.row is not None:
                    raise
                block.shared[key] = refusal.why
        raise Declined(block.shared[key])

    @classmethod
    def _read(cls, block: Block) -> StatesOracle:
        model = _bounded_below(block.model)
        layers = _layers(model, block)
        corners = list_corners(model, layers.cells, block.budget)
        priced = layers.spanning
        if len(priced):
            priced = priced[can_bind(model, priced, layers.cells, corners, block.budget)]
        _check_priced(block, layers, priced)
        counts = np.append(np.ones(layers.plain, dtype=int), np.diff(corners.mode_start))
        network = layers.network(counts[layers.source] > 0, block.budget)
        ints, reals = _tables(layers, network, corners, counts)
        oracle = cls(block, ints, reals, 2 * len(counts) + len(network.graph.first_arc))
        oracle.priced = block.simple.rows[priced]
        oracle.reason = f"a graph of {len(network.graph.first_arc) - 1:,} states"
        if network.count:
            oracle.reason += f", searched under {network.count} more rows"
        if len(priced):
            oracle.reason += f", and {len(priced)} rows over its levels priced"
        return oracle

    def _wants_highs(self, effort: int) -> bool:
        return effort > PROOF


def _bounded_below(model: LinearModel) -> LinearModel:
    """Refuse at once what cannot be a sequence, and give free levels the bounds that rows imply."""
    whole = model.integer
    for variable in np.flatnonzero(whole & (model.upper - model.lower >= _MOST_VALUES))[:1]:
        raise Declined("is an integer with many values", variable=variable)
    if model.row_count > _MOST_ROWS_PER_VARIABLE * model.size:
        raise Declined("it has too many rows for its variables")
    if max(whole.sum(), (~whole).sum()) < LEAST_LAYERS:
        raise Declined("it has too few choices to run through time")
    levels = model.sizes @ ~whole > 0
    for row in np.flatnonzero(levels & (model.row_size > 10 * LEAKY_M * model.row_least))[:1]:
        raise Declined("has numbers too far apart", row=row)
    for row in np.flatnonzero(model.row_side + model.row_size > 1e14 * model.row_tolerance)[:1]:
        raise Declined("has terms too large to add up exactly", row=row)
    if (model.lower < -HUGE).any():
        lower = np.where(model.lower < -HUGE, implied_bounds(model)[0] - 1, model.lower)
        model = replace(model, lower=lower, inherited_tolerance=model.row_tolerance)
    for variable in np.flatnonzero((np.abs(model.lower) > HUGE) | (model.reach > HUGE))[:1]:
        raise Declined("has no lower bound, or a huge bound", variable=variable)
    return model


def _layers(model: LinearModel, block: Block) -> Layers:
    """Blocks that differ only in the numbers of their levels' rows share their layers."""
    matrix, whole = model.matrix, model.integer
    plain = model.sizes @ ~whole == 0
    entries = np.where(np.repeat(plain, np.diff(matrix.indptr)), matrix.data, np.sign(matrix.data))
    largest = model.sizes.data * whole[matrix.indices]
    leads = largest == np.repeat(reduce_rows(np.maximum, matrix, largest), np.diff(matrix.indptr))
    parts = (
        matrix.indptr,
        matrix.indices,
        entries,
        leads,
        whole,
        model.lower[whole],
        model.upper[whole],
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
    own = layers.span[: len(layers.whole_rows)]
    windows, governed = ((own > 0) & (own < 0.5)).sum(), np.diff(layers.cells.binary_start) > 0
    choices = layers.groups
    if 0 < choices < 4:
        raise Declined("it has too few choices to run through time")
    # Setups that only cost, with stock between them, are better left whole to HiGHS.
    switched = governed.sum() >= choices / 2 and not model.loosening[model.integer].all()
    if windows < _WINDOWS * choices and not switched:
        raise Declined("few of its rows are over a window")
    layers.list_choices(allowance)
    return layers


def _check_priced(block: Block, layers: Layers, priced: Ints) -> None:
    if len(priced) and not (block.may_price and block.source.model.integer.any()):
        raise Declined("ties the levels of several periods", row=priced[0])
    if len(priced) > _MOST_SPANNING * (len(layers.spanning) + len(layers.cells.rows)):
        raise Declined("is one of many that tie the levels of several periods", row=priced[0])


def _tables(
    layers: Layers, network: Network, corners: Corners, counts: Ints
) -> tuple[Ints, Floats]:
    """The kernel numbers the choices as they were listed, where their corners are in order."""
    graph, values = network.graph, layers.values
    endless = np.flatnonzero(corners.endless)
    header = len(graph.first_arc) - 1, len(graph.head), len(counts), counts.sum(), len(endless)
    ints = [*header, network.count], graph.first_arc, graph.head, layers.source[graph.choice]
    starts = np.append(0, np.cumsum(counts)), values.indptr[:-1], values.nnz + corners.corner_start
    return (
        np.concatenate([*ints, *starts, values.indices, corners.variable, endless]),
        np.concatenate([values.data, corners.value, network.resources]),
    )
