"""A table's cells as a reader found them, before any is interpreted."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from hcsa_gym.tables.options import ReadingOptions


@dataclass
class Cells:
    """What every reader returns."""

    frame: pd.DataFrame  # its columns are positions
    names: list[str]
    lines: NDArray[np.int64]  # where each row is in the file
    unit: str = "row"  # what those count
    facts: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)  # what was guessed or left out
    labels: list[int] = field(default_factory=list)  # the columns that the format itself marks as labels
    unusable: dict[int, str] = field(default_factory=dict)  # columns that can only be dropped, and why
    digest: str = ""  # of the very bytes that they came from, if those were a file

    @classmethod
    def of_frame(cls, frame: pd.DataFrame, kind: str) -> "Cells":
        names = [tidy(str(name)) for name in frame.columns]
        numbered = frame.set_axis(range(len(names)), axis=1).reset_index(drop=True)
        notes = [
            f"The index {name!r} is not a feature; reset_index() makes it one."
            for name in frame.index.names
            if name
        ]
        return cls(numbered, names, np.arange(1, len(frame) + 1), facts={"Format": kind}, notes=notes)

    @classmethod
    def of_lines(cls, frame: pd.DataFrame, kind: str, lines: Sequence[int], notes: list[str]) -> "Cells":
        """For a format with one row on each line."""
        cells = cls.of_frame(frame, kind)
        cells.lines, cells.unit, cells.notes = np.array(lines, np.int64), "line", notes
        return cells

    def place(self, row: int | np.integer[Any]) -> str:
        return f"{self.unit} {self.lines[row]}"


def tidy(text: str) -> str:
    """Without padding, and with one spelling for each gap and each accented letter."""
    return unicodedata.normalize("NFC", " ".join(text.replace("\ufeff", "").replace("\u200b", "").split()))


def left_out(what: str, unit: str, lines: Sequence[int] | NDArray[np.int64]) -> str:
    """The note on skipped rows, such as "2 ragged row(s) were left out: lines 6 and 8."."""
    shown = [str(line) for line in lines[:10]] + [f"{len(lines) - 10:,} more"] * (len(lines) > 10)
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
