"""A custom oracle that enforces a rule which the model's rows do not state.

Each room hosts talks, and talks in one room must not overlap. The model says only that a talk
is held at most once; the oracle is the classic dynamic program for interval scheduling.
"""

import bisect
import random
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_alm as alm

draw = random.Random(0)
ROOMS = {"hall": 300, "studio": 120, "attic": 60}  # seats
STARTS = [draw.randrange(0, 480, 15) for _ in range(40)]
ENDS = [start + draw.choice([30, 45, 60, 90]) for start in STARTS]
AUDIENCE = [draw.randint(20, 300) for _ in STARTS]


def best_programme(query: alm.Query) -> Any:
    """Minimise query.costs over sets of talks that do not overlap."""
    talks = [variable.index() for variable in query.variables]
    order = sorted(range(len(talks)), key=lambda at: ENDS[talks[at]])
    ends = [ENDS[talks[at]] for at in order]
    best: list[tuple[float, list[int]]] = [(0.0, [])]  # best[k] uses the first k talks only
    for at in order:
        cost, chosen = best[bisect.bisect_right(ends, STARTS[talks[at]])]
        best.append(min(best[-1], (cost + query.costs[at], [*chosen, at])))
    values = np.zeros(len(talks))
    values[best[-1][1]] = 1
    return values


def main() -> None:
    talks = range(len(STARTS))
    m = pyo.ConcreteModel()
    m.room = pyo.Block(list(ROOMS))
    for room in m.room.values():
        room.hosts = pyo.Var(talks, domain=pyo.Binary)
    m.once = pyo.Constraint(talks, rule=lambda m, t: sum(m.room[r].hosts[t] for r in ROOMS) <= 1)
    seated = sum(min(AUDIENCE[t], ROOMS[r]) * m.room[r].hosts[t] for r in ROOMS for t in talks)
    m.seated = pyo.Objective(expr=seated, sense=pyo.maximize)

    alm.mark_blocks(m.room)
    alm.set_oracle(m.room, best_programme, exact=True)  # exact: its answers prove a bound
    pyo.SolverFactory("alm").solve(m, timelimit=5, tee=True)

    for name, room in m.room.items():
        print(name, sorted((STARTS[t], ENDS[t]) for t in talks if room.hosts[t].value))


if __name__ == "__main__":
    main()
