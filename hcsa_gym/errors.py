"""Errors that the command line reports without a traceback, beside ValueError and OSError."""

import os
import site
import sysconfig
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from agents.common import MissingExtraError as MissingExtraError
from agents.common import clipped

_NEVER_TO_BLAME = ("agents", "hcsa_gym", "gymnasium", "importlib", "numba", "numpy")
_MOST_WARNINGS = 20  # hcsa-gym inspect shows them all


class AgentError(RuntimeError):
    """An agent raised or chose a bad arm. From ``compare``, ``results`` holds the other agents' results."""

    results: Any = None


class TableWarning(UserWarning):
    """Something about a table was guessed, or left out on request."""


def warn_of_notes(notes: list[str], source: Any) -> None:
    """What was guessed or left out, with the source's name if it has one."""
    lead = f"{source}: " if isinstance(source, str | os.PathLike) else ""
    for note in notes[:_MOST_WARNINGS]:
        warnings.warn(lead + note, TableWarning, stacklevel=3)


class _Step(NamedTuple):
    package: str
    file: str
    line: int
    function: str


def _steps(error: BaseException) -> Iterator[_Step]:
    for frame, line in traceback.walk_tb(error.__traceback__):
        file, module = frame.f_code.co_filename, frame.f_globals
        if file == "<dynamic-code>":  # cloudpickle's name for code that it has sent to a worker
            file = module.get("__file__", file)
        yield _Step(module.get("__name__", "").partition(".")[0], file, line, frame.f_code.co_name)


def calls(error: BaseException) -> str:
    """The traceback as text, which can leave a worker."""
    frames = [(step.file, step.line, step.function, None) for step in _steps(error)]
    return "".join(traceback.format_list(frames) + traceback.format_exception_only(error))


def describe(error: BaseException) -> str:
    """The error, and the last line of the user's own code on the way to it."""
    outside = [step for step in _steps(error) if step.package not in _NEVER_TO_BLAME]
    own = [step for step in outside if is_users(Path(step.file)) and not step.file.endswith(".pyx")]
    # Their code may be an installed package. It is then the first that ours called.
    own = own or [step for step in outside if step.package == outside[0].package]
    where = f" ({own[-1].file}, line {own[-1].line})" if own else ""
    return f"{type(error).__name__}: {clipped(str(error), 400)}{where}"


def is_users(path: Path) -> bool:
    """Whether a file lies outside the standard library and the installed packages."""
    libraries = [sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()]
    return not str(path).startswith("<frozen") and not any(
        path.is_relative_to(folder) for folder in libraries
    )
