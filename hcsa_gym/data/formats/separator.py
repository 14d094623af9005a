"""Which separator and which quotes a text uses: those under which its cells make sense."""

import itertools
import re
from collections import Counter
from typing import NamedTuple

from agents.common import brief, clipped
from hcsa_gym.data.spelling import is_number

SEPARATORS = {"tab": "\t", "semicolon": ";", "pipe": "|", "comma": ",", "space": " ", "::": "::"}

_MARKS = ",;|"
_EDGE = rf"[^\s{_MARKS}:]"  # what cannot stand beside a quoted cell
_MASK = "\0"  # stands for a quoted cell, which may hold anything
_UNIT_SEPARATOR = "\x1f"
_SAMPLE_LINES = 200


def named_separator(given: str) -> str:
    """Return the text that ``sep=`` means."""
    separator = (SEPARATORS | {"\\t": "\t", "\\s+": " ", "whitespace": " "}).get(given, given)
    is_character = len(separator) == 1 and separator.isascii() and separator not in '"\n\r'
    if not (is_character or re.fullmatch(r"[:;,|~^#@!$%&*]{2,4}", separator)):
        raise ValueError(
            f"sep must be one ASCII character, a few signs such as ||, or one of {', '.join(SEPARATORS)}; "
            f"got {brief(given)}."
        )
    return separator


def with_short_separator(text: str, separator: str, quote: str) -> tuple[str, str]:
    """Return the text with a separator of one character, as the parsers need, and that character."""
    if len(separator) == 1:
        return text, separator
    mark = re.escape(separator)
    quoted_cell = rf"(?:^|(?<={mark})) *{quote}[^{quote}]*+(?:{quote * 2}[^{quote}]*+)*+{quote}"
    parts = re.split(f"({quoted_cell})", text.replace(_UNIT_SEPARATOR, " "), flags=re.MULTILINE)
    parts[::2] = [part.replace(separator, _UNIT_SEPARATOR) for part in parts[::2]]
    return "".join(parts), _UNIT_SEPARATOR


def find_quote(start: str) -> str:
    """Return the single quote if cells are wrapped in it and none merely starts with one; else the double."""
    if "'" not in start:
        return '"'
    start = start.rpartition("\n")[0] or start  # the last line may be cut
    single, double = (_masked(start, quote) for quote in "'\"")
    is_whole_cell = re.search(rf"(?m)(^|[{_MARKS}\t]) *{_MASK}|{_MASK} *$", single)
    is_left_open = re.search(rf"(?m)(^|[{_MARKS}\t]) *'", single)
    return "'" if is_whole_cell and not is_left_open and _MASK not in double else '"'


def with_doubled_quotes(text: str, quote: str) -> str:
    """Return the text with its quotes doubled within cells, if it plainly escapes them by a backslash."""
    if f"\\{quote}" not in text:
        return text
    cell = re.compile(rf"(?<!{_EDGE}){quote}((?:[^{quote}\\]|\\.)*+){quote}(?!{_EDGE})", re.DOTALL)
    sample = "\n".join([line for line in text.split("\n") if f"\\{quote}" in line][:_SAMPLE_LINES])
    if cell.sub(_MASK, sample).count(quote) >= _masked(sample, quote).count(quote):
        return text
    plain = {f"\\{quote}": quote * 2, "\\\\": "\\"}

    def unescaped(match: re.Match[str]) -> str:
        return re.sub(r"\\.", lambda pair: plain.get(pair[0], pair[0]), match[0])

    return cell.sub(unescaped, text)


def find_separator(start: str, quote: str) -> str:
    """Return the separator of the best reading of the first lines. Two that are equally good are refused."""
    lines = [line for line in _masked(start, quote).split("\n") if line.strip(_MARKS + " \t")]
    lines = ([line for line in lines if not line.startswith("#")] or lines)[:_SAMPLE_LINES]
    readings = [reading for name in SEPARATORS if (reading := _read(lines, name))]
    if not readings:
        return ","
    most = max(len(reading.rows) for reading in readings)
    readings = [reading for reading in readings if len(reading.rows) >= most / 2]
    # Each test keeps the readings that pass it, if any does.
    readings = [r for r in readings if r.cut_badly < 0.3] or readings
    readings = [r for r in readings if r.strays < 0.1 and len(r.rows) >= 0.7 * most] or readings
    readings = [r for r in readings if r.fits_first_line] or readings
    fewest = min(reading.strays for reading in readings)
    readings = [r for r in readings if r.strays < max(3 * fewest, 0.1)]
    best, *others = sorted(readings, key=lambda reading: -len(reading.rows))
    for other in others:
        if len(other.rows) == len(best.rows) and not _yields(other, best):
            first, second = (clipped(" / ".join(r.rows[-1]).replace(_MASK, '"..."')) for r in (best, other))
            raise ValueError(
                f"its rows make sense split at each {best.name} ({first}) and at each {other.name} "
                f"({second}). Give sep={best.name} or sep={other.name}."
            )
    return SEPARATORS[best.name]


class _Reading(NamedTuple):
    name: str
    rows: list[list[str]]  # those of the usual width
    fits_first_line: bool
    cut_badly: float  # the share of them with a cell that no one would write
    strays: float  # other separators left inside a row's cells, on average


def _read(lines: list[str], name: str) -> _Reading | None:
    separator = None if name == "space" else SEPARATORS[name]
    split = [[cell.strip() for cell in line.split(separator)] for line in lines]
    widths = Counter(len(row) for row in split if len(row) > 1)
    if not widths or (name == "::" and widths.total() < 0.9 * len(lines)):  # cells may hold it, as in C++
        return None
    width = max(widths, key=lambda width: (widths[width], width))
    rows = [row for row in split if len(row) == width]
    cut_badly = sum(any(map(_is_cut_badly, row)) for row in rows)
    strays = sum(_strays(cell) for row in rows for cell in row)
    return _Reading(name, rows, len(split[0]) == width, cut_badly / len(rows), strays / len(rows))


def _is_cut_badly(cell: str) -> bool:
    """Return whether it is like ",5" or "5,", has a tab in it, or is a quoted cell joined to another."""
    return cell != cell.strip(_MARKS) or "\t" in cell or (_MASK in cell and cell != _MASK)


def _strays(cell: str) -> int:
    marks = sum(map(cell.count, _MARKS))
    if (not marks and " " not in cell) or is_number(cell):
        return 0
    are_numbers = [is_number(word) for word in cell.split()[:50]]
    are_side_by_side = any(map(all, itertools.pairwise(are_numbers)))
    return marks + (len(are_numbers) > 1 and (are_side_by_side or (are_numbers[0] and are_numbers[-1])))


def _yields(other: _Reading, best: _Reading) -> bool:
    """Tabs are also spaces. They differ for real only where two in a row could be a gap or alignment."""
    has_gaps = any("\t\t" in "\t".join(row).strip("\t") for row in best.rows)
    return (best.name, other.name) == ("tab", "space") and not has_gaps


def _masked(text: str, quote: str) -> str:
    inside = rf"[^{quote}]*+(?:{quote * 2}[^{quote}]*+)*+"
    return re.sub(rf"(?<!{_EDGE}){quote}{inside}{quote}(?!{_EDGE})", _MASK, text)
