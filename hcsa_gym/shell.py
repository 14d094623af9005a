"""Commands are quoted here so that a user can paste them into a shell."""

import os
import re
import shlex
import sys
from collections.abc import Iterable


def shell_word(word: str) -> str:
    """Quote a word, in double quotes if those do, since cmd.exe takes single ones for part of the word."""
    is_windows = os.name == "nt" or sys.platform == "win32"
    if re.fullmatch(r"[\w@+=:,./\\-]+" if is_windows else r"[\w@+=:,./-]+", word):
        return word
    if not re.search(r'[$`"!]|\\\\|\\$', word):
        return f'"{word}"'
    if not is_windows:
        return shlex.quote(word)
    # Windows programs read backslashes as escapes only before a quote.
    escaped = re.sub(r'(\\*)"', r'\1\1\\"', word)
    return '"' + re.sub(r"(\\+)$", r"\1\1", escaped) + '"'


def shell_command(words: Iterable[object]) -> str:
    """Join words into one command, with each quoted if need be."""
    return " ".join(shell_word(str(word)) for word in words)
