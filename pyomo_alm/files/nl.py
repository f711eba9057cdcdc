"""AMPL's .nl format, as text or binary (Gay, "Writing .nl Files"), with its .row and .col files."""

from __future__ import annotations

import logging
import math
import re
from array import array
from collections.abc import Callable
from pathlib import Path

import numpy as np
from scipy import sparse

from ..compiling.decorators import Floats
from ..errors import FileError
from ..model.linear import LinearModel, Source, hessian_of
from ..model.tolerances import with_infinities
from ..structure.partition import Marks
from ..system.clock import Budget, collector_paused
from .nl_expressions import Expressions, Polynomial, Unsupported, degree
from .nl_fields import TRUNCATED, BinaryFields, Fields, TextFields
from .nl_header import LINES, Header, read_header
from .nl_suffixes import Suffixes
from .text import Lines, quoted, read_bytes

_BINARY_HEADER = re.compile(rb"b(?:[^\n\0]*\n){%d}" % LINES)
# Which of the lower and the upper limit follow each key; "4" has one number for both.
_LIMITS = {"0": (True, True), "1": (False, True), "2": (True, False), "3": (False, False)}
_logger = logging.getLogger("pyomo_alm")


class NlReader:
    """It reads the header at once, since a .sol file needs that even if time runs out."""

    def __init__(self, stub: str) -> None:
        self._stub, self._path = stub, Path(f"{stub}.nl")
        try:
            self._data = read_bytes(self._path, Budget())
            binary = _BINARY_HEADER.match(self._data)
            self._body = binary.end() if binary else None
            self._text = TextFields(Lines(self._path, Budget(), self._data[: self._body]))
        except MemoryError:
            raise FileError(f"{self._path}: there is not enough memory to read it") from None
        self.header = header = read_header(self._text)
        # Each takes at least a byte, so a false header cannot ask for much memory.
        too_short = header.variables + header.rows + header.objectives > len(self._data)
        if too_short or header.binary != bool(binary):
            raise self._text.error(TRUNCATED)

    def read(self, budget: Budget, relaxed: bool = False) -> tuple[Source, Marks, Floats | None]:
        """The model, its blocks, and its start if it has one. Raises OutOfTime."""
        header, lines = self.header, self._text.lines
        fields: Fields = self._text
        lines.budget = budget
        if self._body is not None:
            fields = BinaryFields(self._path, self._data, self._body, header.byte_order, budget)
        elif not lines.text.rstrip(" \t").endswith("\n"):  # the last number may have lost digits
            cause = "the last line has no line end, so the file may be truncated"
            raise lines.error(cause, lines.text.count("\n") + 1)
        self._data = b""
        try:
            with collector_paused():
                variables = self._names("col", header.variables, budget)
                rows = self._names("row", header.rows, budget)
                segments = _Segments(fields, header, variables, rows, budget)
                source = segments.source()
        except MemoryError:
            raise FileError(f"{self._path}: there is not enough memory to read it") from None
        if why := source.unusable_number():
            raise FileError(f"{self._path}: {why}")
        if header.objectives > 1:
            _logger.warning("%s: of %d objectives, the first counts", self._path, header.objectives)
        if relaxed:
            source.model = source.model.relaxed()
            return source, Marks.none(source.model), None
        source.model = source.model.with_whole_bounds()
        source.conditions = segments.suffixes.sets(source)
        start = None if np.isnan(segments.start).all() else segments.start
        return source, segments.suffixes.marks(source, self._path), start

    def _names(self, ending: str, count: int, budget: Budget) -> list[str]:
        """Without a file, they are those of Pyomo's writer. Objectives follow the rows."""
        path = Path(f"{self._stub}.{ending}")
        if path.is_file():
            names = [name for line in Lines(path, budget) if (name := line.strip())]
            if len(names) in (count, count + self.header.objectives * (ending == "row")):
                return names[:count]
            _logger.warning("%s is ignored: it has %d names, not %d", path, len(names), count)
        letter = "c" if ending == "row" else "v"
        return [f"{letter}{at}" for at in range(count)]


