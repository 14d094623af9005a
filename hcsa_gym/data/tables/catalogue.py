"""A table of items or of users: a key, and the features that go with it."""

import json
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agents.common import Ints, brief, clipped, some
from hcsa_gym.data.features.encoding import Encoding, is_nameless
from hcsa_gym.data.features.features import Features
from hcsa_gym.data.features.learning import holds_tags, learn_encoding
from hcsa_gym.data.features.like import expecting
from hcsa_gym.data.features.matching import matched_columns
from hcsa_gym.data.reading.cells import Cells, frame_of_records
from hcsa_gym.data.reading.columns import Columns
from hcsa_gym.data.reading.numbers import NO_NUMBER, is_number
from hcsa_gym.data.reading.options import Expected, ReadingOptions, options_for
from hcsa_gym.data.reading.selection import find_column, has_columns, listed
from hcsa_gym.data.reading.source import opened
from hcsa_gym.data.tables.table import Table, array_digest

_FEW_CATEGORIES, _MOST_CATEGORIES, _MOSTLY = 9, 100, 0.8  # the last in different texts a row
_ROW_NUMBERS = ("column 0", "Unnamed: 0")  # what a saved pandas index is called
_BY_NAME = ("drop", "categorical", "tags")


class Catalogue(NamedTuple):
    """A row of features for each key."""

    keys: list[str]
    features: Features
    encoding: Encoding
    key_column: str
    digest: str
    columns: list[tuple[str, str]]  # each one's name and treatment
    notes: list[str]
    lines: Ints
    unit: str

    def location(self, row: Any) -> str:
        return f"{self.unit} {self.lines[row]}"


class SideTable:
    """The cells of ``items=`` or ``users=``: a table, or a dict of it as ``data`` and its own settings.

    It is opened before the main table, whose ``drop``, ``categorical`` and ``tags`` may name its columns too.
    """

    def __init__(
        self, setting: str, given: Any, main: ReadingOptions | None = None, like: Encoding | None = None
    ) -> None:
        if isinstance(given, str) and given.startswith("{"):  # from the command line
            given = json.loads(given)
        settings = dict(given) if isinstance(given, Mapping) and "data" in given else {"data": given}
        if isinstance(settings["data"], Mapping):
            settings["data"] = pd.DataFrame(settings["data"])
        elif isinstance(settings["data"], list | tuple):
            settings["data"] = frame_of_records(settings["data"])
        options = options_for(ReadingOptions, f"{setting}=", settings).changed(
            expected=Expected(keeps_all_text=True, starts_with_keys=True)
        )
        options = options.changed(standardise=getattr(main, "standardise", True))
        self._setting, self._options, self._like = setting, expecting(options, like), like
        try:
            with opened(self._options, setting) as self._cells:
                self.header = () if is_nameless(self._cells.names) else tuple(self._cells.names)
        except ValueError as error:
            example = f'{setting}={{"data": FILE, "header": false}}'
            raise ValueError(f"{error} A setting for this table goes with it, as in {example}.") from error
        for name in _BY_NAME if main and not like else ():
            named = [item for item in listed(getattr(main, name)) if has_columns([item], self.header)]
            setattr(self._options, name, listed(getattr(self._options, name), self.header) + named)

    def catalogue(self, key: str | None, is_lenient: bool = False) -> Catalogue:
        """``key`` names its column of keys; with None, that is the first.

        Columns such as a title are left out, with a note. If it ``is_lenient``, so are codes of mixed kinds.
        """
        cells, source = self._cells, self._options.data
        options = self._options.changed(data=cells)
        with opened(options, self._setting if isinstance(source, pd.DataFrame) else str(source)):
            if key is not None and self.header and not has_columns([key], self.header):
                raise ValueError(
                    f"it has no column {brief(key)} for the keys. Rename one of its columns: "
                    f"{some(cells.names)}."
                )
            if key is None and self.header and self.header[0] in _ROW_NUMBERS:
                raise ValueError(
                    "its first column must hold the keys, but has no name, as pandas' row numbers do. Save "
                    "the table with index=False or, if those are the keys, name the column."
                )
            index = find_column("key", key, cells.names) if key is not None and self.header else 0
            return _catalogue_of(cells, index, options, self._like, self._setting, is_lenient)


