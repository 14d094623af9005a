"""The arms on offer in each row: a list in one column, or a column of 0 and 1 for each arm."""

import contextlib
import functools
import json
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from agents.common import Bools, brief, some
from hcsa_gym.data.reading.cells import Cells
from hcsa_gym.data.reading.columns import cell_text, is_several
from hcsa_gym.data.reading.record import is_absent
from hcsa_gym.data.reading.selection import arms_of_columns, find_columns, listed
from hcsa_gym.data.reading.spelling import UNKNOWN, IndexFinder, tidy

OWN_PATTERN = "available_*"  # as in the logs that we write
FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
_ONLY_TEXT = {str}
_QUOTED = re.compile(r"""(?:'([^']*)'|"([^"]*)")""")


class OfferColumns(NamedTuple):
    """Where a table has its offers."""

    indices: list[int]
    holds_lists: bool
    setting: str | list[str]  # for other rows, which must have these and may have more that match


class Offers(NamedTuple):
    """As they were read: a sparse array of the shape (rows, arms), and what is wrong with some rows."""

    array: Any
    is_bad: Bools
    fault: str  # of the first bad row, to follow "line 3 has"


def offer_columns(wanted: Any, header: Sequence[str]) -> OfferColumns:
    """Those that ``available=`` names."""
    indices = find_columns("available", wanted, header)
    if not indices:
        raise ValueError("available= names no column. Give the column of lists, or a pattern for the arms'.")
    names = [header[index] for index in indices]
    patterns = [item for item in map(str, listed(wanted, header)) if "*" in item and item not in header]
    holds_lists = len(indices) == 1 and not patterns
    return OfferColumns(indices, holds_lists, names[0] if holds_lists else patterns + names)


def own_offer_columns(header: Sequence[str]) -> OfferColumns | None:
    """Those of a log that we wrote, if there seem to be any."""
    indices = [index for index, name in enumerate(header) if name.startswith(OWN_PATTERN[:-1])]
    return (
        OfferColumns(indices, False, [OWN_PATTERN, *(header[i] for i in indices)])
        if len(indices) > 1
        else None
    )


