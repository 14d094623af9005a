"""Encodes one dict in microseconds. Any cell that is not plain sends it down the path of a table's rows."""

import functools
from collections.abc import Callable, Hashable, Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.common import Floats, Ints
from hcsa_gym.data.columns import RecordColumns, cell_text, cells_of_record, is_absent
from hcsa_gym.data.features.encoding import Encoding
from hcsa_gym.data.features.features import Features
from hcsa_gym.data.features.variables import FAR, Number
from hcsa_gym.data.options import ReadingOptions
from hcsa_gym.data.spelling import UNKNOWN, IndexFinder, as_number

_REMEMBERED = 4096
_PLAIN_NUMBERS = {float, int, np.float64, np.int64}

# Plain tuples, which unpack faster than named ones.
_NumberStep = tuple[Hashable, float, float, float, bool, Callable[[float], bool] | None]
_CategoryStep = tuple[Hashable, Callable[[Hashable], int]]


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
    """Return features with a row for each record."""
    numbers, ones, dims, levels = zip(*records, strict=True)
    return Features(np.array(numbers, np.float64), np.array(ones, np.int32), dims[0], max(levels, key=len))


class RecordEncoder:
    """Encodes flat dicts. It remembers which of their keys are the columns, and how categories are spelt."""

    def __init__(self, encoding: Encoding) -> None:
        self._encoding, self._dim = encoding, encoding.dim
        self._finders = [_index_finder(c.levels, c.start) for c in encoding.categories]
        self._steps = functools.lru_cache(64)(self._steps_for)

    def plain(self, record: Mapping[Hashable, Any]) -> EncodedRecord | None:
        """Return None unless every cell is a known category or an ordinary number, which need no note."""
        if (steps := self._steps(*record)) is None:
            return None
        of_numbers, of_categories = steps
        numbers, ones = [], []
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

    def any(self, record: Mapping[Hashable, Any], options: ReadingOptions) -> tuple[EncodedRecord, list[str]]:
        """Encode any record, and return the notes on what the encoding never met too."""
        cells = cells_of_record(record)
        columns = RecordColumns(record, cells, self._encoding.expecting(options))
        features = self._encoding.matched(columns).features
        numbers, ones, dim, learned_levels = self._encoding.with_new_categories_averaged(features)
        return EncodedRecord(numbers[0].tolist(), ones[0].tolist(), dim, learned_levels), cells.notes

    def _steps_for(self, *keys: Hashable) -> tuple[list[_NumberStep], list[_CategoryStep]] | None:
        """Return each number's and category's key, and what to do with its cell. None if more is needed."""
        encoding = self._encoding
        if encoding.tags:
            return None
        try:
            sources = encoding.sources_in(cells_of_record(dict.fromkeys(keys)))
        except ValueError:
            return None
        numbers = [
            (keys[sources[n.position]], n.size, n.mean, n.deviation, n.is_flagged, self._doubts_about(n))
            for n in encoding.numbers
        ]
        of_categories = [keys[sources[category.position]] for category in encoding.categories]
        return numbers, list(zip(of_categories, self._finders, strict=True))

    def _doubts_about(self, number: Number) -> Callable[[float], bool] | None:
        """A number may be the user's mark of a missing value, and 0.35 may mean 35%."""
        markers = {as_number(text, ".") for text in self._encoding.missing} - {None}
        holds_percentages = number.percent_unit is not None
        if not markers and not holds_percentages:
            return None
        return lambda value: value in markers or (holds_percentages and 0 < abs(value) < 1)


def _index_finder(levels: list[str], start: int) -> Callable[[Hashable], int]:
    """Return a function from a cell to the index of its 1, or to UNKNOWN."""
    finder = IndexFinder(levels)

    @functools.lru_cache(_REMEMBERED, typed=True)
    def index_of(cell: Hashable) -> int:
        if is_absent(cell) or isinstance(cell, tuple | frozenset):
            return UNKNOWN
        code = finder.index(cell_text(cell))
        return UNKNOWN if code == UNKNOWN else start + code

    return index_of
