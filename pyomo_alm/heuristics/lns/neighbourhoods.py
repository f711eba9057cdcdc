"""The neighbourhoods. Each ranks the variables, and the first are freed."""

from __future__ import annotations

import numpy as np

from ...compiling.decorators import Flags, Floats, Ints
from ...structure.partition import NONE
from ..primal.matrix import arrays_of
from .ball import ball_ranks
from .centre import Centre
from .likely import unlikely
from .places import Places
from .timeline import timeline

FEW_CONTINUOUS = 1000  # up to so many, all stay free
_MANY_CONTINUOUS = 5000  # from so many on, only the likely ones do,
_MOST_CONTINUOUS = 12_000  # and from so many on only those of some blocks
_NARROW_FACTOR = 1.3  # a narrow neighbourhood's share of the continuous, over that of the integers,
_NARROW_EXTRA = 0.08  # and the share that is added to that,
_MOST_EXTRA = 2000  # but at most so many variables


def rins(centre: Centre) -> Floats:
    """Danna, Rothberg and Le Pape: where the relaxation differs, or another good solution."""
    return _from_disputed(centre, centre.doubt + 0.3 * _differences(centre, 1))


def crossover(centre: Centre) -> Floats:
    """Rothberg: where other good solutions differ."""
    return _from_disputed(centre, _differences(centre, 3))


def _differences(centre: Centre, count: int) -> Floats:
    others, difference = centre.guide.others, np.zeros(centre.model.size)
    for at in centre.random.permutation(len(others))[:count]:
        difference += (others[at] != centre.x) / count
    return np.asarray(difference * centre.model.integer)


def _from_disputed(centre: Centre, difference: Floats) -> Floats:
    """First these variables, and then those that share a block or a linking row with them."""
    places, disputed = centre.problem.view(Places), difference > 1e-6
    if places.has_blocks:
        spread = places.link.T @ (places.link @ difference)
        in_disputed_block = np.bincount(places.block, disputed)[places.block] > 0
        near = (in_disputed_block + spread / (spread.max(initial=0) or 1)) * centre.noise() / 2
    else:
        seeds = centre.random.permutation(np.flatnonzero(disputed))
        near = 1 - _ranks_around(centre, seeds, sparing=False) / centre.model.size
    return np.asarray(-np.where(disputed, 2 + difference + centre.noise(), near))


def mutation(centre: Centre) -> Floats:
    """Rothberg: at random. Where few variables are in use, they get better odds."""
    integer, used = centre.model.integer, centre.x != centre.model.lower
    share = np.count_nonzero(used & integer) / np.count_nonzero(integer)
    return np.asarray(centre.noise() * np.where(used, np.sqrt(share), 1.0))


def core(centre: Centre) -> Floats:
    """The variables of least reduced cost, and those that are not where that would put them."""
    reduced, model = centre.guide.reduced_costs, centre.model
    assert reduced is not None
    settled = centre.x == np.where(reduced > 0, model.lower, model.upper)
    size = np.abs(reduced) * settled
    return np.asarray(size * (1 + centre.noise()) + 1e-9 * size.max() * centre.noise())


def blocks(centre: Centre) -> Floats:
    """Block by block: that of the seed first, and then mostly those that compete for its rows."""
    places, model, random = centre.problem.view(Places), centre.model, centre.random
    link, block, count = places.link, places.block, places.block_count
    used = (centre.x != model.lower) * 1.0
    score = random.random(count)
    wanted = (block == block[centre.seeds[0]]) * (centre.doubt + used)
    rivals = np.bincount(block, (link.T @ (link @ wanted)) * used, count)
    score = np.where(rivals > 0, score / 4, score)
    score[block[centre.seeds]] /= 100
    place = np.argsort(np.argsort(score))
    own = place[block]
    np.minimum.at(own, places.shared, place[places.borrower])
    # A variable in an equation is of use only once the row's present users are free too.
    users = (link @ (used * own)) / np.maximum(link @ used, 1)
    holder = np.where((model.row_lower == model.row_upper)[places.link_rows], users, 0)
    needed = (link.T @ holder) / np.maximum(link.sum(axis=0), 1)
    return np.asarray(np.maximum(own, needed) + centre.noise() / 2)


