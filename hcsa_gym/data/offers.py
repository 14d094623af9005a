"""The arms on offer in each row: a list in one column, or a column of 0 and 1 for each arm."""

import contextlib
import functools
import json
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from agents.common import Bools, Codes, brief, some
from hcsa_gym.data.cells import Cells, Record, flat_record
from hcsa_gym.data.columns import cell_text, is_absent, is_several
from hcsa_gym.data.selection import arms_of_columns, find_columns, has_columns, listed
from hcsa_gym.data.spelling import UNKNOWN, IndexFinder, as_flag, tidy
from hcsa_gym.data.table import OfferSetting

_ONLY_TEXT = {str}
_OF_A_MASK = bool | np.bool_ | np.int8
_NUMPY_SCALAR = re.compile(r"\b(?:np|numpy)\.\w+\(('[^']*'|[^()]*)\)")  # as NumPy 2 prints one in a list
_QUOTED = re.compile(r"""(?:'([^']*)'|"([^"]*)")""")


class EmptyOfferError(ValueError):
    """A round has no arm on offer."""

    def __init__(self, words: str = "no arm on offer") -> None:
        super().__init__(words)


class UnknownArmError(ValueError):
    """An offer names an arm that is not known."""


class OfferColumns(NamedTuple):
    """Where a table has its offers."""

    indices: list[int]
    holds_lists: bool
    setting: str | list[str]  # for other rows, which must have these and may have more that match


class Offers(NamedTuple):
    """Offers as they were read, with the shape (rows, arms), and what is wrong with some rows."""

    array: sparse.csr_array
    is_bad: Bools
    fault: ValueError | None  # of the first bad row, to follow "line 3 has"


def offer_columns(wanted: object, header: Sequence[str]) -> OfferColumns:
    """Return the columns that ``available=`` names."""
    indices = find_columns("available", wanted, header)
    if not indices:
        raise ValueError("available= names no column. Give the column of lists, or a pattern for the arms'.")
    names = [header[index] for index in indices]
    patterns = [item for item in map(str, listed(wanted, header)) if "*" in item and item not in header]
    holds_lists = len(indices) == 1 and not patterns
    return OfferColumns(indices, holds_lists, names[0] if holds_lists else patterns + names)


