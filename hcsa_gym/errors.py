"""Errors that the command line reports without a traceback, beside ValueError and OSError."""

import contextlib
import os
import warnings
from collections.abc import Iterator

from agents.common import MissingExtraError as MissingExtraError
from agents.common import clipped

_MOST_WARNINGS = 20  # hcsa-gym inspect shows them all


class AgentError(RuntimeError):
    """An agent raised or chose a bad arm. From ``compare``, ``results`` holds the other agents' results."""

    results: object = None


class UnfitColumnError(ValueError):
    """A column cannot be a feature. The setting that drops it goes between ``before`` and ``after``."""

    index: int
    before: str
    after: str


class TableWarning(UserWarning):
    """Something about a table was guessed, or left out on request."""


class EstimateWarning(UserWarning):
    """A policy's estimate is doubtful, as the column ``warning`` of its rows says too."""


class Note(str):
    """A note whose words vary with the rows. Notes that are about the same thing share a ``topic``."""

    topic: str


def topic_of(note: str) -> str:
    """Return what a note is about, which for a plain text is that text."""
    return note.topic if isinstance(note, Note) else note


@contextlib.contextmanager
def naming(source: object) -> Iterator[None]:
    """Put the name of a table before the message of any ValueError within."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{source}: {clipped(str(error), 700)}") from error


def warn_of_notes(notes: list[str], source: object) -> None:
    """Warn of what was guessed or left out, with the source's name if it has one."""
    lead = f"{source}: " if isinstance(source, str | os.PathLike) else ""
    for note in notes[:_MOST_WARNINGS]:
        warnings.warn(lead + note, TableWarning, stacklevel=3)


@contextlib.contextmanager
def each_warning_once() -> Iterator[None]:
    """Hold back the warnings of a step that repeats itself, and give each different one at its end."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    finally:
        for warning in {str(warning.message): warning for warning in caught}.values():
            warnings.warn_explicit(warning.message, warning.category, warning.filename, warning.lineno)
