"""The `alm` command, which speaks AMPL's protocol: `alm STUB -AMPL` answers STUB.nl in STUB.sol.

Pyomo runs it for `SolverFactory("alm")` in a program that has not imported this package.
"""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .direct import solve_source
from .display.streams import opened, truth
from .errors import AlmError, OptionError
from .files.nl import NlReader
from .files.sol import summary, write_sol
from .running.run import Result, running
from .settings.options import Options, check_for_solution_file
from .settings.spellings import overlaid
from .system.clock import OutOfTime

# Exit codes.
_BAD_INPUT = 2
_INTERRUPTED = 130  # 128 + SIGINT
_USAGE = """usage: alm STUB[.nl] [-AMPL] [NAME=VALUE ...]
       alm -v

Solves the model in STUB.nl, and writes STUB.sol. Options are also read from $alm_options.
For LP and MPS files, use the command pyomo-alm."""
# As in AMPL, the equals sign is optional. A backslash is no escape, for the sake of Windows.
_OPTION = re.compile(r"""([^\s=]+)(?:\s*=\s*|\s+)("[^"]*"|'[^']*'|[^\s"'=]\S*)(?:\s+|$)""")


def main(arguments: Sequence[str]) -> int:
    words = [word for word in arguments if word not in ("-AMPL", "-s")]
    if words[:1] in (["-h"], ["--help"], ["-?"]):
        print(_USAGE)
        return 0
    if not words or words[0].startswith("-"):
        print(_USAGE, file=sys.stderr)
        return _BAD_INPUT
    try:
        _solve(words[0].removesuffix(".nl"), _options(words[1:]))
    except (AlmError, OSError) as error:
        print(f"alm: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0


def _options(arguments: list[str]) -> dict[str, Any]:
    """Those of the environment, and over them the arguments."""
    stored = os.environ.get("alm_options", "")  # noqa: SIM112 (AMPL's spelling)
    # Pyomo gives each option both ways, and only the argument keeps a name with blanks whole.
    # In the environment it shortens "subsolver" to "solver", which is an option of HiGHS.
    if stored.replace('"', "") in (
        text := " ".join(arguments),
        text.replace("subsolver=", "solver="),
    ):
        stored = ""
    if all("=" in argument.strip("=") for argument in arguments):
        pairs = [(name, value) for name, _, value in (a.partition("=") for a in arguments)]
    else:
        pairs = _pairs(" ".join(arguments))
    given = [*_pairs(stored), *pairs]
    return overlaid(*({name: None if value == "None" else value} for name, value in given))


def _pairs(text: str) -> list[tuple[str, str]]:
    text, at, pairs = text.strip(), 0, []
    while at < len(text):
        if not (match := _OPTION.match(text, at)):
            raise OptionError(f"options are written name=value, not {text[at:]!r}")
        name, value = match.groups()
        pairs.append((name, value[1:-1] if value[0] in "'\"" else value))
        at = match.end()
    return pairs


def _solve(stub: str, given: dict[str, Any]) -> None:
    answer = Path(f"{stub}.sol")
    answer.unlink(missing_ok=True)  # or a failed run would seem to have the last one's answer
    switches = [truth(given.pop(name, True)) for name in ("output_flag", "log_to_console")]
    relaxes, log_file = truth(given.pop("solve_relaxation", False)), given.pop("log_file", None)
    options = Options.merge({"warmstart": True}, given, {"method": "alm"} if relaxes else {})
    check_for_solution_file(options)
    console = [sys.stdout] if all(switches) else []
    with opened(console, log_file) as streams, running(options, streams) as run:
        reader = NlReader(stub)
        try:
            source, marks, start = reader.read(run.clock, relaxes)
        except OutOfTime:
            result = Result(run.sum_up(run.out_of_time()))
        else:
            first = start if options.warmstart else None
            result = solve_source(run, source, marks, lambda _, values: values, first)
    write_sol(answer, reader.header, result.report, result.x, result.duals)
    if not console:
        print(summary(result.report))
