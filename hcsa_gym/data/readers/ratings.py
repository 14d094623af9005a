"""Reads ratings: a user, an item and a number in each row, perhaps with tables of the users and the items."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from agents.common import Codes, Floats, brief, clipped, some
from hcsa_gym.data.cells import Cells, left_out
from hcsa_gym.data.columns import numbers_among
from hcsa_gym.data.features.features import Features, chosen_crosses
from hcsa_gym.data.features.rounds import CatalogueRounds
from hcsa_gym.data.options import RatingsOptions, Role
from hcsa_gym.data.pipeline import Pipeline, opened
from hcsa_gym.data.readers.catalogues import SideTable
from hcsa_gym.data.selection import ROW_NUMBERS, has_columns, is_nameless, listed, words_in
from hcsa_gym.data.spelling import UNKNOWN, indices_among
from hcsa_gym.data.table import Catalogue, array_digest
from hcsa_gym.errors import naming

_TIME = re.compile(r".*\b(date|datetime|datum|t?stamp|timestamp|ts)\b.*|.* (at|on)|(unix |review )*time")
_EARLIEST_SECOND = 3e8  # in 1979, and above any rating
_LARGEST_RATING = 100


@dataclass(frozen=True)
class Ratings:
    """Users and items are numbered from 0. No pair of them comes twice."""

    users: Codes
    items: Codes
    values: Floats
    side: CatalogueRounds  # a round for each user and an arm for each item, with their tables' features
    digest: str
    notes: list[str]


def read_ratings(options: RatingsOptions) -> Ratings:
    """Read a path or a DataFrame. Of any further columns, only a time is used."""
    given = {Role.USER: options.users, Role.ITEM: options.items}
    tables = {role: SideTable(f"{role.words}s", t, options) for role, t in given.items() if t is not None}
    headers = [name for table in tables.values() for name in table.header]
    with opened(_for_the_ratings_alone(options, headers)) as rows:
        rows.refuse_no_rows()
        rows.options.columns_of("drop", rows.cells.names + headers)  # so that an error offers all the names
        rows.assign_roles(options.role_settings(rows.cells.names))
        _refuse_other_layouts(rows)
        _note_a_guessed_reward(rows)
        rows.read_rewards()
    catalogues = {}
    for role, table in tables.items():
        key = None if is_nameless(rows.cells.names) else rows.schema.names(role)[0]
        catalogues[role] = table.catalogue(key, is_lenient=True)
    with naming(rows.source):
        for role in given:
            _read_keys(rows, role, catalogues.get(role))
        if np.bincount(rows.values[Role.USER]).max() > 1:  # or else the env says that there is no round
            fault = "each user gives all items the same. If the rows are only what users liked, add the rest."
            rows.refuse_equal_rewards(rows.values[Role.USER], fault)
        _keep_latest_of_each_pair(rows)
    users, of_users = _side(rows.values[Role.USER], catalogues.get(Role.USER))
    items, of_items = _side(rows.values[Role.ITEM], catalogues.get(Role.ITEM))
    crosses = np.array(chosen_crosses(of_users, of_items, options.max_crosses, rows.cells.notes), np.int64)
    side = CatalogueRounds(of_users, len(of_items.numbers), None, of_items, crosses.reshape(-1, 2))
    values = rows.values[Role.REWARD]
    digest = array_digest(users, items, values, *of_users[:2], *of_items[:2])
    notes = rows.cells.notes + [note for catalogue in catalogues.values() for note in catalogue.notes]
    return Ratings(users, items, values, side, digest, [clipped(note, 400) for note in notes])


def _for_the_ratings_alone(options: RatingsOptions, headers: list[str]) -> RatingsOptions:
    """Return the options without the names that belong to the tables of users and items."""
    for setting in ("categorical", "tags"):
        if getattr(options, setting) is not None and not headers:
            raise ValueError(f"{setting}= names columns in the header of users= or items=. Add such a table.")
        options.columns_of(setting, headers)  # so that a name which no table has is refused
    dropped = [item for item in listed(options.drop) if not has_columns([item], headers)]
    return options.changed(drop=dropped, categorical=None, tags=None)


def _refuse_other_layouts(rows: Pipeline) -> None:
    """Refuse a table in which the columns that no setting names are plainly something else."""
    cells, given = rows.cells, rows.options.given_settings
    if "reward" not in given and _holds_seconds(cells, rows.schema.column(Role.REWARD)):
        raise ValueError(
            f"column {rows.name_of(Role.REWARD)} holds times, and not ratings. Name the column of the "
            f"ratings in reward=. The columns are: {some(cells.names)}."
        )
    if not given & {"item", "reward"} and _is_a_matrix(cells):
        raise ValueError(
            "it looks like a matrix, with a row for each user and a column for each item. Give a row for "
            "each rating, as pandas' melt does, and leave out those that stand for none. If it is no matrix, "
            "name its columns in user=, item= and reward=."
        )


def _note_a_guessed_reward(rows: Pipeline) -> None:
    """Say which column is paid, if another could be meant."""
    header, index = rows.cells.names, rows.schema.column(Role.REWARD)
    others = [
        at for at in rows.schema.features() if header[at] not in ROW_NUMBERS and not _is_a_time(header[at])
    ]
    is_plain = others and index < min(others) and index in RatingsOptions.named_like(Role.REWARD, header)
    if others and not is_plain and "reward" not in rows.options.given_settings and not is_nameless(header):
        rows.cells.notes.append(
            f"Column {brief(header[index])} was taken for the ratings. If it is another, give reward=."
        )


def _is_a_time(name: str) -> bool:
    return bool(_TIME.fullmatch(" ".join(words_in(name))))


def _is_a_matrix(cells: Cells) -> bool:
    """Return whether many columns hold small numbers, and the second no larger ones than the last do."""
    if len(cells.names) < 5 or any("rating" in words_in(name) for name in cells.names[:4]):
        return False
    columns = [_first_numbers(cells, index) for index in range(1, len(cells.names))]
    largest = np.array([np.abs(column).max(initial=0) for column in columns])  # NaN for a column of text
    return bool(largest.max() <= _LARGEST_RATING and largest[0] <= largest[2:].max())


def _holds_seconds(cells: Cells, index: int) -> bool:
    values = _first_numbers(cells, index)
    return bool(len(values) and (values > _EARLIEST_SECOND).all())


def _first_numbers(cells: Cells, index: int) -> Floats:
    return numbers_among(cells.frame[index][:2000].dropna().to_numpy())


def _read_keys(rows: Pipeline, role: Role, catalogue: Catalogue | None) -> None:
    """Read each id's row of the catalogue or, with none, a number of its own."""
    rows.read_ids(role)
    if catalogue is not None:
        codes, texts = rows.columns.distinct(rows.schema.column(role))
        numbers = rows.values[role] = indices_among(texts, catalogue.keys)[codes]
        fault = f"the {role.words} {brief(texts[codes[numbers.argmin()]])}, which {role.words}s= lacks"
        rows.keep(numbers != UNKNOWN, fault, f"Add it to {role.words}s=")


