"""Runs and their gaps, and the files that keep them."""

from __future__ import annotations

import json
import math
from collections.abc import Iterable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from statistics import mean

from source import CaseError
from words import read

_SLACK = 0.011  # in %: a proof's tolerance, and the rounding of listed values


@dataclass
class Run:
    case: str
    solver: str
    seed: int
    limit: float
    objective: float | None = None  # only of a solution that passed the check
    bound: float | None = None
    proven: bool = False  # as the solver says; Scored.proven has the last word
    seconds: float | None = None
    trace: list[tuple[float, float]] = field(default_factory=list)
    megabytes: float | None = None
    megabytes_before: float | None = None  # of ours, with the model built
    solves: int | None = None
    ran: bool = True  # false if the solver is missing, or cannot take the model
    note: str = ""


@dataclass
class Scored:
    """The runs on one case. Gaps are to its listed value, or else to the best found here."""

    runs: list[Run]
    listed: float | None
    sign: int

    @property
    def case(self) -> str:
        return self.runs[0].case

    def of(self, solver: str) -> list[Run]:
        return [run for run in self.runs if run.solver == solver and run.ran]

    def _best(self, listed: float | None) -> float:
        values = [listed, *(run.objective for run in self.runs)]
        costs = [self.sign * value for value in values if value is not None]
        return self.sign * min(costs, default=math.nan)

    def gap(self, value: float) -> float:
        best = self._best(None) if self.listed is None else self.listed
        return 100 * self.sign * (value - best) / max(abs(best), 1e-10)

    def final_gap(self, solver: str) -> float | None:
        """The mean over the seeds, if each has a solution."""
        runs = self.of(solver)
        gaps = [self.gap(run.objective) for run in runs if run.objective is not None]
        return mean(gaps) if gaps and len(gaps) == len(runs) else None

    def refuted(self, run: Run) -> bool:
        """Whether a known solution is better than the run's bound or proof allows."""
        claims = [run.bound, run.objective if run.proven else None]
        best = self.gap(self._best(self.listed))
        return any(claim is not None and self.gap(claim) > best + _SLACK for claim in claims)

    def proven(self, solver: str) -> bool:
        runs = self.of(solver)
        return bool(runs) and all(run.proven and not self.refuted(run) for run in runs)


def solvers(results: Iterable[Scored]) -> list[str]:
    """Ours first, then as they appear."""
    names = dict.fromkeys(run.solver for scored in results for run in scored.runs)
    return sorted(names, key=lambda name: not name.startswith("alm"))


def save(results: list[Scored], path: Path) -> None:
    draft = path.with_name(path.name + ".part")  # so that an interrupt spoils nothing
    draft.write_text(json.dumps([asdict(scored) for scored in results]))
    draft.replace(path)


def merge(paths: Iterable[Path]) -> list[Scored]:
    """Where two files have the same solver on the same case, the later one counts."""
    merged: dict[str, Scored] = {}
    for path in paths:
        try:
            for entry in json.loads(read(path)[1]):
                new = Scored([Run(**run) for run in entry["runs"]], entry["listed"], entry["sign"])
                if old := merged.get(new.case):
                    again = {run.solver for run in new.runs if run.ran or not old.of(run.solver)}
                    new.runs = [run for run in old.runs if run.solver not in again] + [
                        run for run in new.runs if run.solver in again
                    ]
                    new.listed = old.listed if new.listed is None else new.listed
                merged[new.case] = new
        except (ValueError, TypeError, LookupError) as error:
            raise CaseError(f"{path}: not a file that --json wrote ({error})") from None
    return list(merged.values())
