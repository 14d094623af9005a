"""Reads rows that are to get the encoding of another table, as ``like=`` and a ``Policy`` ask."""

import copy
import os
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from agents.common import brief
from hcsa_gym.data.features.encoding import Encoding
from hcsa_gym.data.features.rounds import ListRounds, Rounds, form_of
from hcsa_gym.data.reading.cells import frame_of_records, has_rounded_integers
from hcsa_gym.data.reading.columns import is_several
from hcsa_gym.data.reading.options import Options
from hcsa_gym.data.reading.selection import listed
from hcsa_gym.data.reading.source import TABLE_SOURCES
from hcsa_gym.data.reading.spelling import tidy


def like_encoding(
    options: Options, read: Callable[[Options], Encoding], form: type[Rounds] = ListRounds
) -> Encoding | None:
    """That of ``like=``: an env, a Policy, or a table, which is read with the same settings."""
    like: Any = options.like
    if like is None:
        return None
    if not isinstance(like, TABLE_SOURCES):
        found = getattr(getattr(like, "unwrapped", like), "table_encoding", None)
        if not isinstance(found, Encoding):
            raise ValueError(
                "like= must be a table, a table's env in the standard preparation, or a Policy; got "
                f"{brief(like)}."
            )
        if form_of(found) is not form:
            raise ValueError(
                f"like= was made for {form_of(found).description}, and this is {form.description}. "
                "Give another."
            )
        return found
    if isinstance(like, str | os.PathLike) and Path(like).suffix == ".npz":
        raise ValueError("For a saved Policy, give like=hcsa_gym.Policy.load(path).")
    try:
        return read(options.changed(data=like, like=None))
    except ValueError as error:
        raise ValueError(
            f"like= is read with the same settings as data=, or else give its env or its Policy. {error}"
        ) from error


def expecting(options: Options, encoding: Encoding | None) -> Options:
    """The options for rows that are to get an encoding, which settles what is dropped or a category."""
    if encoding is None:
        return options
    adapted = copy.copy(options)
    known = encoding.expected
    adapted.expected = options.expected._replace(
        names=known.names,
        texts=known.texts + options.expected.texts,
        is_nameless=known.is_nameless,
        had_decimal_commas=known.had_decimal_commas,
    )
    adapted.drop = adapted.categorical = adapted.tags = None
    adapted.missing = [*encoding.missing, *listed(options.missing)]
    return adapted


def is_one_record(rows: Any, encoding: Encoding, others: Collection[Any] = ()) -> bool:
    """Only the columns in use tell a dict of one row from a dict of columns, and never the ``others``."""
    if not isinstance(rows, Mapping):
        return isinstance(rows, pd.Series)
    others = [*others, *(encoding.header[tags.position] for tags in encoding.tags)]
    lists = [key for key, value in rows.items() if is_several(value) and key not in others]
    return not lists or not _deciding_keys(rows, encoding).intersection(lists)


def as_table(rows: Any, encoding: Encoding) -> Any:
    """A path or a DataFrame, from those, from a list of dicts, or from a dict of columns."""
    if isinstance(rows, TABLE_SOURCES):
        return rows
    if isinstance(rows, list) and all(isinstance(row, Mapping) for row in rows):
        return frame_of_records(rows)
    if not isinstance(rows, Mapping):
        raise ValueError(
            f"Columns are matched by name, so give rows as a DataFrame, a path or dicts; got {brief(rows)}."
        )
    deciding = _deciding_keys(rows, encoding)
    lengths = {key: len(value) for key, value in rows.items() if is_several(value)}
    sizes = {length for key, length in lengths.items() if key in deciding}
    if len(sizes) > 1:
        raise ValueError(f"A dict of columns needs lists of one length; got the lengths {sorted(sizes)}.")
    frame = pd.DataFrame({key: value for key, value in rows.items() if key in deciding})
    for key in lengths:
        if key not in deciding:  # it may hold the offers: one for each row, or one for all
            is_by_row = lengths[key] == len(frame)
            frame[key] = pd.Series(
                list(rows[key]) if is_by_row else [rows[key]] * len(frame), frame.index, object
            )
        elif has_rounded_integers(frame[key]):
            frame[key] = pd.Series(rows[key], frame.index, dtype=object)
    return frame.assign(
        **{str(key): [rows[key]] * len(frame) for key in rows.keys() - deciding - lengths.keys()}
    )


def _deciding_keys(rows: Mapping[Any, Any], encoding: Encoding) -> set[Any]:
    used = {encoding.header[position].casefold() for position in encoding.positions}
    return {key for key in rows if tidy(str(key)).casefold() in used} or set(rows)
