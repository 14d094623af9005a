"""Errors that the command line reports without a traceback, beside ValueError and OSError."""

import importlib.util
from typing import Any


class AgentError(RuntimeError):
    """An agent raised or chose a bad arm. From ``compare``, ``results`` holds the other agents' results."""

    results: Any = None


class MissingExtraError(ImportError):
    pass


class TableWarning(UserWarning):
    """Something about a table was guessed, or left out on request."""


def require_extra(extra: str, purpose: str, *modules: str) -> None:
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