class _Segments:
    """All that follows the header. Each segment opens with a letter."""

    def __init__(
        self, fields: Fields, header: Header, variables: list[str], rows: list[str], budget: Budget
    ) -> None:
        self.fields, self.header, self.variables, self.rows = fields, header, variables, rows
        self.expressions = Expressions(fields, header.variables, budget)
        self.suffixes = Suffixes(fields, header)
        self.sign = 1
        self.objective: Polynomial = {}
        self.cost = np.zeros(header.variables)
        self.constants = np.zeros(header.rows)
        self.start = np.full(header.variables, np.nan)
        self.limits = {"b": np.zeros((2, 0)), "r": np.zeros((2, 0))}
        self.entry_rows, self.entry_columns, self.entry_values = array("i"), array("i"), array("d")
        self.listed = {"J": 0, "G": 0}  # entries, which the header counts too
        self.seen: dict[str, set[int]] = {key: set() for key in "COJG"}
        self.subject = ""  # whose expression is being read

    def source(self) -> Source:
        readers: dict[str, Callable[[], None]] = {
            "S": self.suffixes.read,
            "V": self._common_expression,
            "C": self._row_expression,
            "O": self._objective_expression,
            "F": self._function,
            "d": self._duals,
            "x": self._start,
            "r": lambda: self._limits("r", self.header.rows),
            "b": lambda: self._limits("b", self.header.variables),
            "k": self._column_lengths,
            "J": self._row_entries,
            "G": self._costs,
        }
        while key := self.fields.key():
            if key not in readers:
                raise self.fields.error(f"no segment begins with {quoted(key)}")
            try:
                readers[key]()
            except Unsupported as error:
                raise self.fields.error(f"{self.subject} {error}") from None
        self._check_complete()
        return self._assembled()

    def _number(self, key: str) -> int:
        """Of the row or the objective that this segment is about."""
        header, what = self.header, "row" if key in "CJ" else "objective"
        at = self.fields.index(header.rows if key in "CJ" else header.objectives, f"the {what}")
        if at in self.seen[key]:
            raise self.fields.error(f"there is a second segment {key}{at}")
        self.seen[key].add(at)
        return at

    def _common_expression(self) -> None:
        self.subject = "a common expression"
        self.expressions.define()

    def _row_expression(self) -> None:
        row = self._number("C")
        self.subject = f"row {self.rows[row]}"
        polynomial = self.expressions.read()
        if degree(polynomial) > 1:
            raise Unsupported("is not linear")
        self.constants[row] = polynomial.pop((), 0.0)
        if not math.isfinite(self.constants[row]):
            raise Unsupported(f"has the constant {self.constants[row]}")
        if polynomial:
            self._add_entries(row, [term[0] for term in polynomial], list(polynomial.values()))

    def _objective_expression(self) -> None:
        number, maximises = self._number("O"), self.fields.index(2, "the objective's sense")
        self.subject = "the objective"
        polynomial = self.expressions.read()
        if not math.isfinite(constant := polynomial.get((), 0.0)):
            raise Unsupported(f"has the constant {constant}")
        if number == 0:
            self.sign, self.objective = -1 if maximises else 1, polynomial

    def _function(self) -> None:
        """A declaration, which does no harm unless the function is called."""
        for _ in range(3):
            self.fields.integer()
        self.fields.name()

    def _duals(self) -> None:
        """They are the last solve's, and say nothing about the multipliers of a MIP."""
        self.fields.pairs(self.fields.count(), self.header.rows)

    def _start(self) -> None:
        places, values = self.fields.pairs(self.fields.count(), self.header.variables)
        self.start[places] = values

    def _limits(self, segment: str, count: int) -> None:
        fields, limits = self.fields, array("d")
        if self.limits[segment].size:
            raise fields.error(f"there is a second segment {segment}")
        for _ in range(count):
            if (key := fields.key()) == "4":
                limits.extend([fields.real()] * 2)
            elif key in _LIMITS:
                has_lower, has_upper = _LIMITS[key]
                limits.append(fields.real() if has_lower else -math.inf)
                limits.append(fields.real() if has_upper else math.inf)
            else:
                cause = f"expected a kind of limit from 0 to 4; found {quoted(key)}"
                raise fields.error(cause if key else TRUNCATED)
        self.limits[segment] = np.array(limits).reshape(-1, 2).T.copy()

    def _column_lengths(self) -> None:
        for _ in range(self.fields.count()):
            self.fields.new_line()
            self.fields.count()

    def _row_entries(self) -> None:
        row, count = self._number("J"), self.fields.count()
        self._add_entries(row, *self.fields.pairs(count, self.header.variables))
        self.listed["J"] += count

    def _add_entries(self, row: int, columns: list[int], values: list[float]) -> None:
        self.entry_rows.fromlist([row] * len(columns))
        self.entry_columns.fromlist(columns)
        self.entry_values.fromlist(values)

    def _costs(self) -> None:
        number, count = self._number("G"), self.fields.count()
        columns, values = self.fields.pairs(count, self.header.variables)
        if number == 0:
            np.add.at(self.cost, np.array(columns, dtype=int), values)
        self.listed["G"] += count

    def _check_complete(self) -> None:
        header = self.header
        for what, found, stated in (
            ("bounds", self.limits["b"].shape[1], header.variables),
            ("rows", self.limits["r"].shape[1], header.rows),
            ("segments C", len(self.seen["C"]), header.rows),
            ("objectives", len(self.seen["O"]), header.objectives),
            ("coefficients", self.listed["J"], header.entries),
            ("costs", self.listed["G"], header.cost_entries),
        ):
            if found != stated:
                cause = f"the header states {stated} {what}, and the file has {found}"
                raise self.fields.error(cause + ", so it may be truncated" * (found < stated))

    def _assembled(self) -> Source:
        header, cost = self.header, self.cost
        for term, weight in self.objective.items():
            if len(term) == 1:
                cost[term[0]] += weight
        places = np.asarray(self.entry_rows), np.asarray(self.entry_columns)
        shape = header.rows, header.variables
        matrix = sparse.csr_array((np.asarray(self.entry_values), places), shape)
        matrix.eliminate_zeros()
        lower, upper = with_infinities(self.limits["b"])
        row_lower, row_upper = self.limits["r"] - self.constants
        model = LinearModel(
            cost=self.sign * cost,
            lower=lower,
            upper=upper,
            integer=header.integers(),
            matrix=matrix,
            row_lower=row_lower,
            row_upper=row_upper,
            offset=self.sign * self.objective.get((), 0.0),
        )
        source = Source(model.with_infinite_sides(), self.variables, self.rows, self.sign)
        products = [(t[0], t[1], self.sign * w) for t, w in self.objective.items() if len(t) == 2]
        source.hessian = hessian_of(products, header.variables)
        return source
