"""The records of delimited text. The csv module finds their widths, which pandas would pad in silence."""

import csv
import io
from array import array
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from agents.common import Ints
from hcsa_gym.data.options import refuse_size
from hcsa_gym.data.spelling import BLANKS, tidy, unguarded

SAMPLE_CHARACTERS = 2**20
_SAMPLE_ROWS = 2000


class Dialect(NamedTuple):
    """How cells are set apart."""

    separator: str
    quote: str
    written_separator: str  # differs where the file's has several characters


class Records:
    """Holds each record's first line, its width, and its width up to the last filled cell, if any."""

    def __init__(self, text: str, dialect: Dialect, unit: str) -> None:
        self._content, self.dialect, self._unit = text.encode(errors="replace"), dialect, unit
        self.sample: list[list[str]] = []  # the first records that are not empty
        self.lines, self.widths, self.extents = map(np.array, self._scan())

    def location(self, record: int) -> str:
        return f"{self._unit} {self.lines[record]}"

    def parse(self, records: Ints, columns: range, text_columns: Iterable[int]) -> pd.DataFrame:
        """Return some records' cells, in columns numbered from 0. Those that are no text may be numbers."""
        is_kept = np.zeros(len(self.lines), dtype=bool)
        is_kept[records] = True
        newlines = np.flatnonzero(np.frombuffer(self._content, np.uint8) == ord("\n"))
        line_offsets = np.append(0, newlines + 1)
        offsets = np.append(line_offsets[self.lines - 1], len(self._content))
        runs = np.flatnonzero(np.diff(is_kept, prepend=False, append=False)).reshape(-1, 2)
        try:
            frame = pd.read_csv(
                io.BytesIO(b"".join(self._content[offsets[start] : offsets[stop]] for start, stop in runs)),
                sep=self.dialect.separator,
                quotechar=self.dialect.quote,
                header=None,
                usecols=columns,
                dtype={columns[index]: object for index in text_columns},
                skipinitialspace=True,
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=BLANKS,
                low_memory=False,
            )
        except pd.errors.ParserError:
            raise ValueError(
                f"line {self.lines[records[-1]]} opens a quote that never closes. Close it, or double it."
            ) from None
        return frame.set_axis(range(len(columns)), axis=1).reset_index(drop=True)

    def _scan(self) -> tuple[Sequence[int], ...]:
        separator, quote, _ = self.dialect
        stream = io.TextIOWrapper(io.BytesIO(self._content), encoding="utf-8", newline="\n")
        reader = csv.reader(stream, delimiter=separator, quotechar=quote, skipinitialspace=True)
        lines, widths, extents, sample, line = array("q"), array("q"), array("q"), self.sample, 1
        try:
            for row in reader:
                extent = len(row)
                while extent and not row[extent - 1].strip():
                    extent -= 1
                if extent and len(sample) < _SAMPLE_ROWS and len(sample) * extent < SAMPLE_CHARACTERS:
                    refuse_size(1, extent)
                    sample.append([unguarded(tidy(cell)) for cell in row])
                if reader.line_num > line and _swallows_rows(row, separator):
                    raise csv.Error
                lines.append(line)
                widths.append(len(row))
                extents.append(extent)
                line = reader.line_num + 1
        except csv.Error:
            raise ValueError(
                f"{self._unit} {line} opens a quote that runs on over other rows, or holds a huge cell. "
                "Close the quote, or double it."
            ) from None
        return lines, widths, extents


def _swallows_rows(row: list[str], separator: str) -> bool:
    """Return whether a cell that spans lines is really whole rows between two stray quotes."""
    for index, cell in enumerate(row):
        separators = [part.count(separator) for part in cell.split("\n")]
        holds_a_whole_row = sum(separators) >= len(row)
        # The rest of one row, and the next up to the same column.
        joins_two_rows = len(row) > 1 and separators == [len(row) - 1 - index, index]
        if len(separators) > 1 and (holds_a_whole_row or joins_two_rows):
            return True
    return False
