"""What ``available=`` means for the rows that a policy is asked about."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from agents.common import Bools, brief, some
from hcsa_gym.data.logs.offers import OfferColumns, OfferReader, offer_columns
from hcsa_gym.data.reading.cells import Cells, flat_record
from hcsa_gym.data.reading.columns import is_several
from hcsa_gym.data.reading.selection import has_columns, listed
from hcsa_gym.data.reading.spelling import tidy

_SEQUENCES = (list, tuple, np.ndarray)


class NewOffers:
    """``setting`` names the columns that held the log's offers. New rows that have them use them."""

    def __init__(self, arms: list[str], setting: Any) -> None:
        self._reader, self.setting = OfferReader(arms), setting
        self._columns = functools.lru_cache(64)(self._columns_among)

    def of_record(self, record: Mapping[Any, Any], available: Any, notes: list[str]) -> Bools | None:
        """The mask of one dict."""
        found = None
        if available is None or isinstance(available, str):
            record = flat_record(record)
            found = self._columns(tuple(record), available)
        if found is None and available is None:
            notes += self._lack_of_columns()
            return None
        try:
            if found is None:
                return self._mask(available[0] if _is_by_row(available, 1) else available, notes)
            keys, cells = list(record), list(record.values())
            if found.holds_lists:
                return self._reader.mask_of_list(cells[found.indices[0]])
            names, flags = (
                [str(keys[index]) for index in found.indices],
                [cells[index] for index in found.indices],
            )
            return self._reader.mask(self._reader.flagged(names, flags))
        except ValueError as error:
            raise ValueError(f"it has {error}. {_advice(str(error), available)}") from None

    def of_cells(self, cells: Cells, available: Any) -> Any:
        """A sparse array of the shape (rows, arms), or None."""
        rows, found = len(cells.lines), None
        if available is None or isinstance(available, str):
            found = self._columns(tuple(cells.names), available)
        if not rows or (found is None and available is None):
            cells.notes += self._lack_of_columns() if rows else []
            return None
        if found is not None:
            offers = self._reader.of_columns(cells, found)
        elif not _is_by_row(available):
            one = self._reader.of_lists([self.of_record({}, available, cells.notes)])
            offers = one._replace(array=one.array[np.zeros(rows, np.int64)])
        elif len(available) != rows:
            raise ValueError(f"it has {rows:,} rows, but available= has {len(available):,} offers.")
        elif isinstance(available, pd.DataFrame):
            flags = Cells.of_frame(available, "DataFrame")
            offers = self._reader.of_columns(flags, OfferColumns(list(flags.frame), False, flags.names))
        else:
            offers = self._reader.of_lists(list(available))
        if offers.fault:
            where = cells.location(offers.is_bad.argmax())
            raise ValueError(f"{where} has {offers.fault}. {_advice(offers.fault, available)}")
        return offers.array

    def _mask(self, offer: Any, notes: list[str]) -> Bools:
        if type(offer) is list or not _has_labelled_flags(offer):
            return self._reader.mask_of_list(offer)
        if isinstance(offer, pd.DataFrame):  # a row of columns, as in a log
            return self._reader.mask(self._reader.flagged(list(map(str, offer)), list(offer.iloc[0])))
        return self._reader.mask(self._reader.named_in(dict(offer), notes))

    def _columns_among(self, keys: tuple[Any, ...], available: str | None) -> OfferColumns | None:
        """None if there are none or, for a text, if that lists arms."""
        header = [tidy(str(key)) for key in keys]
        wanted = self.setting if available is None or available in listed(self.setting)[:1] else available
        return offer_columns(wanted, header) if has_columns(wanted, header) else None

    def _lack_of_columns(self) -> list[str]:
        if self.setting is None:
            return []
        return [
            f"The log had its offers in {some(listed(self.setting)[:1])}, which these rows lack, so all "
            "arms count as on offer. Add that, or give available=; for all arms, "
            "available=policy.arm_names."
        ]


def _has_labelled_flags(offer: Any) -> bool:
    """Such as {"bus": True, "car": False}, whose order must not matter."""
    if isinstance(offer, pd.Series):
        has_labels = not isinstance(offer.index, pd.RangeIndex)
        return has_labels and (
            offer.dtype.kind == "b" or (offer.index.inferred_type == "string" and offer.isin([0, 1]).all())
        )
    return isinstance(offer, Mapping) or (isinstance(offer, pd.DataFrame) and len(offer) == 1)


def _is_by_row(available: Any, rows: int | None = None) -> bool:
    """Whether it holds an offer for each row, and not one offer; if ``rows`` is given, for so many."""
    if isinstance(available, _SEQUENCES):
        is_nested = len(available) > 0 and type(available[0]) is not str and is_several(available[0])
        return is_nested and rows in (None, len(available))
    if rows is not None or not isinstance(available, pd.Series | pd.DataFrame):
        return False
    return isinstance(available, pd.DataFrame) or not (
        available.dtype.kind == "b" or _has_labelled_flags(available)
    )


def _advice(fault: str, available: Any) -> str:
    if "known arms" not in fault:
        return "Give available= at least one arm, by name." if "no arm" in fault else "Mend it."
    as_a_column = f" No column is named {brief(available)} either." if isinstance(available, str) else ""
    return f"Mend it, or call add_arms first.{as_a_column}"
