"""Figures: a run's convergence, and a matrix sorted by block."""

from __future__ import annotations

from os import PathLike
from typing import Any

import numpy as np

from ..report import Report
from ..structure.build import Structure
from ..structure.partition import NONE

_PIXELS = 600


def _figure(path: str | PathLike[str] | None, size: tuple[float, float]) -> Any:
    try:
        from matplotlib import figure, pyplot
    except ImportError as error:
        raise ImportError('plots need matplotlib: install the extra "plot"') from error
    # Only a figure that is not saved belongs to pyplot, where show() finds it.
    return (pyplot.figure if path is None else figure.Figure)(figsize=size, layout="constrained")


def _saved(figure: Any, path: str | PathLike[str] | None) -> Any:
    if path is not None:
        figure.savefig(path, dpi=120)
    return figure


def convergence(report: Report, path: str | PathLike[str] | None) -> Any:
    figure = _figure(path, (7, 5))
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[3, 1])
    times = [entry.time for entry in report.history]
    for name, label in (("objective", "incumbent"), ("bound", "proven bound")):
        values = [*(getattr(entry, name) for entry in report.history), getattr(report, name)]
        top.step([*times, report.time], np.array(values, dtype=float), where="post", label=label)
    if report.objective is not None and report.bound is not None:
        # The first values are far off, and would flatten the part that matters.
        low, high = sorted((report.objective, report.bound))
        margin = max(4 * (high - low), 2e-3 * abs(high), 1e-9)
        top.set_ylim(max(top.get_ylim()[0], low - margin), min(top.get_ylim()[1], high + margin))
    gap = "" if report.gap is None else f", gap {report.gap:.3%}"
    top.set(ylabel="objective", title=f"{report.status}{gap}")
    top.ticklabel_format(axis="y", useOffset=False)
    top.legend()
    violations = np.array([entry.violation for entry in report.history], dtype=float)
    bottom.plot(times, violations, color="tab:gray", linewidth=0.8)
    bottom.set(xlabel="seconds", ylabel="violation", ylim=(0, None))
    return _saved(figure, path)


def sorted_matrix(structure: Structure, path: str | PathLike[str] | None) -> Any:
    """Binned into pixels, so that a million entries draw as fast as ten."""
    figure = _figure(path, (7, 6))
    from matplotlib import colormaps

    split, entries = structure.partition, structure.source.model.matrix.tocoo()
    height, width = (max(1, side) for side in entries.shape)
    row = np.argsort(np.argsort(split.row_owner, kind="stable"))[entries.row]
    column = np.argsort(np.argsort(split.owner, kind="stable"))[entries.col]
    links = int((split.row_owner == NONE).sum())
    # A few linking rows above a huge matrix would be thinner than a pixel.
    rows = min(height, _PIXELS)
    band = min(links, max(rows * links // height, rows // 20)) if links < height else rows
    place = np.where(
        row < links,
        row * band // max(links, 1),
        band + (row - links) * (rows - band) // max(height - links, 1),
    )
    image = np.ones((rows, min(width, _PIXELS), 4))
    owner = split.row_owner[entries.row]
    colours = np.where((owner == NONE)[:, None], (0, 0, 0, 1), colormaps["tab10"](owner % 10))
    image[place, column * image.shape[1] // width] = colours
    axes = figure.subplots()
    axes.imshow(image, aspect="auto", interpolation="nearest", extent=(0, width, rows, 0))
    axes.set(yticks=[], xlabel="variables, by block", ylabel=f"{height} rows, by block")
    axes.set_title(f"{len(split.keys)} blocks; {links} linking rows in black")
    return _saved(figure, path)
