"""Weka's ARFF, dense or sparse, through liac-arff."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd

from agents.common import require_extra
from hcsa_gym.tables.cells import Cells, skipped_lines
from hcsa_gym.tables.formats.packing import reading
from hcsa_gym.tables.options import ReadingOptions, refuse_size

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_BEFORE_COMMENT = re.compile(rf"(?:{_QUOTED}|[^%])*+")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
_FAULTS = {
    "BadDataFormat": "does not have one value for each attribute",
    "BadNominalValue": "has a value that its attribute does not list",
    "BadNumericalValue": "has text where its attribute is numeric",
}


def is_arff(start: str) -> bool:
    """Whether the first line that is no comment names a relation."""
    return bool(re.match(r"(?:[ \t]*+(?:%[^\n]*+)?\n)*+[ \t]*@relation", start, re.IGNORECASE))


def read_arff(text: str, options: ReadingOptions) -> Cells:
    """Nominal attributes become categories, whatever their values look like."""
    require_extra("data", "Reading ARFF", "arff")
    import arff

    lines = [line.strip() for line in text.split("\n")]
    end = next((place for place, line in enumerate(lines, 1) if line.lower().startswith("@data")), None)
    if end is None:
        raise ValueError("it starts like an ARFF file, but has no line @data. Add one above the rows.")
    header = [_declaration(_without_comment(line)) for line in lines[:end]]
    with reading("ARFF"):
        attributes = arff.load(header)["attributes"]
    numbers = [place for place, line in enumerate(lines, 1) if place > end and line and line[0] != "%"]
    refuse_size(len(numbers), len(attributes))

    rows: dict[int, Any] = {}
    faults: dict[int, str] = {}
    waiting, current = iter(numbers), 0

    def rest() -> Iterator[str]:
        nonlocal current
        yield from header
        for current in waiting:
            line = lines[current - 1]
            line = _without_comment(line) if " %" in line or "\t%" in line else line
            yield line if "," in line else re.sub(r" *\t\s*", ",", line)  # Weka takes tabs too

    # The library stops at a bad row, so it is started again on those after it.
    while len(rows) + len(faults) < len(numbers):
        try:
            for row in arff.load(rest(), return_type=arff.DENSE_GEN)["data"]:
                rows[current] = row
        except (arff.ArffException, ValueError) as error:
            faults[current] = _FAULTS.get(type(error).__name__, "cannot be read as a row of ARFF")
    notes = skipped_lines(faults, options)
    nominal = {name: "category" for name, kind in attributes if isinstance(kind, list)}
    frame = pd.DataFrame(list(rows.values()), columns=[name for name, _ in attributes]).astype(nominal)
    return Cells.of_lines(frame, "ARFF", list(rows), notes)


def _without_comment(line: str) -> str:
    match = _BEFORE_COMMENT.match(line)
    return match[0].strip() if match else line


def _declaration(line: str) -> str:
    """The library cuts the fractions off "integer" values, and knows no ranges, dates or tabs."""
    if line.lower().startswith("@relation"):
        return "@relation table"
    if not (match := _ATTRIBUTE.fullmatch(line)):
        return line
    name, kind = match.groups()
    if re.match(r"(integer|real|numeric)\b", kind, re.IGNORECASE):
        kind = "real"
    elif re.match(r"date\b", kind, re.IGNORECASE):
        kind = "string"
    return f"@attribute {name} {kind}"
