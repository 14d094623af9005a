"""Pieces of error messages. None grows with the input that it quotes."""

import difflib
import functools
import itertools
import logging
import reprlib
from collections.abc import Iterable

_REPR = reprlib.Repr()
_REPR.maxlevel, _REPR.maxstring, _REPR.maxother = 3, 70, 70

COMPILING = logging.getLogger("hcsa_gym.compiling")


def clipped(text: str, length: int = 80) -> str:
    """Return the text without its middle, if it is too long. The end of a message holds its fix."""
    half = (length - 3) // 2
    return text if len(text) <= length else f"{text[:half]}...{text[-half:]}"


def brief(value: object) -> str:
    """Return a short ``repr`` on one line."""
    try:
        return clipped(_REPR.repr(value).replace("\n", " "))
    except ValueError:  # Python refuses to print an integer of thousands of digits
        return "a huge number"


def some(names: Iterable[object]) -> str:
    """Return the first few names, with commas between them."""
    first = [clipped(str(name), 60) for name in itertools.islice(names, 41)]
    shown = [name for index, name in enumerate(first[:40]) if sum(map(len, first[:index])) < 320]
    return ", ".join(shown if shown == first else [*shown, "..."])


def counted(count: int, noun: str) -> str:
    """Return a count with its noun, such as "1 seed" or "1,000 seeds"."""
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def unknown(what: str, name: object, known: Iterable[object]) -> str:
    """Return a message for a name that does not exist, with the nearest one that does."""
    names = [str(candidate) for candidate in known]
    folded = {candidate.lower()[:200]: candidate for candidate in names}
    wanted = name if isinstance(name, str) else brief(name)
    nearest = difflib.get_close_matches(wanted.lower()[:200], folded, n=1, cutoff=0.5)
    hint = f" Did you mean {brief(folded[nearest[0]])}?" if nearest else ""
    choices = f"Choose from: {some(names)}." if names else "There are none."
    return f"Unknown {what} {brief(name)}.{hint} {choices}"


@functools.cache
def announce_compiling() -> None:
    """Say so once in a process. Unless the user has set up logging, the line goes to standard error."""
    COMPILING.warning(
        "hcsa-gym is compiling its kernels, which takes some seconds. Later runs will reuse them."
    )
