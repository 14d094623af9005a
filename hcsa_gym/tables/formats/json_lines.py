"""JSON Lines, and a JSON list of rows. pandas' own reader would name no line, and guess at dates."""

import csv
import io
import json
import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from hcsa_gym.tables.cells import Cells, skipped_lines
from hcsa_gym.tables.formats.text import read_text
from hcsa_gym.tables.options import ReadingOptions, refuse_size

_DEEPEST = 10


def is_json(start: str) -> bool:
    """Whether it opens a list of rows, or most of its first lines are rows."""
    lines = [line for line in start.split("\n")[:20] if line.strip()]
    rows = sum(isinstance(_parsed(line), dict | list) for line in lines)
    return bool(re.match(r'\s*(\{\s*"|\[\s*[\[{])', start)) or 2 * rows > len(lines)


def read_json(text: str, options: ReadingOptions) -> Cells:
    """An object's keys name the columns, and a nested one gives ``outer.inner``."""
    whole = _parsed(text) if re.match(r"\s*\[\s*[\[{]", text[:1000]) else None
    lines = [] if whole else text.split("\n")
    rows = (
        dict(enumerate(whole, 1))
        if whole
        else {n: _parsed(line) for n, line in enumerate(lines, 1) if line.strip()}
    )
    kind = next((type(row) for row in rows.values() if isinstance(row, dict | list)), None)
    bad = [number for number, row in rows.items() if type(row) is not kind]
    if 2 * len(bad) > len(rows) or (len(rows) < 2 and not options.expected.names) or (whole and bad):
        raise ValueError(
            "it starts like JSON, but is damaged, is nested too deep, or is not a list of rows. Write one "
            "object on each line, as to_json(orient='records', lines=True) does in pandas."
        )
    notes = skipped_lines(dict.fromkeys(bad, "is not a whole row of JSON"), options)
    for number in bad:
        del rows[number]
    unit, name = ("row", "JSON") if whole else ("line", "JSON Lines")
    if kind is list:
        cells = read_text(_as_csv(rows), options, separator=",", unit=unit)
        cells.facts = {"Format": name} | cells.facts
        cells.notes[:0] = notes
        return cells
    records = [dict(_flattened(row)) if dict in map(type, row.values()) else row for row in rows.values()]
    keys = list(dict.fromkeys(key for record in records for key in record))
    refuse_size(len(records), len(keys))
    lasts = {next(reversed(record), None) for record in records}
    keys.sort(key=lambda key: {key} == lasts)  # so that label=-1 is not a key that only later rows have
    cells = Cells.of_lines(pd.DataFrame(records, columns=keys), name, list(rows), notes)
    cells.unit = unit
    return cells


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _flattened(row: dict[str, Any], prefix: str = "", depth: int = 1) -> Iterator[tuple[str, Any]]:
    if depth > _DEEPEST:
        raise ValueError(f"its objects are nested more than {_DEEPEST} deep. Flatten them.")
    for key, value in row.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.", depth + 1)
        else:
            yield prefix + key, value


def _as_csv(rows: dict[int, list[Any]]) -> str:
    """Lists have no keys, so they go on as text, in which a header is looked for."""
    if any(isinstance(cell, list | dict) for row in rows.values() for cell in row):
        raise ValueError("its rows hold lists or objects. Give each value a cell of its own.")
    text = io.StringIO()
    cells = (
        [" ".join(c.split()) if isinstance(c, str) else c for c in rows.get(n, ())]
        for n in range(1, max(rows) + 1)
    )
    csv.writer(text, lineterminator="\n").writerows(cells)
    return text.getvalue()
