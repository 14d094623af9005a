"""From the arms that a user names, in a column or an array, to their indices."""

from typing import Any

import numpy as np
import pandas as pd

from agents.common import brief, some
from hcsa_gym.data.reading.cells import Cells
from hcsa_gym.data.reading.columns import Columns, cell_text
from hcsa_gym.data.reading.numbers import is_number
from hcsa_gym.data.reading.options import ReadingOptions, options_for
from hcsa_gym.data.reading.spelling import UNKNOWN, indices_among


def arm_indices(texts: list[str], names: list[str]) -> Any:
    """Or UNKNOWN. Where no arm's name is a number, a whole number from 0 is an arm's index."""
    indices = indices_among(texts, names)
    if (indices == UNKNOWN).all() and not any(map(is_number, names)):
        return indices_among(texts, [str(arm) for arm in range(len(names))])
    return indices


def arm_index(name: Any, names: list[str]) -> int | None:
    """Of one arm. None for anything else."""
    if type(name) is str and name in names:
        return names.index(name)
    if not isinstance(name, str | int | np.integer):
        return None
    text = cell_text(name)
    index = names.index(text) if text in names else int(arm_indices([text], names)[0])
    return None if index == UNKNOWN else index


def arms_in_column(cells: Cells, columns: Columns, index: int, names: list[str]) -> Any:
    """Each row's. An error names the first that has no arm."""
    rows, texts = columns.distinct(index)
    indices = arm_indices(texts, names)
    arms = indices[rows]
    if (arms == UNKNOWN).any():
        row = arms.argmin()
        what = f"{brief(texts[rows[row]])}, which is not an arm" if texts[rows[row]] else "no arm"
        raise ValueError(f"{cells.location(row)} has {what}. The arms are: {some(names)}.")
    return arms


def arms_in_array(values: Any, names: list[str], owner: str) -> Any:
    """The same for a list or an array."""
    cells = Cells.of_frame(pd.DataFrame({"arm": pd.Series(values).to_numpy()}), "DataFrame")
    cells.unit = "entry"
    try:
        return arms_in_column(cells, Columns(cells, options_for(ReadingOptions, owner, {})), 0, names)
    except ValueError as error:
        raise ValueError(f"{owner}: {error}") from None


def as_array(values: Any, owner: str) -> Any:
    """Of any type, and not ragged."""
    try:
        return np.asarray(values)
    except ValueError:
        raise ValueError(f"{owner} must be an array with rows of one length; got {brief(values)}.") from None


def refuse_another_order(values: Any, rows: Any, owner: str) -> None:
    """Values go with rows by position. Where pandas would pair them otherwise, either could be meant."""
    if isinstance(values, pd.Series | pd.DataFrame) and isinstance(rows, pd.DataFrame):
        index, theirs = values.index, rows.index
        if len(index) == len(theirs) and not index.equals(theirs) and index.isin(theirs).all():
            raise ValueError(
                f"{owner} has the rows' index in another order. Pair them by index with .loc[rows.index], "
                "or by position with .to_numpy()."
            )
