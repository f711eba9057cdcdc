"""Quick solves a second on one core, by each solver that a block could have:
`python blocks.py MODEL_FILE_OR_GENERATED_CASE ...`."""

from __future__ import annotations

import sys
from collections import defaultdict
from pathlib import Path

import cases
import numpy as np

from pyomo_alm.compiling.decorators import Floats
from pyomo_alm.files.model_file import read_model
from pyomo_alm.highs.solver import Solver
from pyomo_alm.oracles.base import QUICK, Oracle
from pyomo_alm.oracles.kind import MatrixKind
from pyomo_alm.oracles.solvers.any_block import general_oracle
from pyomo_alm.oracles.solvers.general import HighsOracle
from pyomo_alm.plugin.extract import extract
from pyomo_alm.plugin.read_marks import read_marks
from pyomo_alm.settings.options import Options
from pyomo_alm.structure.decomposed import Decomposed
from pyomo_alm.structure.partition import Marks
from pyomo_alm.structure.user_structure import user_structure
from pyomo_alm.system.clock import Budget

SECONDS = 0.3  # for each solver, after a first solve
NOISE = 0.2  # relative, on the LP's duals, from one solve to the next


def problem_of(name: str) -> Decomposed:
    if Path(name).exists():
        source = read_model(Path(name), Budget())
        marks = Marks.none(source.model)
    else:
        extracted = extract(cases.load(name, None).model, Budget())
        source, marks = extracted.source, read_marks(extracted)
    return user_structure(source, marks, Options()).structure.problem


def lp_prices(problem: Decomposed) -> Floats | None:
    assert problem.whole
    lp = Solver(problem.whole.model.relaxed(), {})
    if lp.run(Budget(3)).ending != "optimal":
        return None
    return problem.project(-lp.duals()[0][problem.whole.link_rows] * problem.scale)


def pace(oracle: Oracle, kind: MatrixKind, prices: Floats) -> float:
    random = np.random.default_rng(0)
    spread = NOISE * (np.abs(prices) + (np.abs(prices).mean() or 1))
    costs = [kind.costs(prices + spread * random.random(len(prices))) for _ in range(50)]
    point = next(iter(oracle.solve(costs[-1], None, QUICK, Budget(1)).points), None)
    spent, count = Budget(SECONDS), 0
    while not spent.over():
        point = next(iter(oracle.solve(costs[count % 50], point, QUICK, Budget(1)).points), point)
        count += 1
    return count / spent.elapsed()


def measure(name: str) -> None:
    """The block of median size, of those with each oracle."""
    problem, by_oracle = problem_of(name), defaultdict(list)
    if not (problem.whole and problem.row_count) or (prices := lp_prices(problem)) is None:
        return
    for kind in problem.matrix_kinds:
        if not kind.oracle.separable:
            by_oracle[kind.oracle.name].append(kind)
    for oracle, kinds in by_oracle.items():
        kind = sorted(kinds, key=lambda kind: kind.model.size)[len(kinds) // 2]
        own = "" if oracle == "highs" else f"{pace(kind.oracle, kind, prices):,.0f}"
        general = general_oracle(kind.model, {}), HighsOracle(kind.model, {})
        others = (pace(one, kind, prices) for one in general)
        cells = [Path(name).name, oracle, kind.model.size, own, *(f"{one:,.0f}" for one in others)]
        print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    print("| Model | Oracle | Variables | Its kernel | The compiled solver | HiGHS |")
    for argument in sys.argv[1:]:
        measure(argument)
