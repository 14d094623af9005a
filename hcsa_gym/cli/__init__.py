"""This package is the ``hcsa-gym`` command."""

import gc
import io
import sys
import warnings

from agents.common import clipped
from hcsa_gym.cli.commands import app
from hcsa_gym.errors import AgentError, MissingExtraError

__all__ = ["app", "main"]


def main() -> None:
    """Report a user's mistake in one message, with no traceback."""
    warnings.formatwarning = lambda message, *_, **__: f"Warning: {message}\n"
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal may lack a user's letters
    gc.set_threshold(100_000)  # importing makes many objects and no garbage
    try:
        app(prog_name="hcsa-gym")
    except (ValueError, AgentError, MissingExtraError, OSError, MemoryError) as error:
        if "--traceback" in sys.argv:
            raise
        sys.exit(f"Error: {_message(error)}")
    finally:
        gc.freeze()  # spares a last collection of everything


def _message(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory. Use a smaller problem, or fewer jobs."
    if isinstance(error, OSError):
        where = f"{clipped(str(error.filename), 300)}: " if error.filename else ""
        return f"{where}{error.strerror or error}."
    if isinstance(error, AgentError):
        return f"{error}\nAdd --traceback to see every call."
    return clipped(str(error), 1000)
