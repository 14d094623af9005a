"""Weka's ARFF, dense or sparse, through liac-arff."""

import re
from collections.abc import Iterator

import pandas as pd

from agents.common import require_extra
from hcsa_gym.data.cells import Cells, skipped_lines
from hcsa_gym.data.formats.packing import reading
from hcsa_gym.data.options import ReadingOptions, refuse_size

_QUOTED = r"""'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\""""
_BEFORE_COMMENT = re.compile(rf"(?:{_QUOTED}|[^%])*+")
_ATTRIBUTE = re.compile(rf"@attribute\s+({_QUOTED}|[^\s{{]+)\s*(.*)", re.IGNORECASE)
_WEIGHT = re.compile(r"(?<=\S)\s*,?\s*\{\s*[\d.eE+-]+\s*\}$")
_LONG_INTEGER = re.compile(r"(?<![\d.])\d{16}")
_FAULTS = {
    "BadDataFormat": "does not have one value for each attribute",
    "BadNominalValue": "has a value that its attribute does not list",
    "BadNumericalValue": "has text where its attribute is numeric",
}


def is_arff(start: str) -> bool:
    """Return whether the first line that is no comment names a relation."""
    return bool(re.match(r"(?:[ \t]*+(?:%[^\n]*+)?\n)*+[ \t]*@relation", start, re.IGNORECASE))


def read_arff(text: str, options: ReadingOptions) -> Cells:
    """Nominal and string attributes become categories, whatever their values look like."""
    require_extra("data", "Reading ARFF", "arff")
    import arff

    lines = [line.strip() for line in text.split("\n")]
    end = next((number for number, line in enumerate(lines, 1) if line.lower().startswith("@data")), None)
    if end is None:
        raise ValueError("it starts like an ARFF file, but has no line @data. Add one above the rows.")
    declared = [_without_comment(line) for line in lines[:end]]
    # The library reads a number as a float, so a file with long ids leaves its numbers to us.
    numeric = "string" if _LONG_INTEGER.search(text) else "real"
    header = [_declaration(line, numeric) for line in declared]
    with reading("ARFF"):
        attributes = arff.load(header)["attributes"]
    numbers = [number for number, line in enumerate(lines, 1) if number > end and line and line[0] != "%"]
    refuse_size(len(numbers), len(attributes))

    rows: dict[int, list[object]] = {}
    faults: dict[int, str] = {}
    waiting, current, weighted_rows = iter(numbers), 0, 0

    def rest() -> Iterator[str]:
        nonlocal current, weighted_rows
        yield from header
        for current in waiting:
            line = lines[current - 1]
            line = _without_comment(line) if " %" in line or "\t%" in line else line
            if line.endswith("}"):
                line, weights = _WEIGHT.subn("", line)
                weighted_rows += weights
            yield line if line.startswith("{") else _with_commas(line)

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
    if weighted_rows:
        notes.append(f"{weighted_rows:,} row(s) have a weight. Weights are not used: every row counts once.")
    cells = Cells.of_lines(frame, "ARFF", list(rows), notes)
    kinds = [match[2].lower() for match in map(_ATTRIBUTE.fullmatch, declared) if match]
    for index, kind in enumerate(kinds):
        if kind == "string":
            cells.keep_as_text(index, options)
    return cells


def _with_commas(values: str) -> str:
    """Weka also takes tabs or spaces between values, and the library only commas."""
    has_quotes = "'" in values or '"' in values
    if "," in (re.sub(_QUOTED, "", values) if has_quotes else values):
        return values
    value = rf"{_QUOTED}|[^\t ][^\t]*" if "\t" in values else rf"{_QUOTED}|\S+"
    return ",".join(re.findall(value, values))


def _without_comment(line: str) -> str:
    match = _BEFORE_COMMENT.match(line)
    return match[0].strip() if match else line


def _declaration(line: str, numeric: str) -> str:
    """The library cuts the fractions off "integer" values, and knows no ranges, dates or tabs."""
    if line.lower().startswith("@relation"):
        return "@relation table"
    if not (match := _ATTRIBUTE.fullmatch(line)):
        return line
    name, kind = match.groups()
    if re.match(r"(integer|real|numeric)\b", kind, re.IGNORECASE):
        kind = numeric
    elif re.match(r"date\b", kind, re.IGNORECASE):
        kind = "string"
    elif kind.startswith("{") and kind.endswith("}"):
        kind = "{" + _with_commas(kind[1:-1].strip()) + "}"
    return f"@attribute {name} {kind}"
