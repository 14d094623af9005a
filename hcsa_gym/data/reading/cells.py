"""A table's cells as a reader found them, before any is interpreted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from agents.common import Ints, brief
from hcsa_gym.data.reading.numbers import LARGEST_EXACT_INTEGER, NO_NUMBER, is_number
from hcsa_gym.data.reading.options import ReadingOptions, refuse_size
from hcsa_gym.data.reading.spelling import tidy

_FEW_CODES, _MOST_CATEGORIES = 9, 500
_DEEPEST = 10


@dataclass
class Cells:
    """What every reader returns."""

    frame: Any  # a DataFrame whose columns are positions
    names: list[str]
    lines: Ints  # where each row is in the file
    unit: str = "row"  # what those count
    facts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # what was guessed or left out
    labels: list[int] = field(default_factory=list)  # the columns that the format itself marks as labels
    unusable: dict[int, str] = field(default_factory=dict)  # columns that can only be dropped, and why
    digest: str = ""  # of the very bytes that they came from, if those were a file
    first_column: int = 0  # where the table starts in a sheet
    percent_units: dict[int, float] = field(default_factory=dict)  # what a sheet's cell of 1% holds
    queries: list[str] | None = None  # each row's qid, in a LETOR file

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, kind: str) -> "Cells":
        names = [tidy(str(name)) for name in frame.columns]
        numbered = frame.set_axis(range(len(names)), axis=1).reset_index(drop=True)
        named = filter(None, frame.index.names)
        notes = [f"The index {name!r} is not a feature; reset_index() makes it one." for name in named]
        return cls(numbered, names, np.arange(1, len(frame) + 1), facts={"Format": kind}, notes=notes)

    @classmethod
    def of_lines(cls, frame: pd.DataFrame, kind: str, lines: Sequence[int], notes: list[str]) -> "Cells":
        """For a format with one row on each line."""
        cells = cls.of_frame(frame, kind)
        cells.lines, cells.unit, cells.notes = np.array(lines, np.int64), "line", notes
        return cells

    def location(self, row: int | np.integer[Any]) -> str:
        return f"{self.unit} {self.lines[row]}"

    def keep(self, rows: Any) -> None:
        """Only some rows, given as a mask, or as indices in their new order."""
        self.frame, self.lines = self.frame.iloc[rows].reset_index(drop=True), self.lines[rows]

    def subset(self, rows: Any) -> "Cells":
        """The same as other cells, which share the notes."""
        others = replace(self, names=list(self.names))
        others.keep(rows)
        return others

    def keep_as_text(self, index: int, options: ReadingOptions) -> None:
        """For a column that the file declares to be text: its digits are codes, not amounts."""
        distinct = self.frame[index].dropna().unique()
        texts = [text for text in distinct if text.strip().lower() not in NO_NUMBER]
        are_numbers = len(texts) > _FEW_CODES and all(map(is_number, texts))
        are_few = not has_too_many_categories(len(texts), len(self.frame))
        are_codes = are_few and all(map(str.isdecimal, texts))
        if are_numbers and not are_codes:
            fate = "is read as a number. If they are codes, name it in categorical= or drop="
        else:
            self.frame[index] = self.frame[index].astype("category")
            fate = "gets a category for each. If they are amounts, store them as numbers"
        if are_numbers and not options.expected.names:
            self.notes.append(
                f"Column {brief(self.names[index])} is declared as text, and holds {len(texts):,} different "
                f"numbers. As a feature it {fate}."
            )


def frame_of_records(records: Sequence[Mapping[Any, Any]]) -> pd.DataFrame:
    """A nested record gives the columns ``outer.inner``, and long integers keep their digits."""
    flat = list(map(flat_record, records))
    keys = list(dict.fromkeys(key for record in flat for key in record))
    refuse_size(len(flat), len(keys))
    last_keys = {list(record)[-1] for record in flat if record}
    keys.sort(key=lambda key: {key} == last_keys)  # so that label=-1 is not a key that only later rows have
    frame = pd.DataFrame(flat, columns=keys)
    for key in keys:
        if has_rounded_integers(frame[key]):
            frame[key] = pd.Series([record.get(key) for record in flat], dtype=object)
    return frame


def flat_record(record: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """With the keys ``outer.inner`` in place of any dicts within."""
    return dict(_flattened(record)) if dict in map(type, record.values()) else record


def has_rounded_integers(column: pd.Series) -> bool:
    """Whether it holds floats so large that neighbouring integers would have become one."""
    if column.dtype.kind != "f":
        return False
    sizes = np.abs(column.to_numpy(np.float64, na_value=np.nan))
    return bool(((sizes >= LARGEST_EXACT_INTEGER) & np.isfinite(sizes)).any())


def _flattened(record: Mapping[Any, Any], prefix: str = "", depth: int = 1) -> Iterator[tuple[str, Any]]:
    if depth > _DEEPEST:
        raise ValueError(f"its objects are nested more than {_DEEPEST} deep. Flatten them.")
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.", depth + 1)
        else:
            yield f"{prefix}{key}", value


def looks_unique(count: int, rows: int) -> bool:
    """Whether so many different values suggest an id."""
    return (count == rows and rows >= 10) or count > max(20, rows / 2)


def has_too_many_categories(count: int, rows: int) -> bool:
    """For a feature of each to be made unasked."""
    return count > _MOST_CATEGORIES or looks_unique(count, rows)


def left_out(what: str, unit: str, lines: Sequence[int] | Ints) -> str:
    """The note on skipped rows, such as "2 ragged row(s) were left out: lines 6 and 8."."""
    shown = [str(line) for line in lines[:10]]
    if len(lines) > len(shown):
        shown.append(f"{len(lines) - len(shown):,} more")
    where = f"{unit} {shown[0]}" if len(lines) == 1 else f"{unit}s {', '.join(shown[:-1])} and {shown[-1]}"
    return f"{len(lines):,} {what} were left out: {where}."


def skipped_lines(faults: dict[int, str], options: ReadingOptions) -> list[str]:
    """The notes on lines that a reader could not use, or an error unless the user asked to skip them."""
    if faults and options.bad_rows == "error":
        line, fault = next(iter(faults.items()))
        raise ValueError(
            f"line {line} {fault} ({len(faults):,} bad row(s) in all). "
            "Mend it, or give bad_rows=skip to leave such rows out."
        )
    return [left_out("bad row(s)", "line", list(faults))] if faults else []
