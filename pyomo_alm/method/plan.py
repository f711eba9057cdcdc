"""Which stages run for a problem and its options, and their first shares of the time."""

from __future__ import annotations

from .bound import bound_stage
from .exchange import Exchange
from .finish import Finish
from .lanes import Account, Lane
from .master import master_stage
from .neighbourhood import Neighbourhoods
from .paper import paper_stage
from .refine import refine_stage
from .schedule import Schedule
from .search import Search, Stage

_MANY = 2000  # rows or kinds; beyond this HiGHS is slow on the master problem


def highs_alone(search: Search) -> list[Lane]:
    return [Lane(Account("highs", 1.0), Finish(search, alone=True).stage())]


def plan(search: Search) -> list[Lane]:
    options = search.options
    finishes = options.finish != "off" and search.problem.whole is not None
    if options.method != "alm":
        main = Lane(Account("descent", 1.0), paper_stage(search))
        return [main, Lane(Account("finish", 1.0), _finish(search, main))][: 1 + finishes]
    lanes = _search_lanes(search)
    if finishes:
        # With this much, HiGHS proves here within three times what it needs alone.
        reserved = 0.5 if search.workers == 1 else 0.65
        lanes.append(Lane(Account("finish", 1.0, reserved=reserved), _finish(search)))
    return lanes


def _search_lanes(search: Search) -> list[Lane]:
    problem, refine, copies = search.problem, search.options.refine, range(search.workers)
    exchange = Exchange.of(search) if refine == "auto" else None
    explained = exchange and not any(oracle.graph.doubts for oracle in exchange.fleet.oracles)
    lanes = []
    if exchange:
        account = Account("exchange", 6.0, floor=0.5)
        lanes += [Lane(account, exchange.stage()) for _ in copies]
    schedule = Schedule(search)
    account = Account("descent", 0.5) if exchange else Account("descent", 2.0, floor=0.4)
    account.serial = search.interpreted
    lanes += [Lane(account, schedule.stage(leads=copy == 0)) for copy in copies]
    crowded = problem.packing and problem.height > _MANY
    if exchange:
        account = Account("bound", 2.0, floor=0.3)
    elif problem.whole and not problem.pack:  # its fractional solution is the best guide there is
        account = Account("bound", 12.0, floor=0.25)
    else:
        account = Account("bound", 0.5 if crowded else 2.0, floor=0.05)
    account.serial = search.interpreted
    lanes.append(Lane(account, bound_stage(search)))
    # On many packing rows, re-insertion does the master's job in a fraction of its time.
    if refine == "master" or (refine == "auto" and not crowded and len(problem.kinds) <= _MANY):
        lanes.append(Lane(Account("master", 1.5 if exchange else 0.4), master_stage(search)))
    if refine in ("sweep", "packing"):
        lanes.append(Lane(Account(refine, 0.5), refine_stage(search, refine)))
    if refine == "auto" and problem.whole and problem.movable.any() and not explained:
        neighbourhoods = Neighbourhoods(search)
        compiled = exchange or (problem.pack and not problem.continuous_links)
        account = Account("neighbourhood", 0.4) if compiled else Account("neighbourhood", 4.0, 0.5)
        lanes += [Lane(account, neighbourhoods.stage()) for _ in copies]
    return lanes


def _finish(search: Search, after: Lane | None = None) -> Stage:
    """HiGHS starts after the lane given, or else once the search has had its first go."""
    clock, began = search.clock, search.clock.elapsed()

    def too_early() -> bool:
        if after:
            return not after.ended
        started = search.columns or search.feasible_rho or search.starved
        return not started and (clock.repeatable or clock.elapsed() < began + 0.3)

    while too_early():
        yield []
    yield from Finish(search, alone=False).stage()
