"""Where the table is in a text: its title and its header."""

import re
from collections import Counter
from collections.abc import Sequence

from hcsa_gym.data.spelling import NO_NUMBER, is_number

Row = list[str]


def count_title_rows(rows: Sequence[Row], width: int, names: Sequence[str]) -> int:
    """Count the rows at the top that hold one piece of text, or that are short and stand above a header."""

    def filled(row: Row) -> list[str]:
        return [cell for cell in row if cell]

    def is_caption(row: Row) -> bool:
        is_a_title = len(filled(row)) == 1 and bool(row[0] or width > 2)
        return is_a_title or (row[0].startswith("#") and len(row) != width)

    is_full = [len(row) >= width >= len(filled(row)) > max(1, width / 2) for row in rows]
    short = is_full.index(True) if any(is_full) else 0
    if short and has_header([row for row in rows[short:] if len(row) >= width], names):
        return short
    captions = next((i for i, row in enumerate(rows) if not is_caption(row) or is_number(row[0])), 0)
    return captions if width > 1 else 0


def lacks_name_of_first_column(rows: Sequence[Row], width: int) -> bool:
    """Return whether each row starts with its own name or number and the header does not, as R writes."""
    first, body = rows[0], rows[1:]
    if len(first) != width - 1 or width < 3 or not all(first) or any(len(row) != width for row in body):
        return False
    names = [row[0] for row in body]
    are_counted = names == [str(number) for number in range(1, len(names) + 1)]
    are_named = len(set(names)) == len(names) and not any(map(is_number, names))
    is_header = has_header([first, *(row[1:] for row in body)], ())
    return (are_counted or are_named) and bool(is_header) and not has_header(body, ())


def has_header(rows: Sequence[Row], names: Sequence[str]) -> bool | None:
    """Return whether the first row names the columns, or None if unclear. ``names`` are the user's."""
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
    """Return whether a row counts up, as the names do that pandas and R give to an array's columns."""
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