def _keep_latest_of_each_pair(rows: Pipeline) -> None:
    """Leave out a rating that is given again, or it could shape the features while its twin is paid."""
    pairs = pd.DataFrame({"user": rows.values[Role.USER], "item": rows.values[Role.ITEM]})
    if not pairs.duplicated().any():
        return
    cells, others = rows.cells, rows.schema.without_a_use()
    clocks = [index for index in others if _is_a_time(cells.names[index])]
    if is_nameless(cells.names):
        clocks = [index for index in others if _holds_seconds(cells, index)]
    times = {cells.names[index]: _times(cells.frame[index]) for index in clocks}
    times = {name: values for name, values in times.items() if np.isfinite(values).any()}
    in_time = pairs.iloc[np.lexsort([rows.source_rows, *reversed(times.values())])]
    is_replaced = in_time.duplicated(keep="last").sort_index().to_numpy()
    what = "rating(s) of an item that the same user rates again later"
    how = f"by {some(map(brief, times))}" if times else "further down: no column has times such as 2025-03-01"
    cells.notes.append(f"{left_out(what, cells.unit, cells.lines[is_replaced])} Later means {how}.")
    rows.take(~is_replaced)


def _times(column: pd.Series) -> Floats:
    """Return each row's time, or -inf if it is neither a number nor a date that starts with its year."""
    times = numbers_among(column.to_numpy())
    if np.isnan(times).all():
        dates = pd.to_datetime(column.astype(object), format="ISO8601", errors="coerce", utc=True)
        times = (dates - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()
    return np.where(np.isnan(times), -np.inf, times)


def _side(numbers: Codes, catalogue: Catalogue | None) -> tuple[Codes, Features]:
    """Number the ids as they first come, so that a side table changes no round's user or items."""
    codes, rows = pd.factorize(numbers)
    if catalogue is None:
        return codes, Features(np.empty((len(rows), 0)), np.empty((len(rows), 0), np.int32), 1)
    return codes, catalogue.features.subset(rows)
