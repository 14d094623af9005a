"""The ``hcsa-gym`` command."""

import gc
import io
import sys
import warnings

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
    except (ValueError, AgentError, MissingExtraError) as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        sys.exit(f"Error: {where}{error.strerror or error}.")
    except MemoryError:
        sys.exit("Error: out of memory. Use a smaller problem, or fewer jobs.")
    finally:
        gc.freeze()  # spares a last collection of everything
