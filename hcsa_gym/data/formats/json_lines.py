"""JSON Lines, and a JSON list of rows. pandas' own reader would name no line, and guess at dates."""

import csv
import io
import json
import re
from typing import Any

from hcsa_gym.data.cells import Cells, frame_of_records, skipped_lines
from hcsa_gym.data.formats.text import read_delimited
from hcsa_gym.data.options import ReadingOptions


def is_json(start: str) -> bool:
    """Return whether it opens a list of rows, or most of its first lines are rows."""
    lines = [line for line in start.split("\n")[:20] if line.strip()]
    rows = sum(isinstance(_parsed(line), dict | list) for line in lines)
    return bool(re.match(r'\s*(\{\s*"|\[\s*[\[{])', start)) or 2 * rows > len(lines)


def read_json(text: str, options: ReadingOptions) -> Cells:
    """An object's keys name the columns, and a nested one gives ``outer.inner``."""
    whole = _parsed(text) if re.match(r"\s*\[\s*[\[{]", text[:1000]) else None
    if whole:
        rows = dict(enumerate(whole, 1))
    else:
        rows = {number: _parsed(line) for number, line in enumerate(text.split("\n"), 1) if line.strip()}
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
        cells = read_delimited(_as_csv(rows), options, unit)
        cells.facts = {"Format": name} | cells.facts
        cells.notes[:0] = notes
        return cells
    _refuse_decision_service(next(iter(rows.values())), options)
    cells = Cells.of_lines(frame_of_records(list(rows.values())), name, list(rows), notes)
    cells.unit = unit
    return cells


def _parsed(text: str) -> Any:
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        return None


def _refuse_decision_service(row: dict[str, object], options: ReadingOptions) -> None:
    """Someone who drops its lists knows what it is, and can use the rest as a table."""
    if {"_label_cost", "_label_probability", "a", "p"} <= row.keys() and options.drop is None:
        raise ValueError(
            "it is a log in Vowpal Wabbit's dsjson format, which is not supported. Convert it to a table "
            "with a row for each event: its features, the arm shown (_label_Action), the reward (minus "
            "_label_cost) and the propensity (_label_probability)."
        )


def _as_csv(rows: dict[int, list[object]]) -> str:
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
