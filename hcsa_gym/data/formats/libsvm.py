"""LIBSVM's ``label index:value ...`` lines, through scikit-learn."""

import io
import re

import numpy as np
import pandas as pd

from agents.common import require_extra
from hcsa_gym.data.cells import Cells, skipped_lines
from hcsa_gym.data.formats.packing import reading
from hcsa_gym.data.options import ReadingOptions, refuse_size

_NUMBER = r"[+-]?+(?:(?:\d++\.?+\d*+|\.\d++)(?:[eE][+-]?\d++)?+|(?i:nan|inf|null))"
_ROW = re.compile(rf"([^\s:;|]++(?!:))?+(\s++qid:\S++)?+((?:\s*+\b\d++:{_NUMBER})*+)", re.ASCII)
_TIME_OF_DAY = re.compile(r"\s*\d\d?:\d\d")
# A label, perhaps a tag, and a bar before a namespace or before features with values.
_VOWPAL_WABBIT = re.compile(
    r"(?:\d+:[-\d.]+(?::[\d.]+)?\s*)++\|\S* \S"
    r"|[-\d. ]*+(?:'\S*?)?\|[^\s|]* [^|]*?[^\W\d]\w*+[:=][-\w.]"
    r"|(?:shared|[+-]?[01]) \|\w* +[^\s|]+ +[^\s|]"
)


def is_libsvm(start: str) -> bool:
    """Return whether most of the first lines have that form. One pair such as 12:30 is taken for a time."""
    rows = [_ROW.fullmatch(line) for line in _first_lines(start)]
    pairs = [row[3] for row in rows if row and row[3]]
    is_regular = 2 * rows.count(None) < len(rows) and len(pairs) > rows.count(None)
    return is_regular and not all(map(_TIME_OF_DAY.fullmatch, pairs))


def refuse_vowpal_wabbit(start: str) -> None:
    """Refuse that format, whose bars would otherwise be taken for separators."""
    lines = _first_lines(start)
    if lines and all("|" in line for line in lines[:3]) and _VOWPAL_WABBIT.match(lines[0][:500]):
        raise ValueError(
            "it is in Vowpal Wabbit's format, which is not supported. Convert it to CSV or LIBSVM. "
            "Give sep=pipe if it is a table with bars between its cells."
        )


def read_libsvm(text: str, options: ReadingOptions) -> Cells:
    """The label comes first and absent entries are 0. Labels such as ``1,3`` become a 0/1 column each."""
    require_extra("data", "Reading LIBSVM", "sklearn")
    from sklearn.datasets import load_svmlight_file

    lines, labels, pairs, faults, queries = [], [], [], {}, []
    for number, line in enumerate(map(_without_comment, text.split("\n")), 1):
        row = _ROW.fullmatch(line)
        if row is None:
            faults[number] = "is not of the form label index:value index:value"
        elif line:
            lines.append(number)
            labels.append(row[1] or "")
            pairs.append(f"0 {row[3]}\n")
            queries.append((row[2] or "").partition(":")[2])
    notes = skipped_lines(faults, options)
    plain = "".join(pairs).lower().replace("null", "nan")
    with reading("LIBSVM"):
        entries, _ = load_svmlight_file(io.BytesIO(plain.encode()), zero_based=True)
    first = 0 if 0 in entries.indices else 1
    targets = _label_columns(labels)
    refuse_size(len(lines), entries.shape[1] - first + targets.shape[1])
    names = [f"feature {index}" for index in range(first, entries.shape[1])]
    frame = pd.concat([targets, pd.DataFrame(entries[:, first:].toarray(), columns=names)], axis=1)
    cells = Cells.of_lines(frame, "LIBSVM", lines, notes)
    cells.labels = list(range(targets.shape[1]))
    cells.omits_zeros = True
    cells.queries = np.array(queries, dtype=object) if any(queries) else None
    return cells


def _label_columns(labels: list[str]) -> pd.DataFrame:
    column = pd.Series(labels, dtype=object)
    if not any("," in label for label in labels):
        return column.str.removeprefix("+").to_frame("label")
    distinct = {tag for label in set(labels) for tag in label.split(",") if tag}
    tags = sorted(distinct, key=lambda tag: (len(tag), tag))
    refuse_size(len(labels), len(tags))
    return column.str.get_dummies(",")[tags].add_prefix("label ")


def _first_lines(start: str) -> list[str]:
    return [line for line in map(_without_comment, start.split("\n")[:200]) if line]


def _without_comment(line: str) -> str:
    return line.partition("#")[0].strip()
