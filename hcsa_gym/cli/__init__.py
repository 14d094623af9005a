"""The ``hcsa-gym`` command."""

import sys

from hcsa_gym.cli.commands import app
from hcsa_gym.errors import AgentError, MissingExtraError

__all__ = ["app", "main"]


def main() -> None:
    """Report a user's mistake in one message, with no traceback."""
    try:
        app(prog_name="hcsa-gym")
    except (ValueError, AgentError, MissingExtraError) as error:
        sys.exit(f"Error: {error}")
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        sys.exit(f"Error: {where}{error.strerror or error}.")
    except MemoryError:
        sys.exit("Error: out of memory. Use a smaller problem, or fewer jobs.")
