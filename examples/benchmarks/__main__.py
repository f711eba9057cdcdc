"""Run pyomo-alm and its peers on the same cases with the same time; see docs/benchmarks.md."""

from __future__ import annotations

import argparse
import json
import sys
import tempfile
from dataclasses import asdict
from pathlib import Path

from cases import GENERATED, CaseError, load
from referee import Referee
from scores import HEADER, Scored, draw

SOLVERS = ["alm", "highs", "scip", "gcg", "pyvrp"]


def main() -> None:
    parser = argparse.ArgumentParser("benchmarks", description=__doc__)
    add = parser.add_argument
    add("cases", nargs="*", default=GENERATED, metavar="FAMILY:INSTANCE")
    add("--data", type=Path, help="the folder of public instances")
    add(
        "--solver",
        action="append",
        help=f"of {', '.join(SOLVERS)}, or alm:NAME=VALUE,...; repeatable",
    )
    add("--seconds", type=float, default=10)
    add("--seeds", type=int, default=3, help="runs of ours on each case")
    add("--gcg-python", help="the Python of an environment with pygcgopt")
    add("--plot", type=Path, help="draw gap against time")
    add("--json", type=Path, help="write every run")
    args = parser.parse_args()
    for solver in args.solver or ():
        if solver.partition(":")[0] not in SOLVERS:
            parser.error(f"unknown solver {solver!r}")

    print(HEADER)
    results = []
    for name in args.cases:
        case = load(name, args.data)
        with tempfile.TemporaryDirectory() as folder:
            referee = Referee(name, case, args.data, Path(folder))
            runs = [
                referee.run(solver, seed, args.seconds, args.gcg_python)
                for solver in args.solver or SOLVERS
                for seed in range(args.seeds if solver.startswith("alm") else 1)
                if solver != "pyvrp" or case.routing
            ]
        if runs:
            results.append(Scored(runs, case.best, int(referee.objective.sense)))
            print(*results[-1].rows(), sep="\n", flush=True)
    if args.json:
        args.json.write_text(json.dumps([asdict(scored) for scored in results]))
    if args.plot and results:
        draw(results, args.seconds, args.plot)


if __name__ == "__main__":
    try:
        main()
    except (CaseError, OSError) as error:
        sys.exit(f"error: {error}")
