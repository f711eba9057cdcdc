"""From a user's `Problem` to the method's, with its input checked."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..compiling.decorators import Floats
from ..errors import ModelError
from ..model.linear import LinearModel, Source
from ..model.tightening import conditioned
from ..model.tolerances import FEASIBILITY, INFINITE, with_infinities
from ..oracles.choose import choose_oracle
from ..oracles.custom import Turn
from ..oracles.kind import ImplicitKind, Kind, MatrixKind
from ..problem import ArrayBlock, Problem
from ..settings.options import Options
from ..settings.scalars import native
from ..system.clock import Budget
from .build import block_label
from .decomposed import Decomposed
from .partition import NONE, Marks


class Contradiction(Exception):
    """Bounds alone prove a block infeasible."""


def _vector(values: Any, size: int, default: float, name: str) -> Floats:
    try:
        given = np.asarray(default if values is None else values, dtype=float)
        result = np.broadcast_to(given, size).copy()
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be one number or {size} numbers") from None
    if np.isnan(result).any():
        raise ModelError(f"{name} holds NaN")
    return result


def _matrix(values: Any, width: int, name: str) -> Any:
    try:
        result = sparse.csr_array((0, width) if values is None else values, dtype=float, copy=True)
    except (TypeError, ValueError):
        result = None
    if result is None or result.ndim != 2 or result.shape[1] != width:
        raise ModelError(f"{name} must be a matrix with {width} columns")
    if not np.isfinite(result.data).all():
        raise ModelError(f"{name} holds NaN or infinity")
    result.sum_duplicates()
    result.eliminate_zeros()
    return result


def link_sides(problem: Problem) -> tuple[Floats, Floats]:
    if not isinstance(problem, Problem):
        raise ModelError(f"alm.solve takes an alm.Problem, not {type(problem).__name__}")
    if not len(problem.blocks):
        raise ModelError("the Problem has no blocks")
    if problem.objective_step is not None and not 0 < problem.objective_step < np.inf:
        raise ModelError(f"objective_step must be positive, not {problem.objective_step}")
    row_counts = [len(side) for side in (problem.lower, problem.upper) if np.ndim(side) == 1]
    for number, block in enumerate(problem.blocks):
        if isinstance(block, ArrayBlock):
            row_counts += list(np.shape(block.linking)[:1])
        elif not callable(getattr(block, "price", None)):
            raise ModelError(f"block {number} is no ArrayBlock, and has no method price(prices)")
    if not row_counts:
        raise ModelError("give lower or upper as an array, with an entry for each linking row")
    lower = _vector(problem.lower, row_counts[0], -np.inf, "Problem.lower")
    return lower, _vector(problem.upper, row_counts[0], np.inf, "Problem.upper")


def _written_out(block: ArrayBlock, number: int, row_count: int, sign: int) -> tuple[Source, Any]:
    label, size = block_label(number), np.size(block.cost)
    rows = _matrix(block.rows, size, f"rows of {label}")
    link = _matrix(block.linking, size, f"linking of {label}")
    if link.shape[0] != row_count:
        raise ModelError(f"linking of {label} has {link.shape[0]} rows, not {row_count}")
    model = LinearModel(
        cost=sign * _vector(block.cost, size, np.nan, f"cost of {label}"),
        lower=with_infinities(_vector(block.lower, size, -np.inf, f"lower of {label}")),
        upper=with_infinities(_vector(block.upper, size, np.inf, f"upper of {label}")),
        integer=_vector(block.integer, size, 0, f"integer of {label}") != 0,
        matrix=rows,
        row_lower=_vector(block.row_lower, rows.shape[0], -np.inf, f"row_lower of {label}"),
        row_upper=_vector(block.row_upper, rows.shape[0], np.inf, f"row_upper of {label}"),
    )
    variables = [f"x[{at}] of {label}" for at in range(size)]
    model = model.with_whole_bounds().with_infinite_sides()
    source = Source(model, variables, [f"{at} of {label}" for at in range(model.row_count)])
    if why := source.unusable_number():
        raise ModelError(why)
    return source, link


def stacked(problem: Problem) -> tuple[Source, Marks]:
    """The whole model of a Problem whose blocks are all written out. Its last rows link."""
    lower, upper = link_sides(problem)
    sign = -1 if problem.maximize else 1
    parts = [_written_out(b, number, len(lower), sign) for number, b in enumerate(problem.blocks)]
    models = [source.model for source, _ in parts]

    def joined(name: str) -> Any:
        return np.concatenate([getattr(model, name) for model in models])

    block_rows = sparse.block_diag([model.matrix for model in models])
    matrix = sparse.vstack([block_rows, sparse.hstack([link for _, link in parts])], format="csr")
    model = LinearModel(
        cost=joined("cost"),
        lower=joined("lower"),
        upper=joined("upper"),
        integer=joined("integer"),
        matrix=sparse.csr_array(matrix),
        row_lower=np.append(joined("row_lower"), lower),
        row_upper=np.append(joined("row_upper"), upper),
    )
    rows = [row for source, _ in parts for row in source.rows]
    rows += [f"{at} of the linking rows" for at in range(len(lower))]
    numbers = np.arange(len(parts))
    row_owner = np.append(np.repeat(numbers, [m.row_count for m in models]), [NONE] * len(lower))
    owner = np.repeat(numbers, [model.size for model in models])
    marks = Marks(owner, row_owner == NONE, [*range(len(parts))], row_owner=row_owner)
    variables = [variable for source, _ in parts for variable in source.variables]
    step = native(problem.objective_step)
    return Source(model.with_infinite_sides(), variables, rows, sign, step), marks


def _check_no_big_m(block: LinearModel, link: Any, lower: Floats, upper: Floats) -> None:
    """Blocks that only price have no bounds by which a linking row's M could shrink."""
    rows = replace(block, matrix=link, row_lower=lower, row_upper=upper).with_infinite_sides()
    if (vast := rows.row_side >= INFINITE).any():
        raise ModelError(
            f"linking row {vast.argmax()} has a big-M, and a side too large to tell from infinity: "
            "use a smaller M"
        )


def implicit(problem: Problem, options: Options, budget: Budget) -> Decomposed:
    """A Problem with blocks that only price. Listing one object twice makes identical blocks."""
    lower, upper = link_sides(problem)
    sign, row_count = -1 if problem.maximize else 1, len(lower)
    members: dict[int, list[int]] = {}
    for number, block in enumerate(problem.blocks):
        members.setdefault(id(block), []).append(number)
    kinds: list[Kind] = []
    turn = Turn()
    for numbers in members.values():
        block, label = problem.blocks[numbers[0]], block_label(numbers[0])
        if isinstance(block, ArrayBlock):
            source, link = _written_out(block, numbers[0], row_count, sign)
            _check_no_big_m(source.model, link, lower, upper)
            source = conditioned(source)
            if why := source.contradiction(lambda row: None):
                raise Contradiction(why)
            oracle = choose_oracle(source, budget, options.kernels, options.highs_options)
            kinds.append(MatrixKind(source.model, link.tocsc(), oracle, numbers, label))
        else:
            kinds.append(ImplicitKind(block, numbers, label, sign, row_count, turn))
    step = native(problem.objective_step) or 0.0
    lower, upper = with_infinities(lower), with_infinities(upper)
    return Decomposed(
        kinds,
        lower=lower,
        upper=upper,
        tolerance=np.full(row_count, FEASIBILITY),
        scale=np.ones(row_count),
        objective_step=step,
        highs_options=options.highs_options,
    )
