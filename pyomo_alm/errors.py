"""The errors that the package raises on purpose."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .report import Report


class AlmError(Exception):
    """Base of our errors. If a search was under way, `report` holds its best solution."""

    report: Report | None = None


class ModelError(AlmError, ValueError):
    """The model is not a linear program with finite data."""


class MarkError(AlmError, ValueError):
    """A mark is misplaced or contradicts another."""


class OptionError(AlmError, ValueError):
    """An option has an unknown name or an unusable value."""


class FileError(AlmError, ValueError):
    """A model file or a .dec file cannot be read or written."""


class OracleError(AlmError):
    """A user's oracle raised, or gave an answer that cannot be right."""


class CallbackError(AlmError):
    """The user's callback raised."""
