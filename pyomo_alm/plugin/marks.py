"""The user's marks. They live in a local Suffix, which Pyomo copies with the model and no
writer exports."""

from __future__ import annotations

import copy
import threading
import weakref
from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

import pyomo.environ as pyo

from ..errors import MarkError
from ..oracles.custom import Query, UserOracle
from ..settings.scalars import native

SUFFIX = "alm_marks"
_latest = threading.local()  # the model that a bare block key refers to


@dataclass
class Grouping:
    """How the members of one Var are assigned to blocks."""

    variable: Any
    by: Any  # a position in the index, a callable, or a dict from index to key

    def key(self, index: Any) -> Hashable:
        try:
            if isinstance(self.by, dict):
                return self.by.get(index)
            if callable(self.by):
                key = native(self.by(index))
            else:
                key = (index if isinstance(index, tuple) else (index,))[self.by]
            hash(key)
        except Exception as error:
            name = self.variable.name
            raise MarkError(
                f"by={self.by!r} fails on index {index!r} of {name}: {error}"
            ) from error
        return key

    def __deepcopy__(self, memo: Any) -> Grouping:
        return Grouping(copy.deepcopy(self.variable, memo), self.by)

    def __getstate__(self) -> dict[str, Any]:
        # A lambda cannot be pickled, but its answers can.
        if callable(self.by) and self.variable.is_constructed():
            return {**self.__dict__, "by": {index: self.key(index) for index in self.variable}}
        return self.__dict__


@dataclass
class Mark:
    block: bool = False
    linking: bool = False
    grouping: Grouping | None = None
    oracle: UserOracle | None = None
    keyed_oracles: dict[Hashable, UserOracle] = field(default_factory=dict)
    placed_rows: list[tuple[Any, Hashable]] = field(default_factory=list)  # from a .dec file


def mark_blocks(*components: Any, by: int | Callable[[Any], Hashable] | None = None) -> None:
    """Make each member of each Block given one block, or group the members of Vars `by` a key.

    `by` is a position in the index, or a function from the index to a key (None: no block).
    """
    items, by = list(_flattened(components, "mark_blocks")), native(by)
    if by is None:
        for item in items:
            if item.ctype is not pyo.Block:
                hint = "needs by=" if item.ctype is pyo.Var else "is neither a Block nor a Var"
                raise MarkError(f"mark_blocks: {item.name} {hint}")
        for item in items:
            _mark_of(item).block = True
        return
    if isinstance(by, bool) or not (isinstance(by, int) or callable(by)):
        raise MarkError(f"mark_blocks: by={by!r} is neither a position nor a function")
    for item in items:
        if item.ctype is not pyo.Var or not item.is_indexed():
            raise MarkError(f"mark_blocks: by= groups indexed Vars, and {item.name} is not one")
        for index in item if item.is_constructed() else ():
            Grouping(item, by).key(index)
    for item in items:
        _mark_of(item).grouping = Grouping(item, by)


def mark_linking(*constraints: Any) -> None:
    """Mark whole Constraints, or single rows, as linking."""
    items = list(_flattened(constraints, "mark_linking"))
    for item in items:
        if item.ctype is not pyo.Constraint:
            raise MarkError(f"mark_linking: {item.name} is not a Constraint")
    for item in items:
        _mark_of(item).linking = True


def set_oracle(
    blocks: Any,
    oracle: Callable[[Query], Any],
    exact: bool = False,
    complete: bool = False,
    *,
    thread_safe: bool = False,
    model: Any = None,
    honours_bounds: bool = False,
) -> None:
    """Solve some blocks with `oracle(query)`; see docs/oracles.md.

    `blocks` is a Block, which this also marks, a block key, or a list of those. A key refers
    to `model`, or else to the model that this thread marked last.
    """
    if not callable(oracle):
        raise MarkError(f"set_oracle: the oracle must be callable, not {oracle!r}")
    user = UserOracle(
        function=oracle,
        exact=bool(exact),
        complete=bool(complete),
        thread_safe=bool(thread_safe),
        honours_bounds=bool(honours_bounds),
    )
    blocks = native(blocks)
    several = isinstance(blocks, Iterable) and not isinstance(blocks, str | tuple)
    if isinstance(blocks, tuple) and blocks and all(map(_is_component, blocks)):
        several = True
    if _is_loose_reference(blocks):
        blocks = list(blocks.values())
    items = list(map(native, blocks)) if several and not _is_component(blocks) else [blocks]
    if model is None:
        model = getattr(_latest, "model", lambda: None)()
    for item in items:
        if _is_component(item) and item.ctype is not pyo.Block:
            raise MarkError(f"set_oracle: {item.name} is not a Block; give a block key instead")
        if not _is_component(item) and (model is None or not isinstance(item, Hashable)):
            raise MarkError(f"set_oracle: {item!r} is no Block, nor a key of a marked model")
    for item in items:
        if _is_component(item):
            mark = _mark_of(item)
            mark.block, mark.oracle = True, user
        else:
            _mark_of(model).keyed_oracles[item] = user


def place_rows(model: Any, keyed_rows: list[tuple[Any, Hashable]]) -> None:
    _mark_of(model).placed_rows = keyed_rows


def marks_on(block: Any) -> Iterator[tuple[Any, Mark]]:
    suffix = block.component(SUFFIX)
    if suffix is not None and suffix.ctype is pyo.Suffix:
        yield from suffix.items()


def _is_component(item: Any) -> bool:
    return hasattr(item, "parent_component") and hasattr(type(item), "ctype")


def _is_loose_reference(item: Any) -> bool:
    """One that is on no model, and so cannot carry a mark for its members."""
    return _is_component(item) and item.is_reference() and item.parent_block() is None


def _flattened(items: Iterable[Any], caller: str) -> Iterator[Any]:
    if isinstance(items, tuple) and not items:
        raise MarkError(f"{caller}: nothing to mark")
    for item in items:
        if _is_loose_reference(item) and item.ctype is not pyo.Var:
            yield from _flattened(list(item.values()), caller)
        elif _is_component(item):
            if item.model() is None and item.ctype is not pyo.Block:
                raise MarkError(f"{caller}: {item.name} is not part of a model")
            yield item
        elif isinstance(item, Iterable) and not isinstance(item, str):
            yield from _flattened(list(item), caller)
        else:
            raise MarkError(f"{caller}: {item!r} is not a Pyomo component")


def _mark_of(item: Any) -> Mark:
    # An abstract model builds its Blocks anew, so their marks must live on the parent.
    on_itself = item.parent_block() is None or (
        item.ctype is pyo.Block and item is not item.parent_component()
    )
    home = item if on_itself else item.parent_block()
    if home.component(SUFFIX) is None:
        home.add_component(SUFFIX, pyo.Suffix(direction=pyo.Suffix.LOCAL, datatype=None))
    suffix = home.component(SUFFIX)
    if suffix.ctype is not pyo.Suffix:
        raise MarkError(f"{suffix.name} is in the way: marks are kept under that name")
    if item.model() is not None:
        _latest.model = weakref.ref(item.model())
    if item not in suffix:
        suffix[item] = Mark()
    mark: Mark = suffix[item]
    return mark