class OfferReader:
    """For some arms. A cell that is wrong raises a ValueError whose words follow "line 3 has"."""

    def __init__(self, arms: list[str]) -> None:
        self._arms, self._indices = arms, {name: index for index, name in enumerate(arms)}
        self._remembered = functools.lru_cache(256)(lambda cell: self.mask(self.listed(cell)))
        self._index_of_text = functools.lru_cache(2**16)(IndexFinder(arms).index)
        self._flagged_arms = functools.lru_cache(64)(lambda names: arms_of_columns(names, arms))

    def mask(self, arms: list[int]) -> Bools:
        mask = np.zeros(len(self._arms), np.bool_)
        mask[arms] = True
        return mask

    def mask_of_list(self, cell: Any) -> Bools:
        """As ``listed`` takes it. The latest offers by name are remembered, since they tend to recur."""
        if type(cell) is str:
            return self._remembered(cell).copy()
        if type(cell) is list and set(map(type, cell)) == _ONLY_TEXT:
            return self._remembered(tuple(cell)).copy()
        return self.mask(self.listed(cell))

    def listed(self, cell: Any) -> list[int]:
        """The arms in a list, or in a text such as ``bus|bike``."""
        items = list(cell) if is_several(cell) else self._items("" if is_absent(cell) else cell_text(cell))
        if len(items) == len(self._arms) and all(
            isinstance(item, bool | np.bool_ | np.int8) for item in items
        ):
            items = [name for name, flag in zip(self._arms, items, strict=True) if flag]  # a mask
        arms = [self._index(item) for item in items]
        if not arms:
            raise ValueError("no arm on offer")
        if len(set(arms)) < len(arms) == len(self._arms) and set(map(cell_text, items)) <= {"0", "1"}:
            raise ValueError(f"the offer {brief(items)}, which looks like a mask, where arms' names belong")
        return arms

    def flagged(self, names: Sequence[str], cells: Sequence[Any]) -> list[int]:
        """The arms that are on offer under one row's flags. One that has no column always is."""
        is_offered = [True] * len(self._arms)
        for name, arm, cell in zip(names, self._flagged_arms(tuple(names)), cells, strict=True):
            flag = FLAGS.get(cell_text(cell).lower())
            if flag is None:
                raise ValueError(f"{brief(cell)} in column {brief(name)}, which must hold 0 or 1")
            if arm != UNKNOWN:
                is_offered[arm] = flag
            elif flag:
                raise ValueError(f"an offer in column {brief(name)}, {self._no_arm}")
        if not any(is_offered):
            raise ValueError("no arm on offer")
        return [arm for arm, flag in enumerate(is_offered) if flag]

    def named_in(self, flags: Mapping[Any, Any], notes: list[str]) -> list[int]:
        """Return the arms that a dict marks as on offer or, if it marks none so, those that it leaves out."""
        names = tuple(map(str, flags))
        if not names:
            raise ValueError("no arm on offer")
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
        """Each different offer is read once."""
        if found.holds_lists:
            return self.of_lists(cells.frame[found.indices[0]])
        flags, names = cells.frame[found.indices], [cells.names[index] for index in found.indices]
        self._flagged_arms(tuple(names))  # a fault of the header is no row's
        kinds = flags.groupby(found.indices, dropna=False, sort=False, observed=True).ngroup().to_numpy()
        distinct = flags.iloc[np.unique(kinds, return_index=True)[1]].itertuples(index=False)
        return self._offers(kinds, distinct, functools.partial(self.flagged, names))

    def of_lists(self, lists: Any) -> Offers:
        """From a cell for each row, as ``listed`` takes it."""
        cells = pd.Series(lists, dtype=object if isinstance(lists, list) else None)
        if cells.dtype == object:
            cells = cells.map(self._hashable)
        kinds, distinct = pd.factorize(cells, use_na_sentinel=False)
        return self._offers(kinds, distinct, self.listed)

    def _hashable(self, cell: Any) -> Any:
        """True equals 1, so a mask is read at once."""
        if not is_several(cell):
            return cell_text(cell) if isinstance(cell, dict) else cell
        items = list(cell)
        if items and isinstance(items[0], bool | np.bool_ | np.int8):
            with contextlib.suppress(ValueError):
                return tuple(self._arms[arm] for arm in self.listed(items))
            return tuple(map(repr, items)) if any(items) else ()
        return tuple(item if type(item) is str else cell_text(item) for item in items)

    def _offers(self, kinds: Any, distinct: Any, read: Any) -> Offers:
        offers, faults = [], []
        for cell in distinct:
            try:
                offers.append(sorted(set(read(cell))))
                faults.append("")
            except ValueError as error:
                offers.append([])
                faults.append(str(error))
        starts, arms = np.cumsum([0, *map(len, offers)]), [arm for offer in offers for arm in offer]
        entries = np.ones(len(arms), np.bool_), np.array(arms, np.int32), starts
        array = sparse.csr_array(entries, shape=(len(offers), len(self._arms)))[kinds]
        is_bad = np.array(list(map(bool, faults)), np.bool_)[kinds]
        return Offers(array, is_bad, faults[kinds[is_bad.argmax()]] if is_bad.any() else "")

    def _index(self, item: Any) -> int:
        if type(item) is str and item in self._indices:
            return self._indices[item]
        text = cell_text(item)
        index = self._index_of_text(text)
        is_a_flag = isinstance(item, bool | np.bool_) and text.lower() != self._arms[index].lower()
        if index == UNKNOWN or is_a_flag:  # a mask must not pass for the arms 0 and 1
            raise ValueError(f"{brief(text)} on offer, {self._no_arm}")
        return index

    @property
    def _no_arm(self) -> str:
        return f"which is none of the known arms ({some(self._arms)})"

    def _items(self, text: str) -> list[Any]:
        """As JSON, Python, NumPy and PostgreSQL write a list, or with a separator between the arms."""
        if text in self._indices:
            return [text]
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
