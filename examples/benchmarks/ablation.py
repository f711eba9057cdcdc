"""Each part of the solver on a case that needs it: `python ablation.py DATA [PART ...]`."""

from __future__ import annotations

import sys
import tempfile
from pathlib import Path

from cases import load
from referee import Referee
from scores import Run, Scored
from source import CaseError

# A case, its seconds, options for all of its runs, and the parts to leave out in turn.
TRIALS = [
    ("gap:d201600", 8, "", "KnapsackOracle VolumeStage Fixing"),
    ("gap:d801600", 8, "", "DescentCore"),
    ("quotas:200x20", 8, "", "PackingOracle KnapsackFirst"),
    ("resources:400x20", 6, "", "ItemMoves MovesCore"),
    ("cuttingstock:Waescher_TEST0005", 8, "", "Diving"),
    ("lot_sizing:200x60", 8, "", "LotSizingOracle"),
    ("batches:60x24", 6, "", "StockOracle"),
    ("lotsizing:F5", 8, "", "Finish"),
    ("facility:cap124", 8, "", "HighsFirst"),
    ("design:c37", 10, "", "Neighbourhoods"),
    ("rostering:Instance10", 6, "kernels=False,finish=off", "LocalSearch LpDiving Repair"),
    ("rostering:Instance10", 10, "", "StatesOracle"),
    ("rostering:Instance5", 8, "kernels=False,finish=off", "Pool MasterStage"),
    ("unit_commitment:10x720", 8, "kernels=False", "RelaxAndFix"),
    ("sslp:sslp_10_50_50", 8, "", "Proposals Benders"),
    ("tardiness:wt40.86", 8, "", "Reordering"),
    ("jobshop:20x6", 8, "", "ChainOracle Reinsertion"),
    ("jinghu:20-15-200", 4, "", "PathOracle"),
    ("cables:40x200", 8, "", "ShortestPathOracle"),
    ("vrptw:R108.100", 10, "", "Exchange"),
    ("vrptw:R204.100", 10, "", "ColumnGeneration"),
    ("cvrp:A-n45-k7", 8, "", "RouteOracle Tree"),
    ("pickup:lr202", 8, "", "LastResort"),
    ("depots:n150m4s3", 8, "", "Sifting"),
]


def cell(scored: Scored, run: Run) -> str:
    if scored.proven(run.solver):
        return f"proven, {run.seconds:.1f} s"
    gap = "none" if run.objective is None else f"{abs(scored.gap(run.objective)):.3f}"
    bound = "-" if run.bound is None else f"{abs(scored.gap(run.bound)):.2f}"
    return run.note or f"{gap} ({bound})"


def main(data: Path, wanted: list[str]) -> None:
    print("| Case | s | Default | Left out | Then |\n|---|---|---|---|---|")
    for name, seconds, options, listed in TRIALS:
        if not (parts := [part for part in listed.split() if part in wanted or not wanted]):
            continue
        case = load(name, data)
        with tempfile.TemporaryDirectory() as folder:
            referee = Referee(name, case, data, Path(folder))
            solvers = (f"alm:{options},without={part}" for part in ["", *parts])
            runs = [referee.run(solver, 0, seconds, {}) for solver in solvers]
        scored = Scored(runs, None, int(referee.objective.sense))
        first = f"`{name}` {options}".strip() + f" | {seconds} | {cell(scored, runs[0])}"
        for part, run in zip(parts, runs[1:], strict=True):
            print(f"| {first} | `{part}` | {cell(scored, run)} |", flush=True)
            first = " | | "


if __name__ == "__main__":
    known = [part for *_, listed in TRIALS for part in listed.split()]
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(known):
        sys.exit(f"{__doc__}\nParts: {', '.join(known)}.")
    try:
        main(Path(sys.argv[1]), sys.argv[2:])
    except CaseError as error:
        sys.exit(f"error: {error}")