def _catalogue_of(
    cells: Cells, index: int, options: ReadingOptions, like: Encoding | None, name: str, is_lenient: bool
) -> Catalogue:
    columns = Columns(cells, options)
    keys, roles = _keys(cells, columns, index), {index: "key"}
    if like is None:
        roles = _unused(cells, columns, index, options, is_lenient)
        used = [column for column in range(len(cells.names)) if column not in roles]
        encoding, typed = learn_encoding(cells, columns, used, [], options, finds_tags=True)
    else:
        encoding, typed = like, matched_columns(cells, columns, like)
    features, treatments = encoding.encode(typed), roles | typed.treatments
    described = [
        (f"{name}: {column}", treatments.get(at, "not used")) for at, column in enumerate(cells.names)
    ]
    digest = array_digest(features.numbers, features.ones, np.array(keys))
    notes = [clipped(f"{name}: {note}", 400) for note in cells.notes]
    return Catalogue(
        keys, features, encoding, cells.names[index], digest, described, notes, cells.lines, cells.unit
    )


def _keys(cells: Cells, columns: Columns, index: int) -> list[str]:
    codes, texts = columns.distinct(index)
    keys, column = [texts[code] for code in codes], brief(cells.names[index])
    numbers = columns.ids(index)
    for row in np.flatnonzero(numbers < 0)[:1]:
        raise ValueError(
            f"{cells.location(row)} has no key in column {column}, or one such as NA that means none. Fill "
            "it in, or remove the row."
        )
    for row in np.flatnonzero(pd.Series(numbers).duplicated())[:1]:
        raise ValueError(
            f"{cells.location(row)} repeats the key {brief(keys[row])} of "
            f"{cells.location((numbers == numbers[row]).argmax())}. Keep one row for each key."
        )
    return keys


def _unused(
    cells: Cells, columns: Columns, key: int, options: ReadingOptions, is_lenient: bool
) -> dict[int, str]:
    """The columns that are no features, and why."""
    asked_for = {*options.columns_of("categorical", cells.names), *options.columns_of("tags", cells.names)}
    roles = dict.fromkeys(options.columns_of("drop", cells.names), "dropped")
    left_out = []
    for index in sorted(set(range(len(cells.names))) - asked_for - roles.keys() - {key}):
        if index in cells.unusable or holds_tags(columns, index):
            continue
        texts = [text for text in columns.distinct(index)[1] if text.lower() not in NO_NUMBER]
        words = sum(not is_number(text) for text in texts[:2000])
        is_text = words > (0 if is_lenient else min(len(texts), 2000) / 2)
        if not texts or (index == 0 and cells.names[0] in _ROW_NUMBERS):
            roles[index] = "empty" if not texts else "row numbers"
        elif is_text and len(texts) > min(_MOST_CATEGORIES, max(_FEW_CATEGORIES, _MOSTLY * len(cells.lines))):
            roles[index] = "left out, as a name or a code"
            left_out.append(brief(cells.names[index]))
    if left_out:
        cells.notes.append(
            f"The column(s) {some(left_out)} hold too many different texts, as a title does, and are no "
            "features. Name them in drop= or, to keep them, in categorical= or tags=."
        )
    return roles if key in asked_for else roles | {key: "key"}


def with_side_columns(options: Any, *tables: SideTable | None) -> None:
    """Lets the main table's settings name these tables' columns."""
    names = tuple(name for table in tables if table for name in table.header)
    options.expected = options.expected._replace(foreign_names=names)


def with_catalogue(table: Table, catalogue: Catalogue) -> Table:
    """A ``Table`` whose description, notes and digest cover the catalogue too."""
    digest = array_digest(np.array([table.digest, catalogue.digest]))
    return replace(
        table, digest=digest, columns=table.columns + catalogue.columns, notes=table.notes + catalogue.notes
    )
