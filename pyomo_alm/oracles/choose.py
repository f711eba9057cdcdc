"""Pick the fastest oracle that accounts for a block, and say why."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..model import LinearModel, Source
from . import knapsack, lot_sizing, path
from .base import Declined, Oracle
from .general import HighsOracle
from .kernels import KNAPSACK, LOOSE, LOT_SIZING, PATH, KernelOracle
from .network import networks
from .route import RouteOracle
from .route.recognise import recognise as recognise_route
from .simplify import Simplified, simplify

_REASONS = {
    KNAPSACK: "one capacity row over integers",
    PATH: "a unit flow in an acyclic network",
    LOT_SIZING: "a chain of stock balances with setups",
    LOOSE: "no row binds its variables",
}


def choose_oracle(
    block: Source, kernels: bool, highs_options: Mapping[str, Any], plain: bool = False
) -> Oracle:
    """A plain block is one that is known to need no simplifying."""
    general = HighsOracle(block.model, highs_options)
    if not kernels and block.model.height:
        general.reason = "kernels are switched off"
        return general
    simple = simplify(block.model, plain)
    if simple is None:
        general.reason = "its rows seem to contradict each other"
        return general

    def explain(refusal: Declined) -> str:
        if refusal.row is not None:
            return f"row {block.rows[simple.rows[refusal.row]]} {refusal.why}"
        if refusal.variable is not None:
            return f"{block.variables[simple.free[refusal.variable]]} {refusal.why}"
        return refusal.why

    refusals: dict[str, Declined] = {}
    oracle = _recognised(simple, general, refusals, explain)
    if oracle is None:
        general.reason = "; ".join(f"not {name}: {explain(why)}" for name, why in refusals.items())
    return oracle or general


def _recognised(
    simple: Simplified,
    general: Oracle,
    refusals: dict[str, Declined],
    explain: Callable[[Declined], str],
) -> Oracle | None:
    model = simple.model

    def attempt(code: int, name: str, recognise: Callable[..., Any], *more: Any) -> Oracle | None:
        try:
            oracle = KernelOracle(code, simple, recognise(model, *more), general)
        except Declined as refusal:
            refusals.setdefault(name, refusal)
            return None
        oracle.reason = _REASONS[code]
        return oracle

    if not model.height:
        return attempt(LOOSE, "loose", _bounds)
    # "At most one of these" is both; as a path it is known to use one variable at a time.
    choice = model.height == 1 and _is_choice(model)
    if not choice and (oracle := attempt(KNAPSACK, "a knapsack", knapsack.recognise)):
        return oracle
    routes: list[RouteOracle] = []
    try:
        for network in networks(model):
            if oracle := attempt(PATH, "a path", path.recognise, network):
                return oracle
            try:
                routes.append(RouteOracle(simple, recognise_route(model, network), general))
            except Declined as refusal:
                refusals.setdefault("a route", refusal)
                continue
            graph = routes[-1].graph
            if not graph.doubts and graph.may_cycle.sum() > graph.nodes:
                break  # no other reading can be a path, or a better route
    except Declined as refusal:
        refusals.setdefault("a path or route", refusal)
    if routes:
        route = min(routes, key=lambda route: route.graph.doubts)
        route.explain(explain)
        return route
    if choice:
        return attempt(KNAPSACK, "a knapsack", knapsack.recognise)
    return attempt(LOT_SIZING, "lot sizing", lot_sizing.recognise)


def _bounds(model: LinearModel) -> tuple[Any, Any]:
    return np.zeros(0, dtype=np.int32), np.append(model.lower, model.upper)


def _is_choice(model: LinearModel) -> bool:
    weights = model.matrix.data
    side = model.row_upper[0] if weights[0] > 0 else model.row_lower[0]
    return bool(weights[0] == side and (weights == side).sum() == model.size and model.binary.all())
