"""Opens what ``data=`` and ``like=`` name, so that an error says which table it is about."""

import contextlib
import copy
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from agents.common import brief, clipped
from hcsa_gym.tables.cells import Cells
from hcsa_gym.tables.encoding import Encoding
from hcsa_gym.tables.files import read_file
from hcsa_gym.tables.options import Options, ReadingOptions, listed, refuse_size

_TABLES = str | os.PathLike | pd.DataFrame


@contextlib.contextmanager
def opened(options: ReadingOptions, frame_name: str = "The DataFrame") -> Iterator[Cells]:
    """The cells of a path or a DataFrame. A ValueError within gains the source's name."""
    data = options.data
    if not isinstance(data, _TABLES):
        raise ValueError(f"Give data= as the path of a table or as a pandas DataFrame, got {brief(data)}.")
    try:
        if isinstance(data, pd.DataFrame):
            cells = Cells.of_frame(data, "DataFrame")
        else:
            cells = read_file(Path(data).expanduser(), options)
        refuse_size(*cells.frame.shape)
        yield cells
    except ValueError as error:
        source = frame_name if isinstance(data, pd.DataFrame) else data
        raise ValueError(f"{source}: {clipped(str(error), 700)}") from error


def like_encoding(options: Options, read: Callable[[Options], Encoding]) -> Encoding | None:
    """That of ``like=``: an env, a Policy, or a table, which is read with the same settings."""
    like: Any = options.like
    if like is None:
        return None
    if not isinstance(like, _TABLES):
        found = getattr(getattr(like, "unwrapped", like), "table_encoding", None)
        if not isinstance(found, Encoding):
            raise ValueError(f"like= must be a table, an env of a table, or a Policy; got {brief(like)}.")
        return found
    if not isinstance(like, pd.DataFrame) and Path(like).suffix == ".npz":
        raise ValueError("For a saved Policy, give like=hcsa_gym.Policy.load(path).")
    other = copy.copy(options)
    other.data, other.like = like, None
    try:
        return read(other)
    except ValueError as error:
        raise ValueError(
            f"like= is read with the same settings as data=, or else give its env or its Policy. {error}"
        ) from error


def expecting(options: Options, encoding: Encoding | None) -> Options:
    """The options for rows that are to get an encoding, which settles what is dropped or a category."""
    if encoding is None:
        return options
    adapted = copy.copy(options)
    adapted.expected = encoding.expected._replace(texts=encoding.expected.texts + options.expected.texts)
    adapted.drop = adapted.categorical = None
    adapted.missing = [*encoding.missing, *listed(options.missing)]
    return adapted
