"""The `pyomo-alm` command, for models in LP and MPS files."""

from __future__ import annotations

import argparse
import json
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .compiling.ahead import build, compile_ahead, variants
from .compiling.decorators import KERNELS
from .compiling.watch import watching_compiles
from .direct import solve_source
from .display.decomposition import Decomposition
from .display.log import Log
from .display.streams import opened
from .errors import AlmError, FileError, OptionError
from .files.dec import read_dec, write_dec
from .files.model_file import read_model
from .model.linear import Source
from .report import Report
from .running.run import running
from .settings.options import Options, check_for_solution_file
from .settings.spellings import overlaid
from .structure.partition import Marks
from .structure.user_structure import user_structure
from .system.clock import Budget, Clock, OutOfTime
from .version import VERSION

# Exit codes.
_BAD_INPUT = 2  # as for argparse's errors
_INTERRUPTED = 130  # 128 + SIGINT
_JSON_FIELDS = "status", "objective", "bound", "gap", "found_by", "message", "time", "seconds"


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("pyomo-alm", description="Solve block-structured MILPs.")
    parser.add_argument("--version", action="version", version=f"%(prog)s {VERSION}")
    commands = parser.add_subparsers(required=True, metavar="solve|inspect|compile")
    solve = commands.add_parser("solve", help="solve a model")
    inspect = commands.add_parser("inspect", help="show a model's blocks and their oracles")
    ahead = commands.add_parser("compile", help="compile all kernels now, so that no solve waits")
    ahead.set_defaults(action=_compile, output=None)
    for command, action in ((solve, _solve), (inspect, _inspect)):
        command.set_defaults(action=action)
        command.add_argument("model", type=Path, help="an .lp or .mps file, gzipped or not")
        command.add_argument("--dec", type=Path, help="its blocks; without this they are detected")
    solve.add_argument("--time-limit", type=float, metavar="S")
    solve.add_argument("--output", type=Path, metavar="FILE", help="write the solution here")
    solve.add_argument("--json", action="store_true", help="print one JSON object and no log")
    solve.add_argument("--option", action="append", default=[], metavar="NAME=VALUE")
    inspect.add_argument("--plot", type=Path, metavar="FILE", help="draw the reordered matrix")
    inspect.add_argument("--output", "--write-dec", type=Path, metavar="FILE", help="write a .dec")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(arguments)
    try:
        for path in (args.output, getattr(args, "plot", None)):
            if path and (path.is_dir() or not path.parent.is_dir()):
                raise FileError(f"{path}: no file can be written there")
        args.action(args)
    except (AlmError, OSError, ImportError) as error:
        print(f"pyomo-alm: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt:
        return _INTERRUPTED
    return 0


def _read(args: argparse.Namespace, budget: Budget) -> tuple[Source, Marks]:
    source = read_model(args.model, budget)
    if args.dec is None:
        return source, Marks.none(source.model)
    rows, variables = ([name] for name in source.rows), ([name] for name in source.variables)
    return source, read_dec(args.dec, source.model, rows, variables, budget)


def _solve(args: argparse.Namespace) -> None:
    for option in args.option:
        if "=" not in option:
            raise OptionError(f"--option takes NAME=VALUE, not {option!r}")
    given = overlaid(dict(option.split("=", 1) for option in args.option))
    log_file, console = given.pop("log_file", None), [] if args.json else [sys.stdout]
    options = Options.merge(given, {"time_limit": args.time_limit})
    check_for_solution_file(options)
    with opened(console, log_file) as streams, running(options, streams) as run:
        try:
            source, marks = _read(args, run.clock)
        except OutOfTime:
            report = run.sum_up(run.out_of_time())
        else:
            report = solve_source(run, source, marks, _by_name).report
    if args.output and report.solution is not None:
        _write_solution(args.output, report)
    if args.json:
        print(json.dumps({name: getattr(report, name) for name in _JSON_FIELDS}))


def _compile(_: argparse.Namespace) -> None:
    wanted, clock = [variant for kernel in KERNELS for variant in variants(kernel)], Budget()
    missing = [variant for variant in wanted if not variant.stored]
    if not all(variant.folder for variant in missing):
        raise FileError("no folder for compiled kernels is writable; set NUMBA_CACHE_DIR to one")
    if missing:
        print(f"Compiling {len(missing)} of {len(wanted)} kernels.", flush=True)
    with watching_compiles(Clock(), lambda: None) as watch:
        compile_ahead(missing, Options().worker_count, watch)
    for variant in missing:
        if not variant.stored:  # a helping process has failed
            build(*variant)
        if not variant.stored:
            raise FileError(f"{variant.folder}: a compiled kernel could not be written there")
    print(f"All {len(wanted)} kernels are compiled ({clock.elapsed():.0f} s).")


def _by_name(names: Sequence[Any], values: Any) -> dict[str, float]:
    return dict(zip(names, values.tolist(), strict=True))


def _write_solution(path: Path, report: Report) -> None:
    """MIPLIB's solution format: the objective, then a name and a value a line."""
    pairs = [("=obj=", report.objective), *report.solution.items()]
    path.write_text("".join(f"{name} {value:.17g}\n" for name, value in pairs), encoding="utf-8")


def _inspect(args: argparse.Namespace) -> None:
    source, marks = _read(args, Budget())
    shown = user_structure(source, marks, Options())
    Log([sys.stdout], None).note(str(decomposition := Decomposition(shown)))
    if args.plot:
        try:
            decomposition.plot(args.plot)
        except ValueError as error:  # matplotlib does not know the ending
            raise FileError(f"{args.plot}: {error}") from None
    if args.output:
        write_dec(args.output, shown.as_written()[1], [[name] for name in source.rows])
