"""The figure of a matrix sorted by block."""

from __future__ import annotations

from os import PathLike
from typing import Any

import numpy as np

from ..figures import new_figure, saved
from ..structure.partition import NONE
from ..structure.user_structure import UserStructure

_PIXELS = 600  # the most along each side of the image


def sorted_matrix(shown: UserStructure, path: str | PathLike[str] | None) -> Any:
    """Binned into pixels, so that a million entries draw as fast as ten."""
    figure = new_figure(path, (7, 6))
    from matplotlib import colormaps

    model, split = shown.as_written()
    entries = model.matrix.tocoo()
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
    return saved(figure, path)
