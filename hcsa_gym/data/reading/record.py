"""One row that is given as a dict. It is read by the rules of any table's columns, but with no DataFrame."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.common import Floats
from hcsa_gym.data.reading.cells import Cells
from hcsa_gym.data.reading.columns import Columns, cell_text, is_several, joined
from hcsa_gym.data.reading.numbers import LARGEST_EXACT_INTEGER
from hcsa_gym.data.reading.options import ReadingOptions
from hcsa_gym.data.reading.spelling import tidy


def cells_of_record(record: Mapping[Any, Any]) -> Cells:
    """They have no frame, so only ``RecordColumns`` can read them."""
    return Cells(None, [tidy(str(key)) for key in record], np.ones(1, np.int64), facts={"Format": "dict"})


def is_absent(cell: Any) -> bool:
    """As pandas has it."""
    if isinstance(cell, float | np.floating | np.datetime64):
        return bool(np.isnan(cell))
    return cell is None or type(cell).__name__ in ("NAType", "NaTType")


class RecordColumns(Columns):
    """Each column has one cell."""

    def __init__(self, record: Mapping[Any, Any], cells: Cells, options: ReadingOptions) -> None:
        self._values = list(record.values())
        super().__init__(cells, options)

    def _factorised(self, index: int, joins_lists: bool = False) -> tuple[NDArray[np.intp], list[str]]:
        cell = joined(self._values[index]) if joins_lists else self._values[index]
        if is_several(cell):
            raise TypeError
        return (np.array([-1]), []) if is_absent(cell) else (np.array([0]), [cell_text(cell)])

    def _has_rounded_integers(self, index: int) -> bool:
        cell = self._values[index]
        return isinstance(cell, float) and LARGEST_EXACT_INTEGER <= abs(cell) < np.inf

    def _stored_numbers(self, index: int) -> Floats | None:
        cell = self._values[index]
        is_number = isinstance(cell, float | np.floating | np.integer)
        return np.array([cell], np.float64) if is_number else None

    def _first_cells(self, index: int | None = None) -> Iterable[Any]:
        return self._values if index is None else self._values[index : index + 1]
