"""Ratings: a user, an item and a number in each row, perhaps with tables of the users and the items."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from agents.common import Codes, Floats, brief, clipped
from hcsa_gym.data.features.crossing import chosen_crosses
from hcsa_gym.data.features.encoding import is_nameless
from hcsa_gym.data.features.features import Features
from hcsa_gym.data.features.rounds import CatalogueRounds
from hcsa_gym.data.reading.cells import Cells, left_out
from hcsa_gym.data.reading.columns import Columns
from hcsa_gym.data.reading.options import RatingsOptions
from hcsa_gym.data.reading.source import opened
from hcsa_gym.data.reading.spelling import UNKNOWN, indices_among
from hcsa_gym.data.tables.candidates import distinct_columns
from hcsa_gym.data.tables.catalogue import Catalogue, SideTable
from hcsa_gym.data.tables.table import array_digest
from hcsa_gym.data.tables.targets import keep_rows, read_rewards


@dataclass(frozen=True)
class Ratings:
    """Users and items are numbered from 0. No pair of them comes twice."""

    users: Codes
    items: Codes
    values: Floats
    side: (
        CatalogueRounds  # a round for each user, and an arm for each item, with the features of their tables
    )
    digest: str
    notes: list[str]


def read_ratings(options: RatingsOptions) -> Ratings:
    """From a path or a DataFrame. Columns other than the three are ignored."""
    given = {"user": options.users, "item": options.items}
    tables = {
        role: SideTable(f"{role}s", table, options) for role, table in given.items() if table is not None
    }
    headers = [name for table in tables.values() for name in table.header]
    for setting in ("drop", "categorical", "tags"):
        options.columns_of(setting, headers)  # so that a name which no table has is refused
    options = options.changed(drop=None, categorical=None, tags=None)
    with opened(options) as cells:
        wanted = {"user": options.user, "item": options.item, "reward": options.reward}
        indices, columns = distinct_columns(wanted, cells.names), Columns(cells, options)
        cells.frame[indices["reward"]] = read_rewards(cells, columns, [indices["reward"]], options)[:, 0]
    catalogues = {}
    for role, table in tables.items():
        key = None if is_nameless(cells.names) else cells.names[indices[role]]
        catalogues[role] = table.catalogue(key, is_lenient=True)
    with opened(options.changed(data=cells), str(options.data) if cells.digest else "The DataFrame"):
        for role in given:
            _number(cells, columns, indices[role], role, catalogues.get(role), options)
        _keep_latest_of_each_pair(cells, indices)
    (users, of_users), (items, of_items) = (
        _side(cells.frame[indices[role]], catalogues.get(role)) for role in given
    )
    values = cells.frame[indices["reward"]].to_numpy(np.float64)
    crosses = chosen_crosses(of_users, of_items, options.max_crosses, cells.notes)
    side = CatalogueRounds(
        of_users, len(of_items.numbers), None, of_items, np.array(crosses, np.int64).reshape(-1, 2)
    )
    digest = array_digest(users, items, values, *of_users[:2], *of_items[:2])
    notes = cells.notes + [note for catalogue in catalogues.values() for note in catalogue.notes]
    return Ratings(users, items, values, side, digest, [clipped(note, 400) for note in notes])


def _number(
    cells: Cells, columns: Columns, index: int, role: str, catalogue: Catalogue | None, options: Any
) -> None:
    """Leaves each id's row of the catalogue in the cells or, with none, a number of its own."""
    numbers: Codes = columns.ids(index)
    numbers = numbers[
        keep_rows(cells, numbers >= 0, f"no {role} in column {brief(cells.names[index])}", options)
    ]
    if catalogue is not None:
        codes, texts = columns.distinct(index)
        numbers = indices_among(texts, catalogue.keys)[codes]
        fault = f"the {role} {brief(texts[codes[numbers.argmin()]])}, which {role}s= lacks"
        numbers = numbers[keep_rows(cells, numbers != UNKNOWN, fault, options, f"Add it to {role}s=")]
    cells.frame[index] = numbers


def _keep_latest_of_each_pair(cells: Cells, indices: dict[str, int]) -> None:
    """Or one rating could shape the features, and its twin be paid."""
    is_replaced = cells.frame.duplicated([indices["user"], indices["item"]], keep="last").to_numpy()
    if is_replaced.any():
        what = "rating(s) of an item that the same user rates again later"
        cells.notes.append(left_out(what, cells.unit, cells.lines[is_replaced]))
        cells.keep(~is_replaced)


def _side(numbers: pd.Series, catalogue: Catalogue | None) -> tuple[Codes, Features]:
    """Numbered as they first come, so that a side table changes no round's user or items."""
    codes, rows = pd.factorize(numbers)
    if catalogue is None:
        return codes, Features(np.empty((len(rows), 0)), np.empty((len(rows), 0), np.int32), 1)
    return codes, catalogue.features.subset(rows.to_numpy())
