"""What the user could change, for the end of the log."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice

import numpy as np

from ..compiling.watch import CompileAbandoned
from ..highs.scaling import leverage
from ..model.linear import Picked, Source
from ..model.tightening import tightened
from ..model.tolerances import LEAKY_M
from ..oracles.base import Trait
from ..oracles.choose import choose_oracle
from ..oracles.solvers.general import HighsOracle
from ..report import Report
from ..settings.options import Options
from ..structure.build import UNREAD, Structure
from ..structure.partition import UNSTRUCTURED
from ..structure.user_structure import UserStructure
from ..system.clock import Budget, OutOfTime
from .decomposition import counted

_MOST_LINES = 3
_MOST_FAMILIES = 3  # named in one line
_MOST_NAMED = 20_000  # rows whose names are read for one line
_TRIAL_SECONDS = 0.3  # to find the rows that cost a block its kernel
_LONG_SET_UP = 0.5  # of the run
_INDEX = re.compile(r"(?<=\[)[^\]]*(?=\])|(?<=\()[^)]*(?=\))|\d+(?=[\W_]*$)")


def advice(
    report: Report, source: Source | None, shown: UserStructure | None, options: Options
) -> list[str]:
    """The most useful first. A run that ends as asked needs none, unless its marks are poor."""
    return list(islice(_lines(report, source, shown, options), _MOST_LINES))


def _lines(
    report: Report, source: Source | None, shown: UserStructure | None, options: Options
) -> Iterator[str]:
    if report.conflict:
        yield f"check the data of {_families(report.conflict)}, or give such rows a paid slack"
    elif report.violations and report.status in ("maxTimeLimit", "noSolution"):
        yield (
            "the model may still be feasible: allow more time, give a warm start, or give "
            f"{_families(report.violations)} a paid slack"
        )
    if shown and shown.partition.poor_marks:
        yield shown.partition.poor_marks
    stalled = report.status in ("feasible", "noSolution") and "no stage" in report.message
    if not (stalled or report.status == "maxTimeLimit"):
        return
    if shown and options.method == "alm":
        yield from _on_blocks(shown.structure, options)
    if source:
        yield from _on_big_m(source)
    if stalled and options.method == "alm" and options.finish != "prove":
        yield 'the search has stalled; finish="prove" goes on until the gap is closed'
    elif not stalled and report.seconds.get("setup", 0) > _LONG_SET_UP * report.time:
        yield "reading the model and finding its blocks took most of the time: allow more"


def _family(name: str) -> str:
    """The name with stars for its indices."""
    return _INDEX.sub("*", name)


def _families(names: Iterable[str]) -> str:
    """The first few. A row that is alone in its family keeps its name."""
    names = list(islice(names, _MOST_NAMED))
    counts, example = Counter(map(_family, names)), {_family(name): name for name in names}
    listed = [
        example[family] if count == 1 else f"{family} ({counted(count, 'row')})"
        for family, count in islice(counts.items(), _MOST_FAMILIES)
    ]
    return ", ".join(listed) + (" and others" if len(counts) > _MOST_FAMILIES else "")


def _on_blocks(structure: Structure, options: Options) -> Iterator[str]:
    if structure.partition.origin == UNSTRUCTURED:
        yield "no blocks were found; if some rows join otherwise separate parts, mark them linking"
        return
    kinds = structure.problem.matrix_kinds
    if unread := sum(kinds[kind].oracle.reason == UNREAD for kind in structure.kind_of):
        yield f"there was no time to look for kernels for {counted(unread, 'block')}: allow more"
        return
    general = [
        block
        for block, kind in enumerate(structure.kind_of)
        if isinstance(kinds[kind].oracle, HighsOracle) and kinds[kind].model.integer.any()
    ]
    if not general or not options.kernels:
        return
    block = general[0]
    lack = f"{len(general):,} of {counted(len(structure.blocks), 'block')} got no kernel"
    if found := _obstacle(structure.blocks[block]):
        yield (
            f"{lack}; block {structure.partition.keys[block]} would get {found[1]} without "
            f"{found[0]}: try marking such rows linking"
        )
    else:
        yield f"{lack}; decompose, or pyomo-alm inspect, names the row that stopped each"


def _obstacle(block: Source) -> tuple[str, str] | None:
    """The smallest family of rows without which the block has a kernel, and that kernel."""
    if block.model.row_count > _MOST_NAMED:
        return None
    names, budget = [str(row) for row in block.rows], Budget(_TRIAL_SECONDS)
    families, member, sizes = np.unique(
        [_family(name) for name in names], return_inverse=True, return_counts=True
    )
    with suppress(OutOfTime, CompileAbandoned):
        for family in np.argsort(sizes, kind="stable") if len(families) > 1 else ():
            kept = np.flatnonzero(member != family)
            rows = block.model.with_rows(kept)
            used = np.unique(rows.matrix.indices)  # the others would become loose
            model = rows.with_only(used, np.zeros(rows.size))
            rest = Source(model, Picked(block.variables, used), Picked(block.rows, kept))
            oracle = choose_oracle(rest, budget)
            if Trait.QUICK_POINTS in oracle.traits and not oracle.separable:
                return _families(names[at] for at in np.flatnonzero(member == family)), oracle.name
    return None


def _on_big_m(source: Source) -> Iterator[str]:
    if not source.model.big_m.any():
        return
    model = tightened(source.model, hasty=True)
    if (ratios := leverage(model)).max() > LEAKY_M:
        row = int(ratios.argmax())
        yield (
            f"row {source.rows[row]} has a big-M of {source.model.row_size[row]:g}, which weakens "
            "the bound: bound its variables, or use a smaller M"
        )
