"""A table's cells as a reader found them, before any is interpreted."""

from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import SupportsIndex

import numpy as np
import pandas as pd

from agents.common import Bools, Codes, Ints, brief, some
from hcsa_gym.data.options import ReadingOptions, has_too_many_categories, refuse_size
from hcsa_gym.data.spelling import LARGEST_EXACT_INTEGER, NO_NUMBER, is_number, tidy

_FEW_CODES = 9
_DEEPEST = 10

Record = Mapping[Hashable, object]  # one row as a dict


@dataclass
class Cells:
    """What every reader returns."""

    frame: pd.DataFrame  # whose columns are positions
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
    queries: np.ndarray | None = None  # each row's qid, in a LETOR file
    omits_zeros: bool = False  # then a feature that no row has is 0, as in LIBSVM
    has_semicolons: bool = False  # as its separator
    is_history: Bools | None = None  # for each row, if a log was joined to an earlier one

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, kind: str) -> "Cells":
        names = [tidy(str(name)) for name in frame.columns]
        numbered = frame.set_axis(range(len(names)), axis=1).reset_index(drop=True)
        named = filter(None, frame.index.names)
        notes = [f"The index {name!r} is not a feature; reset_index() makes it one." for name in named]
        return cls(numbered, names, np.arange(1, len(frame) + 1), facts={"Format": kind}, notes=notes)

    @classmethod
    def of_lines(cls, frame: pd.DataFrame, kind: str, lines: Sequence[int], notes: list[str]) -> "Cells":
        """Return the cells of a format with one row on each line."""
        cells = cls.of_frame(frame, kind)
        return replace(cells, lines=np.array(lines, np.int64), unit="line", notes=notes)

    def location(self, row: SupportsIndex) -> str:
        where = f"{self.unit} {self.lines[int(row)]}"
        return where if self.is_history is None or self.is_history[int(row)] else f"{where} of the later log"

    def keep(self, rows: Bools | Codes) -> None:
        """Keep only some rows, given as a mask, or as indices in their new order."""
        self.frame = self.frame.iloc[rows].reset_index(drop=True)
        self.lines = self.lines[rows]
        if self.queries is not None:
            self.queries = self.queries[rows]
        if self.is_history is not None:
            self.is_history = self.is_history[rows]

    def after(self, earlier: "Cells", may_lack: Sequence[int]) -> "Cells":
        """Return earlier rows and then these, with these columns."""
        sources = list(range(len(self.names)))
        if earlier.names != self.names:
            indices = {name.casefold(): index for index, name in enumerate(earlier.names)}
            sources = [indices.get(name.casefold(), -1) for name in self.names]
        lacking = [
            brief(self.names[at]) for at, found in enumerate(sources) if found < 0 and at not in may_lack
        ]
        if lacking:
            raise ValueError(f"it lacks the column(s) {some(lacking)}, which the log has. Add them.")
        columns = {}
        for at, found in enumerate(sources):
            own = self.frame[at]
            first = earlier.frame[found] if found >= 0 else pd.Series([None] * len(earlier.lines))
            if first.dtype != own.dtype and not {first.dtype.kind, own.dtype.kind} <= set("iuf"):
                first, own = first.astype(object), own.astype(object)
            columns[at] = pd.concat([first, own], ignore_index=True)
        frame, lines = pd.DataFrame(columns), np.append(earlier.lines, self.lines)
        joined = replace(self, frame=frame, lines=lines, unit=earlier.unit, notes=earlier.notes, digest="")
        joined.is_history = np.arange(len(lines)) < len(earlier.lines)
        return joined

    def add_column(self, name: str, values: object) -> int:
        """Add a column that the format implies, and return its index."""
        self.frame[len(self.names)] = values
        self.names.append(name)
        return len(self.names) - 1

    def refuse_unusable(self, indices: Iterable[int]) -> None:
        """Refuse the first of some columns that can only be dropped."""
        if unusable := sorted(self.unusable.keys() & indices):
            raise ValueError(f"column {self.names[unusable[0]]!r} {self.unusable[unusable[0]]}.")

    def filled_rows(self) -> Bools:
        """Return which rows have anything in them."""
        return np.asarray(self.frame.notna().any(axis=1))

    def keep_as_text(self, index: int, options: ReadingOptions) -> None:
        """Take the digits of a column that the file declares to be text for codes, and not for amounts."""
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


def frame_of_records(records: Sequence[Record]) -> pd.DataFrame:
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


def flat_record(record: Record) -> Record:
    """Return the record with the keys ``outer.inner`` in place of any dicts within."""
    return dict(_flattened(record)) if dict in map(type, record.values()) else record


def has_rounded_integers(column: pd.Series) -> bool:
    """Return whether a column holds floats so large that neighbouring integers would have become one."""
    if column.dtype.kind != "f":
        return False
    sizes = np.abs(column.to_numpy(np.float64, na_value=np.nan))
    return bool(((sizes >= LARGEST_EXACT_INTEGER) & np.isfinite(sizes)).any())


def _flattened(record: Record, prefix: str = "", depth: int = 1) -> Iterator[tuple[str, object]]:
    if depth > _DEEPEST:
        raise ValueError(f"its objects are nested more than {_DEEPEST} deep. Flatten them.")
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.", depth + 1)
        else:
            yield f"{prefix}{key}", value


def left_out(what: str, unit: str, lines: Sequence[int] | Ints) -> str:
    """Return the note on skipped rows, such as "2 ragged row(s) were left out: lines 6 and 8."."""
    shown = [str(line) for line in lines[:10]]
    if len(lines) > len(shown):
        shown.append(f"{len(lines) - len(shown):,} more")
    where = f"{unit} {shown[0]}" if len(lines) == 1 else f"{unit}s {', '.join(shown[:-1])} and {shown[-1]}"
    return f"{len(lines):,} {what} were left out: {where}."


def skipped_lines(faults: dict[int, str], options: ReadingOptions) -> list[str]:
    """Return the notes on lines that a reader could not use, or refuse them unless the user asked to skip."""
    if faults and options.bad_rows == "error":
        line, fault = next(iter(faults.items()))
        raise ValueError(
            f"line {line} {fault} ({len(faults):,} bad row(s) in all). "
            "Mend it, or give bad_rows=skip to leave such rows out."
        )
    return [left_out("bad row(s)", "line", list(faults))] if faults else []
