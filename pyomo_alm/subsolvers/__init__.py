"""Other solvers in HiGHS's place. Each file here speaks HiGHS's language, so that callers need not
know which one runs, and imports nothing of the package, so that HiGHS's process can load it alone.

| A file has | |
|---|---|
| `TITLE`, `PACKAGE` | For messages |
| `SOLVES_LPS` | Whether it gives duals |
| `check(variables, rows)` | Raises ImportError, or PermissionError if no licence covers that size |
| `solve(model, options, deadline, start, send, offered, may_go_on)` | See below |

`model` has the arguments of `Highs.passModel`, by rows, and `options` has HiGHS's names. `send`,
`offered` and `may_go_on` are as in `highs/child.py`, or None. It returns the name of HiGHS's
status, a point or None, a bound, and for a solved LP the duals of its rows and variables.
"""

from __future__ import annotations

from collections.abc import Mapping
from types import ModuleType
from typing import Any

from ..errors import OptionError
from . import gurobi, scip

SUBSOLVERS: dict[str, ModuleType] = {"scip": scip, "gurobi": gurobi}
# The choice travels under this name among HiGHS's options, which reach every solve.
CHOICE = "(subsolver)"


def chosen(options: Mapping[str, Any]) -> ModuleType | None:
    """None for HiGHS."""
    return SUBSOLVERS.get(options.get(CHOICE, ""))


def title(options: Mapping[str, Any]) -> str:
    return str(solver.TITLE) if (solver := chosen(options)) else "HiGHS"


def check_subsolver(options: Mapping[str, Any], variables: int = 0, rows: int = 0) -> None:
    """Refuse a choice that cannot solve a model of this size."""
    if not (solver := chosen(options)):
        return
    name = options[CHOICE]
    try:
        solver.check(variables, rows)
    except ImportError as error:
        raise OptionError(
            f"option subsolver={name!r} needs the package {solver.PACKAGE}, which cannot be "
            f"imported ({error}): install it, or the extra pyomo-alm[{name}]"
        ) from error
    except PermissionError as error:
        size = f" for {variables:,} variables and {rows:,} rows" if variables else ""
        raise OptionError(
            f"option subsolver={name!r} needs a licence{size}; {solver.TITLE} says: {error}"
        ) from error
