"""How to run one of the package's scripts in a process of its own."""

import sys
from pathlib import Path


def command_for(script: Path) -> list[str]:
    """In a frozen program, or one that embeds Python, `sys.executable` is that program itself."""
    is_python = (
        Path(sys.executable or "").name.lower().startswith(("python", "pypy", "platform-python"))
    )
    if getattr(sys, "frozen", False) or not is_python or not script.is_file():
        raise OSError("there is no interpreter to start")
    return [sys.executable, str(script)]
