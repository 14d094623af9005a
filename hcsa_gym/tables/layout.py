"""Where the table is in a text: its separator, its title and its header."""

import csv
import re
from collections import Counter
from collections.abc import Sequence

from hcsa_gym.tables.numbers import NO_NUMBER, is_number

Row = list[str]

SEPARATORS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " "}


def named_separator(given: str) -> str:
    separator = (SEPARATORS | {"\\t": "\t", "\\s+": " ", "whitespace": " "}).get(given, given)
    if len(separator) != 1 or not separator.isascii() or separator in '"\n\r':
        raise ValueError(f"sep must be one ASCII character or one of {', '.join(SEPARATORS)}; got {given!r}.")
    return separator


def find_separator(lines: Sequence[str]) -> str:
    """The one that gives most rows the same width. A comma yields in a tie, since numbers can hold it."""
    shares = {separator: _regularity(lines, separator) for separator in SEPARATORS.values()}
    spaced = shares.pop(" ")
    with_commas = [word for line in lines[len(lines) // 2 :] for word in line.split() if "," in word]
    if spaced > 0.5 and all(is_number(word) for word in with_commas):
        shares[","] = 0
    best = max(shares, key=shares.__getitem__)
    return " " if shares[best] < min(spaced, 0.5) else best


def _regularity(lines: Sequence[str], separator: str) -> float:
    try:
        rows = csv.reader(
            map(str.strip, lines) if separator == " " else lines, delimiter=separator, skipinitialspace=True
        )
        widths = [len(row) for row in rows if "".join(row).strip()]
    except csv.Error:
        return 0
    return max(Counter(width for width in widths if width > 1).values(), default=0) / max(len(widths), 1)


def count_title_rows(rows: Sequence[Row], width: int, names: Sequence[str]) -> int:
    """Rows at the top that hold one piece of text, or that are short and stand above a header."""

    def filled(row: Row) -> list[str]:
        return [cell for cell in row if cell]

    def is_caption(row: Row) -> bool:
        return (len(filled(row)) == 1 and bool(row[0] or width > 2)) or (
            row[0].startswith("#") and len(row) != width
        )

    short = next(
        (i for i, row in enumerate(rows) if len(row) >= width >= len(filled(row)) > max(1, width / 2)), 0
    )
    if short and has_header([row for row in rows[short:] if len(row) >= width], names):
        return short
    captions = next((i for i, row in enumerate(rows) if not is_caption(row) or is_number(row[0])), 0)
    return captions if width > 1 else 0


def has_header(rows: Sequence[Row], names: Sequence[str]) -> bool | None:
    """Whether the first row names the columns; None if the rows do not tell. ``names`` are the user's."""
    first, body = rows[0], rows[1:]
    votes = Counter(_vote(cell, [row[i] for row in body if i < len(row)]) for i, cell in enumerate(first))
    if any(name in first and not re.fullmatch(r"-?\d+", name) for name in names):
        return None if votes["number"] and not votes["text over numbers"] + votes["new"] else True
    if _counts_up(first, body):
        return None
    for_header, for_data = votes["text over numbers"] + votes["new"], votes["number"] + votes["repeats"]
    if (votes["text over numbers"] and for_header > for_data) or (for_header and not for_data):
        return True
    if for_data and not votes["text over numbers"] and votes["repeats"] >= 3 * votes["new"]:
        return False
    return None


def _counts_up(first: Row, body: Sequence[Row]) -> bool:
    """As the names do that pandas and R give to the columns of an array."""
    cells = first if first[0] else first[1:]
    counts = any(cells == [str(start + i) for i in range(len(cells))] for start in (0, 1))
    return counts and (len(first) > 2 or not all(row[0].isdecimal() for row in body))


def _vote(cell: str, below: Sequence[str]) -> str:
    present = [text for text in below if text.lower() not in NO_NUMBER]
    if cell.lower() in NO_NUMBER or not present:
        return "silent"
    if sum(map(is_number, present[:100])) > 0.5 * len(present[:100]):
        return "number" if is_number(cell) else "text over numbers"
    if cell in present:
        return "repeats"
    return "new" if len(set(present)) < len(present) else "silent"
