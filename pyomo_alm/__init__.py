"""A Pyomo solver for integer programs made of easy blocks and linking rows.

Importing the package registers it as "alm". The names below are its whole public interface.
"""

from .direct import solve
from .errors import (
    AlmError,
    CallbackError,
    FileError,
    MarkError,
    ModelError,
    OptionError,
    OracleError,
)
from .oracles.custom import Answer, Query
from .plugin.dec_files import read_dec, write_dec
from .plugin.marks import mark_blocks, mark_linking, set_oracle
from .plugin.register import register as _register
from .plugin.solving import decompose
from .problem import ArrayBlock, Column, Problem
from .report import Report
from .version import VERSION as __version__

__all__ = [
    "AlmError",
    "Answer",
    "ArrayBlock",
    "CallbackError",
    "Column",
    "FileError",
    "MarkError",
    "ModelError",
    "OptionError",
    "OracleError",
    "Problem",
    "Query",
    "Report",
    "__version__",
    "decompose",
    "mark_blocks",
    "mark_linking",
    "read_dec",
    "set_oracle",
    "solve",
    "write_dec",
]

_register()
