"""Reads a table of items or of users: a key, and the features that go with it."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from agents.common import brief, clipped, some
from hcsa_gym.data.cells import frame_of_records
from hcsa_gym.data.features.encoding import Encoding
from hcsa_gym.data.features.variables import Tags
from hcsa_gym.data.options import CatalogueOptions, Expected, ReadingOptions, Role, options_for
from hcsa_gym.data.pipeline import Pipeline, opened
from hcsa_gym.data.selection import ROW_NUMBERS, find_column, has_columns, is_nameless, listed
from hcsa_gym.data.spelling import NO_NUMBER, is_number
from hcsa_gym.data.table import Catalogue, array_digest
from hcsa_gym.errors import naming

_FEW_CATEGORIES, _MOST_CATEGORIES, _MOSTLY = 9, 100, 0.8  # the last in different texts a row
BY_NAME = ("drop", "categorical", "tags")  # the main table's settings that may name these columns too


class SideTable:
    """The rows of ``items=`` or ``users=``: a table, or a dict of it as ``data`` and its own settings.

    It is opened before the main table, since that one's settings may name its columns.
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
        settings.setdefault("standardise", main is None or main.scales_numbers)
        options = options_for(CatalogueOptions, f"{setting}=", settings)
        options.expected = Expected(keeps_all_text=True, starts_with_keys=True)
        self._setting, self._key = setting, options.key
        try:
            with opened(options, like, setting) as self.rows:
                self.header = () if is_nameless(self.rows.cells.names) else tuple(self.rows.cells.names)
        except ValueError as error:
            example = f'{setting}={{"data": FILE, "header": false}}'
            raise ValueError(f"{error} A setting for this table goes with it, as in {example}.") from error
        for name in BY_NAME if like is None else ():
            named = [item for item in listed(getattr(main, name, None)) if has_columns([item], self.header)]
            setattr(options, name, listed(getattr(options, name), self.header) + named)

    def catalogue(self, main_key: str | None, is_lenient: bool = False) -> Catalogue:
        """Read the features of each key. ``main_key`` is the name of the main table's column, if it has one.

        Columns such as a title are left out, with a note. If it ``is_lenient``, so are codes of mixed kinds.
        """
        rows, cells = self.rows, self.rows.cells
        with naming(rows.source):
            index = self._key_column(main_key)
            keys = _keys(rows, index)
            if index not in _asked_for(rows):
                rows.schema.assign(Role.KEY, [index])
            if rows.like is None:
                rows.schema.assign(Role.DROPPED, rows.options.columns_of("drop", cells.names))
                _leave_out_titles(rows, is_lenient)
            encoding, features, treatments = rows.encoded(finds_tags=True)
        treatments = {at: role.words for at, role in rows.schema.roles.items()} | treatments
        return Catalogue(
            keys,
            features,
            encoding,
            key_column=cells.names[index],
            digest=array_digest(features.numbers, features.ones, np.array(keys)),
            columns=[
                (f"{self._setting}: {n}", treatments.get(i, "not used")) for i, n in enumerate(cells.names)
            ],
            notes=[clipped(f"{self._setting}: {note}", 400) for note in cells.notes],
        )

    def _key_column(self, main_key: str | None) -> int:
        if self._key is not None:
            return find_column("key", self._key, self.rows.cells.names)
        if not self.header:
            return 0
        if main_key is None:
            if self.header[0] in ROW_NUMBERS:
                raise ValueError(
                    "its first column must hold the keys, but has no name, as pandas' row numbers do. Save "
                    "the table with index=False or, if those are the keys, name the column."
                )
            return 0
        if not has_columns([main_key], self.header):
            raise ValueError(
                f"it has no column {brief(main_key)} for the keys. Name theirs, as in "
                f'{self._setting}={{"data": FILE, "key": COLUMN}}. Its columns are: {some(self.header)}.'
            )
        return find_column("key", main_key, self.header)


def _keys(rows: Pipeline, index: int) -> list[str]:
    codes, texts = rows.columns.distinct(index)
    keys, numbers, cells = [texts[code] for code in codes], rows.columns.ids(index), rows.cells
    if (numbers < 0).any():
        raise ValueError(
            f"{cells.location(numbers.argmin())} has no key in column {brief(cells.names[index])}, or one "
            "such as NA that means none. Fill it in, or remove the row."
        )
    is_repeat = pd.Series(numbers).duplicated().to_numpy()
    if is_repeat.any():
        row = is_repeat.argmax()
        raise ValueError(
            f"{cells.location(row)} repeats the key {brief(keys[row])} of "
            f"{cells.location((numbers == numbers[row]).argmax())}. Keep one row for each key."
        )
    return keys


def _asked_for(rows: Pipeline) -> list[int]:
    options, header = rows.options, rows.cells.names
    return options.columns_of("categorical", header) + options.columns_of("tags", header)


def _leave_out_titles(rows: Pipeline, is_lenient: bool) -> None:
    """Give a role to the columns that can be no features, unless the user has asked for them."""
    cells, schema = rows.cells, rows.schema
    most_texts = min(_MOST_CATEGORIES, max(_FEW_CATEGORIES, _MOSTLY * len(rows)))
    for index in sorted(set(schema.features()) - set(_asked_for(rows))):
        if index in cells.unusable or Tags.are_in(rows.columns, index):
            continue
        texts = [text for text in rows.columns.distinct(index)[1] if text.lower() not in NO_NUMBER]
        words = sum(not is_number(text) for text in texts[:2000])
        is_text = words > (0 if is_lenient else min(len(texts), 2000) / 2)
        if not texts:
            schema.assign(Role.EMPTY, [index])
        elif index == 0 and cells.names[0] in ROW_NUMBERS:
            schema.assign(Role.ROW_NUMBERS, [index])
        elif is_text and len(texts) > most_texts:
            schema.assign(Role.TITLE, [index])
    if titles := schema.names(Role.TITLE):
        cells.notes.append(
            f"The column(s) {some(map(brief, titles))} hold too many different texts, as a title does, and "
            "are no features. Name them in drop= or, to keep them, in categorical= or tags=."
        )