class OfferReader:
    """Reads offers of some arms. A wrong cell raises a ValueError whose words follow "line 3 has"."""

    def __init__(self, arms: list[str]) -> None:
        self._arms, self._indices = arms, {name: index for index, name in enumerate(arms)}
        self._remembered = functools.lru_cache(256)(lambda cell: self.mask(self.listed(cell)))
        self._index_of_text = functools.lru_cache(2**16)(IndexFinder(arms).index)
        self._flagged_arms = functools.lru_cache(64)(lambda names: arms_of_columns(names, arms))

    def mask(self, arms: list[int]) -> Bools:
        mask = np.zeros(len(self._arms), np.bool_)
        mask[arms] = True
        return mask

    def mask_of_list(self, cell: object) -> Bools:
        """Return the mask of one list. The latest offers by name are remembered, since they tend to recur."""
        if type(cell) is str:
            return self._remembered(cell).copy()
        if type(cell) is list and set(map(type, cell)) == _ONLY_TEXT:
            return self._remembered(tuple(cell)).copy()
        return self.mask(self.listed(cell))

    def listed(self, cell: object) -> list[int]:
        """Return the arms in a list, or in a text such as ``bus|bike``."""
        if is_absent(cell):
            raise EmptyOfferError
        items = list(cell) if is_several(cell) else self._items(cell_text(cell))
        if len(items) == len(self._arms) and all(isinstance(item, _OF_A_MASK) for item in items):
            items = [name for name, flag in zip(self._arms, items, strict=True) if flag]  # a mask
        arms = [self._index(item) for item in items]
        if not arms:
            raise EmptyOfferError
        if len(set(arms)) < len(arms) == len(self._arms) and set(map(cell_text, items)) <= {"0", "1"}:
            raise ValueError(f"the offer {brief(items)}, which looks like a mask, where arms' names belong")
        return arms

    def flagged(self, names: Sequence[str], cells: Sequence[object]) -> list[int]:
        """Return the arms that are on offer under one row's flags. One that has no column always is."""
        is_offered = [True] * len(self._arms)
        for name, arm, cell in zip(names, self._flagged_arms(tuple(names)), cells, strict=True):
            flag = as_flag(cell_text(cell))
            if flag is None:
                raise ValueError(f"{brief(cell)} in column {brief(name)}, which must hold 0 or 1")
            if arm != UNKNOWN:
                is_offered[arm] = flag
            elif flag:
                raise UnknownArmError(f"an offer in column {brief(name)}, {self._no_arm}")
        if not any(is_offered):
            raise EmptyOfferError
        return [arm for arm, flag in enumerate(is_offered) if flag]

    def named_in(self, flags: Record, notes: list[str]) -> list[int]:
        """Return the arms that a dict marks as on offer or, if it marks none so, those that it leaves out."""
        names = tuple(map(str, flags))
        if not names:
            raise EmptyOfferError
        offered, named = self.flagged(names, list(flags.values())), list(self._flagged_arms(names))
        if marked := sorted(set(offered).intersection(named)):
            return marked
        if UNKNOWN in named:
            notes.append(
                f"available= leaves out {brief(names[named.index(UNKNOWN)])}, {self._no_arm}. Check its "
                "spelling, or the arm that you mean stays on offer."
            )
        return offered

    def of_columns(self, cells: Cells, found: OfferColumns) -> Offers:
        """Read the rows' offers, each different one once."""
        if found.holds_lists:
            return self.of_lists(cells.frame[found.indices[0]])
        flags, names = cells.frame[found.indices], [cells.names[index] for index in found.indices]
        self._flagged_arms(tuple(names))  # a fault of the header is no row's
        kinds = flags.groupby(found.indices, dropna=False, sort=False, observed=True).ngroup().to_numpy()
        distinct = flags.iloc[np.unique(kinds, return_index=True)[1]].itertuples(index=False)
        return self._offers(kinds, distinct, functools.partial(self.flagged, names))

    def of_lists(self, lists: pd.Series | list[object]) -> Offers:
        """Read a cell for each row, as ``listed`` takes it."""
        cells = pd.Series(lists, dtype=object if isinstance(lists, list) else None)
        if cells.dtype == object:
            cells = cells.map(self._hashable)
        kinds, distinct = pd.factorize(cells, use_na_sentinel=False)
        return self._offers(kinds, distinct, self.listed)

    def _hashable(self, cell: object) -> object:
        """True equals 1, so a mask is read at once."""
        if not is_several(cell):
            return cell_text(cell) if isinstance(cell, dict) else cell
        items = list(cell)
        if items and isinstance(items[0], _OF_A_MASK):
            with contextlib.suppress(ValueError):
                return tuple(self._arms[arm] for arm in self.listed(items))
            return tuple(map(repr, items)) if any(items) else ()
        return tuple(item if type(item) is str else cell_text(item) for item in items)

    def _offers(self, kinds: Codes, distinct: Iterable[Any], read: Callable[[Any], list[int]]) -> Offers:
        offers: list[list[int]] = []
        faults: list[ValueError | None] = []
        for cell in distinct:
            try:
                offers.append(sorted(set(read(cell))))
                faults.append(None)
            except ValueError as error:
                offers.append([])
                faults.append(error)
        starts, arms = np.cumsum([0, *map(len, offers)]), [arm for offer in offers for arm in offer]
        entries = np.ones(len(arms), np.bool_), np.array(arms, np.int32), starts
        array = sparse.csr_array(entries, shape=(len(offers), len(self._arms)))[kinds]
        is_bad = np.array([fault is not None for fault in faults], np.bool_)[kinds]
        return Offers(array, is_bad, faults[kinds[is_bad.argmax()]] if is_bad.any() else None)

    def _index(self, item: object) -> int:
        if type(item) is str and item in self._indices:
            return self._indices[item]
        text = cell_text(item)
        index = self._index_of_text(text)
        is_a_flag = isinstance(item, bool | np.bool_) and text.lower() != self._arms[index].lower()
        if index == UNKNOWN or is_a_flag:  # a mask must not pass for the arms 0 and 1
            raise UnknownArmError(f"{brief(text)} on offer, {self._no_arm}")
        return index

    @property
    def _no_arm(self) -> str:
        return f"which is none of the known arms ({some(self._arms)})"

    def _items(self, text: str) -> Sequence[object]:
        """Split a list as JSON, Python, NumPy and PostgreSQL write it, or with a separator between arms."""
        if text in self._indices:
            return [text]
        text = _NUMPY_SCALAR.sub(r"\1", text)
        with contextlib.suppress(ValueError, RecursionError):
            if isinstance(parsed := json.loads(text), list):
                return parsed
        if text[:1] + text[-1:] in ("[]", "{}", "()"):
            text = text[1:-1]
        if not _QUOTED.sub("", text).strip(" ,"):
            return [single or double for single, double in _QUOTED.findall(text)]
        separator = next((mark for mark in "|;," if mark in text), None)
        if separator is None and text in self._indices:
            return [text]
        return [item for part in text.split(separator) if (item := tidy(part).strip('"'))]


