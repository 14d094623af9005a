"""Encodes one dict in microseconds. Any cell that is not plain sends it down the path of a table's rows."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.common import Floats, Ints
from hcsa_gym.data.features.encoding import Encoding, Number
from hcsa_gym.data.features.features import Features
from hcsa_gym.data.features.like import expecting
from hcsa_gym.data.features.matching import FAR, column_sources, matched_columns
from hcsa_gym.data.reading.columns import cell_text
from hcsa_gym.data.reading.numbers import as_number
from hcsa_gym.data.reading.options import ReadingOptions
from hcsa_gym.data.reading.record import RecordColumns, cells_of_record, is_absent
from hcsa_gym.data.reading.spelling import UNKNOWN, IndexFinder

_REMEMBERED = 4096
_PLAIN_NUMBERS = {float, int, np.float64, np.int64}


class EncodedRecord(NamedTuple):
    """One row of ``Features``."""

    numbers: list[float]
    ones: list[int]
    dim: int
    learned_levels: tuple[Ints, ...] = ()

    def context(self) -> Floats:
        numbers, ones, dim, learned_levels = self
        if learned_levels:
            return as_features([self]).contexts(np.arange(1)).ravel()
        context = np.zeros(dim)
        context[: len(numbers)] = numbers
        for index in ones:
            context[index] = 1.0
        context[-1] = 1.0
        return context


def as_features(records: list[EncodedRecord]) -> Features:
    """With a row for each."""
    numbers, ones, dims, levels = zip(*records, strict=True)
    return Features(np.array(numbers, np.float64), np.array(ones, np.int32), dims[0], max(levels, key=len))


class RecordEncoder:
    """For flat dicts. It remembers which of their keys are the columns, and how categories are spelt."""

    def __init__(self, encoding: Encoding) -> None:
        self._encoding, self._dim = encoding, encoding.dim
        self._finders = [_index_finder(c.levels, encoding.starts[c.position]) for c in encoding.categories]
        self._steps = functools.lru_cache(64)(self._steps_for)

    def plain(self, record: Mapping[Any, Any]) -> EncodedRecord | None:
        """None unless every cell is a known category or an ordinary number, which need no note."""
        if (steps := self._steps(*record)) is None:
            return None
        (of_numbers, of_categories), numbers, ones = steps, [], []
        try:
            for key, size, mean, deviation, is_flagged, is_doubtful in of_numbers:
                value = record[key]
                if type(value) not in _PLAIN_NUMBERS or (is_doubtful and is_doubtful(value)):
                    return None
                scaled = (value / size - mean) / deviation if deviation else value - value  # NaN if infinite
                if not -FAR <= scaled <= FAR:
                    return None
                numbers.append(scaled)
                if is_flagged:
                    numbers.append(0.0)
            for key, index_of in of_categories:
                ones.append(index_of(record[key]))
        except (TypeError, OverflowError):  # a list, or a huge integer
            return None
        return None if UNKNOWN in ones else EncodedRecord(numbers, ones, self._dim)

    def any(self, record: Mapping[Any, Any], options: ReadingOptions) -> tuple[EncodedRecord, list[str]]:
        """With the notes on what the encoding never met."""
        cells = cells_of_record(record)
        columns = RecordColumns(record, cells, expecting(options, self._encoding))
        features = self._encoding.encode(matched_columns(cells, columns, self._encoding))
        numbers, ones, dim, learned_levels = self._encoding.with_new_categories_averaged(features)
        return EncodedRecord(numbers[0].tolist(), ones[0].tolist(), dim, learned_levels), cells.notes

    def _steps_for(self, *keys: Any) -> tuple[list[Any], list[Any]] | None:
        """For each number and category, its key and what to do with its cell. None if more is needed."""
        encoding = self._encoding
        if encoding.tags:
            return None
        try:
            sources = column_sources(cells_of_record(dict.fromkeys(keys)), encoding)
        except ValueError:
            return None
        numbers = [(keys[sources[n.position]], *n[1:], self._doubts_about(n)) for n in encoding.numbers]
        return numbers, list(
            zip((keys[sources[c.position]] for c in encoding.categories), self._finders, strict=True)
        )

    def _doubts_about(self, number: Number) -> Callable[[float], bool] | None:
        """A number may be the user's mark of a missing value, and 0.35 may mean 35%."""
        markers = {as_number(text, ".") for text in self._encoding.missing} - {None}
        holds_percentages = self._encoding.header[number.position] in self._encoding.percent_units
        if not markers and not holds_percentages:
            return None
        return lambda value: value in markers or (holds_percentages and 0 < abs(value) < 1)


def _index_finder(levels: list[str], start: int) -> Callable[[Any], int]:
    """From a cell to the index of its 1, or UNKNOWN."""
    finder = IndexFinder(levels)

    @functools.lru_cache(_REMEMBERED, typed=True)
    def index_of(cell: Any) -> int:
        if is_absent(cell) or isinstance(cell, tuple | frozenset):
            return UNKNOWN
        code = finder.index(cell_text(cell))
        return UNKNOWN if code == UNKNOWN else start + code

    return index_of