def window(centre: Centre) -> Floats:
    """Fix and optimise (Helber and Sahling): consecutive steps of the timeline, or else all blocks'
    variables in consecutive linking rows, which are often neighbours in time."""
    if (step := centre.problem.view(timeline)) is not None:
        return _by_element(centre, step, ordered=True)
    times = centre.problem.view(Places).times
    return np.asarray(np.abs(times - times[centre.seeds[0]]) + centre.noise() / 2)


def slices(number: int, centre: Centre) -> Floats:
    slicing = centre.problem.slicings.known[number]
    return _by_element(centre, slicing.position, slicing.ordered)


def _by_element(centre: Centre, position: Ints, ordered: bool) -> Floats:
    """That of the seed first, and then its neighbours or else random ones."""
    count, random = position.max() + 1, centre.random
    first = position[centre.seeds[0]]
    first = random.integers(count) if first == NONE else first
    if ordered:
        place = np.abs(np.arange(count) - first - random.uniform(-0.5, 0.5))
    else:
        place = random.permutation(count) + 1.0
        place[first] = 0
    # A variable outside the set, such as a site's for all periods, is free now and then.
    outside = count * centre.noise() / 2
    return np.where(position == NONE, outside, place[position] + centre.noise() / 2)


def ball(centre: Centre) -> Floats:
    return _ranks_around(centre, centre.seeds, sparing=False)


def sparing_ball(centre: Centre) -> Floats:
    return _ranks_around(centre, centre.seeds, sparing=True)


def _ranks_around(centre: Centre, seeds: Ints, sparing: bool) -> Floats:
    seed = int(centre.random.integers(1 << 31))
    return ball_ranks(centre.problem.view(arrays_of), centre.x, seeds, seed, sparing)


def freed(centre: Centre, rank: Floats, size: int, narrow: bool) -> Flags:
    """The `size` integers of least rank. Of many continuous variables, a narrow neighbourhood has
    only those of low rank too."""
    places, model, guide = centre.problem.view(Places), centre.model, centre.guide
    free = _least(rank, open_ := _open_integers(centre), size)
    continuous = places.movable & ~model.integer
    if continuous.sum() > _MANY_CONTINUOUS and guide.fractional is not None:
        guides = [centre.x, guide.fractional]
        continuous &= ~unlikely(centre.problem, centre.x, free, guides, guide.multipliers, 1)
    count = np.count_nonzero(continuous)
    if count <= FEW_CONTINUOUS:
        return np.asarray(free | continuous)
    if narrow:
        share = _NARROW_FACTOR * free.sum() / max(open_.sum(), 1)
        wanted = share * count + min(_NARROW_EXTRA * count, _MOST_EXTRA)
        free |= _least(rank, continuous, int(wanted))
    else:
        chosen = centre.random.random(places.block_count) < 2 - count / _MOST_CONTINUOUS
        chosen |= centre.random.random(places.block_count) < _MANY_CONTINUOUS / 3 / count
        chosen[places.block[free]] = True
        free |= continuous & chosen[places.block]
    return np.asarray(free | (continuous & slacks_beside(centre, free)))


def slacks_beside(centre: Centre, free: Flags) -> Flags:
    """Those that share a row with a flagged variable."""
    places, sizes = centre.problem.view(Places), centre.model.sizes
    return np.asarray(places.slack & places.movable & ((sizes @ free > 0) @ sizes > 0))


def freed_integers(centre: Centre, rank: Floats, size: int) -> Flags:
    return _least(rank, _open_integers(centre), size)


def _open_integers(centre: Centre) -> Flags:
    open_ = centre.problem.view(Places).movable & centre.model.integer
    fixable = centre.guide.fixable
    return np.asarray(open_ if fixable is None else open_ & ~fixable)


def _least(rank: Floats, among: Flags, count: int) -> Flags:
    candidates, chosen = np.flatnonzero(among), np.zeros(len(rank), dtype=bool)
    if count < len(candidates):
        candidates = candidates[np.argpartition(rank[candidates], count)[:count]]
    chosen[candidates] = True
    return chosen
