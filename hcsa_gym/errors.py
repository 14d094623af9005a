"""Errors that the command line reports without a traceback, beside ValueError and OSError."""

import importlib.util
from typing import Any


class AgentError(RuntimeError):
    """An agent raised or chose a bad arm. From ``compare``, ``results`` holds the other agents' results."""

    results: Any = None


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


class TableWarning(UserWarning):
    """Something about a table was guessed, or left out on request."""


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Say which extra to install, unless all the modules can be imported."""
    for module in modules:
        try:
            found = importlib.util.find_spec(module) is not None
        except ImportError:
            found = False
        if not found:
            raise MissingExtraError(
                f"{purpose} needs {module}. Install it with: pip install 'hcsa-gym[{extra}]' "
                f"(in a clone: pip install '.[{extra}]')"
            )


def describe(error: BaseException) -> str:
    """The error, and the line that raised it."""
    frame = error.__traceback__
    while frame and frame.tb_next:
        frame = frame.tb_next
    where = f" ({frame.tb_frame.f_code.co_filename}, line {frame.tb_lineno})" if frame else ""
    if frame and frame.tb_frame.f_globals.get("__name__", "").startswith("hcsa_gym."):
        where = ""  # a line of ours would only mislead
    return f"{type(error).__name__}: {error}{where}"