class NewOffers:
    """Reads ``available=`` for a policy's new rows. By default, those use the columns that its log did."""

    def __init__(self, arms: list[str], setting: OfferSetting) -> None:
        self._reader, self.setting = OfferReader(arms), setting
        self._for_all_arms = "; for all arms, available=policy.arm_names" if arms else ""
        self._columns = functools.lru_cache(64)(self._columns_among)

    def columns_in(self, header: list[str], available: object) -> OfferColumns | None:
        """Return the columns that hold the offers, if any do."""
        if available is None or isinstance(available, str):
            return self._columns(tuple(header), available)
        return None

    def of_record(self, record: Record, available: Any, notes: list[str]) -> Bools | None:
        """Return the mask of one dict, or None if all arms are on offer."""
        found = None
        if available is None or isinstance(available, str):
            record = flat_record(record)
            found = self._columns(tuple(record), available)
        if found is None and available is None:
            notes += self.notes_on_lack_of_columns()
            return None
        try:
            if found is None:
                return self._mask(available[0] if _is_by_row(available, 1) else available, notes)
            keys, cells = list(record), list(record.values())
            if found.holds_lists:
                return self._reader.mask_of_list(cells[found.indices[0]])
            names = [str(keys[index]) for index in found.indices]
            flags = [cells[index] for index in found.indices]
            return self._reader.mask(self._reader.flagged(names, flags))
        except ValueError as error:
            raise ValueError(f"it has {error}. {_advice(error, available)}") from None

    def of_cells(self, cells: Cells, available: Any) -> sparse.csr_array | None:
        """Return an array of the shape (rows, arms), or None if all arms are on offer."""
        rows, found = len(cells.lines), self.columns_in(cells.names, available)
        if not rows or (found is None and available is None):
            cells.notes += self.notes_on_lack_of_columns() if rows else []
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
        if offers.fault is not None:
            where = cells.location(offers.is_bad.argmax())
            raise ValueError(f"{where} has {offers.fault}. {_advice(offers.fault, available)}")
        return offers.array

    def _mask(self, offer: Any, notes: list[str]) -> Bools:
        if type(offer) is list or not _has_labelled_flags(offer):
            return self._reader.mask_of_list(offer)
        if isinstance(offer, pd.DataFrame):  # a row of columns, as in a log
            return self._reader.mask(self._reader.flagged(list(map(str, offer)), list(offer.iloc[0])))
        return self._reader.mask(self._reader.named_in(dict(offer), notes))

    def _columns_among(self, keys: tuple[Hashable, ...], available: str | None) -> OfferColumns | None:
        """Return the columns, or None if there are none or if a text lists arms."""
        header = [tidy(str(key)) for key in keys]
        wanted = self.setting if available is None or available in listed(self.setting)[:1] else available
        return offer_columns(wanted, header) if has_columns(wanted, header) else None

    def notes_on_lack_of_columns(self) -> list[str]:
        if self.setting is None:
            return []
        return [
            f"The log had its offers in {some(listed(self.setting)[:1])}, which these rows lack, so all "
            f"arms count as on offer. Add that, or give available={self._for_all_arms}."
        ]


def _has_labelled_flags(offer: object) -> bool:
    """Return whether it is like {"bus": True, "car": False}, whose order must not matter."""
    if isinstance(offer, pd.Series):
        has_labels = not isinstance(offer.index, pd.RangeIndex)
        are_named_flags = offer.index.inferred_type == "string" and offer.isin([0, 1]).all()
        return has_labels and (offer.dtype.kind == "b" or are_named_flags)
    return isinstance(offer, Mapping) or (isinstance(offer, pd.DataFrame) and len(offer) == 1)


def _is_by_row(available: Any, rows: int | None = None) -> bool:
    """Return whether it holds an offer for each row, and not one offer; if ``rows`` is given, for so many."""
    if isinstance(available, list | tuple | np.ndarray):
        is_nested = len(available) > 0 and type(available[0]) is not str and is_several(available[0])
        return is_nested and rows in (None, len(available))
    if rows is not None or not isinstance(available, pd.Series | pd.DataFrame):
        return False
    is_one_offer = available.ndim == 1 and (available.dtype.kind == "b" or _has_labelled_flags(available))
    return not is_one_offer


def _advice(fault: ValueError, available: object) -> str:
    if isinstance(fault, EmptyOfferError):
        return "Give available= at least one arm, by name."
    if not isinstance(fault, UnknownArmError):
        return "Mend it."
    as_a_column = f" No column is named {brief(available)} either." if isinstance(available, str) else ""
    return f"Mend it, or call add_arms first.{as_a_column}"
