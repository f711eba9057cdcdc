"""Families and indices from names such as x(3_17), x[3,17], x_3_17, x#3#17 and Scenario1_x(2)."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from collections.abc import Hashable, Sequence

from ..system.clock import Budget
from .indices import Family, IndexTable, Indices

_SEPARATORS = "_,;:#.@|'\""
_BRACKETS = "()[]{}"
_TO_SPACES = str.maketrans(dict.fromkeys(_SEPARATORS + _BRACKETS, " "))
_TO_ROUND = str.maketrans("[]{}", "()()")
_MASK_DIGITS = str.maketrans("123456789", "0" * 9)
_INDEX = re.compile(r"\([^)\n]*\)+")
_WORD = re.compile(r"[A-Za-z]+")
_FIRST_WORD = re.compile(r"[A-Za-z0]+")  # of a stem
_NUMBER = re.compile(r"\d+")
_LEAST_FILLED = 0.7  # the share of the repeated stems that a sub-model has, on average
_MOST_FAMILIES = 2000  # more mean that the names follow no pattern


def read_names(names: Sequence[str], budget: Budget) -> Indices | None:
    """None if the names hold no indices. Each step works on all names at once, as one text."""
    text = "\n".join(names).translate(_TO_ROUND)
    if text.count("\n") != len(names) - 1 or not any(c in text for c in _SEPARATORS + "("):
        return None
    words = [name.split() for name in text.translate(_TO_SPACES).split("\n")]
    budget.check()
    # Names of one family are the same but for their digits and what is in their brackets.
    outlines = _INDEX.sub("()", text).translate(_MASK_DIGITS).split("\n")
    stems = {outline: _stem(outline) for outline in set(outlines)}
    stems = _without_sub_models(stems)
    members = defaultdict(list)
    for variable, shape in enumerate(zip(map(stems.get, outlines), map(len, words), strict=True)):
        members[shape].append(variable)
    if len(members) > _MOST_FAMILIES:
        return None
    table = IndexTable(len(names))
    for (stem, _), variables in members.items():
        budget.check()
        assert stem is not None
        table.add(*_family(stem, variables, words))
    indices = table.indices()
    indices.from_names = True
    return indices


def _family(
    stem: str, variables: list[int], words: list[list[str]]
) -> tuple[Family, list[int], list[list[Hashable]]]:
    columns = list(zip(*map(words.__getitem__, variables), strict=True))
    kept = [at for at, column in enumerate(columns) if not _is_stem(column, stem)]
    before = len(_words(stem.partition("(")[0])) if "(" in stem else 0
    if "(" not in stem and stem.count("0") == 1:  # x3_17 and y3_17 have the same first index
        columns[0] = tuple(_NUMBER.findall(" ".join(columns[0])))
    family = Family("_".join(_WORD.findall(stem)), outer=sum(at < before for at in kept))
    return family, variables, [_elements(columns[at]) for at in kept]


def _words(name: str) -> list[str]:
    return name.translate(_TO_SPACES).split()


def _stem(outline: str) -> str:
    """What is left outside the brackets, or without any, the first word."""
    if "(" not in outline:
        outline = "".join(_words(outline)[:1])
    return _NUMBER.sub("0", outline)


def _is_stem(column: tuple[str, ...], stem: str) -> bool:
    word = column[0]
    in_stem = _NUMBER.sub("0", word) in _words(stem)
    return in_stem and not word.isdigit() and column.count(word) == len(column)


def _elements(column: tuple[str, ...]) -> list[Hashable]:
    """Whole numbers become ints, as they were in the model."""
    element: dict[str, Hashable] = {
        word: int(word) if word.isdecimal() and len(word) < 18 else word for word in set(column)
    }
    return list(map(element.__getitem__, column))


def _without_sub_models(stems: dict[str, str]) -> dict[str, str]:
    """If the same stems come after several first words, as in dry_sow() and wet_sow(), those words
    are elements: a modelling system puts a sub-model's name before those of its variables."""
    rests = {stem: _FIRST_WORD.sub("", stem, count=1) for stem in set(stems.values())}
    counts = Counter(rest for rest in rests.values() if _WORD.search(rest))
    repeated = {stem: f"0{rest}" for stem, rest in rests.items() if counts[rest] > 1}
    firsts = {_FIRST_WORD.findall(stem)[0] for stem in repeated}
    if len(repeated) < _LEAST_FILLED * len(firsts) * len(set(repeated.values())):
        return stems
    return {outline: repeated.get(stem, stem) for outline, stem in stems.items()}
