"""The columns that say what happened in a row: its class or arm, and its rewards."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.common import LARGEST, Floats, brief, some
from hcsa_gym.data.features.encoding import Encoding
from hcsa_gym.data.reading.cells import Cells, left_out, looks_unique
from hcsa_gym.data.reading.columns import Categories, Columns
from hcsa_gym.data.reading.numbers import NO_NUMBER
from hcsa_gym.data.reading.options import ReadingOptions
from hcsa_gym.data.reading.spelling import UNKNOWN, indices_among, near_twins, tidy

MOST_NUMERIC_CLASSES = 20  # that are taken for classes whatever they look like
_FEWEST_ROWS_A_CLASS = 5


def read_arms(
    cells: Cells, columns: Columns, index: int, option: str, options: ReadingOptions, like: Encoding | None
) -> tuple[NDArray[np.int32], list[str]]:
    """Each row's arm, and the arms' names: sorted, or else those of another table."""
    found, name = columns.categories(index), cells.names[index]
    if name in found.levels:
        row = (found.codes == found.levels.index(name)).argmax()
        if [tidy(str(cell)) for cell in cells.frame.iloc[row]] == cells.names:
            raise ValueError(f"{cells.location(row)} repeats the header. Remove it.")
    fault = f"no {'arm' if option == 'action' else option} in column {brief(name)}"
    codes = found.codes[keep_rows(cells, found.codes >= 0, fault, options)]
    if like is None:
        _check_arms(cells, found._replace(codes=codes), f"the {option} {name!r}", option, options)
        return codes, found.levels
    arms = indices_among(found.levels, like.arms)[codes]
    fault = f"{brief(found.levels[codes[arms.argmin()]])}, which is no arm of like= ({some(like.arms)})"
    return arms[keep_rows(cells, arms != UNKNOWN, fault, options, "Mend it")], like.arms


def _check_arms(cells: Cells, found: Categories, column: str, option: str, options: ReadingOptions) -> None:
    codes, names, values = found
    count = len(names)
    is_suspect = _look_continuous(values, len(codes), option) or looks_unique(count, len(codes))
    if count > options.max_arms or (is_suspect and "max_arms" not in options.given_settings):
        what = "a continuous quantity" if values is not None else "an id"
        raise ValueError(
            f"{column} has {count:,} different values in {len(codes):,} rows, like {what}, and each would be "
            f"an arm. Choose another {option}=, group its values first, or, if they are classes, give "
            f"max_arms={count}."
        )
    if count < 2:
        raise ValueError(
            f"{column} has {count} class(es), and a bandit needs two arms. Choose another {option}=."
        )
    if twins := near_twins(names):
        cells.notes.append(
            f"In {column}, {twins}, and are separate arms. If they are one class, mend the file."
        )
    if blanks := [name for name in names if name.lower() in (*NO_NUMBER, "-", "--", ".", "nil", "missing")]:
        cells.notes.append(
            f"In {column}, {blanks[0]!r} is an arm. If it means no value, give missing={','.join(blanks)} "
            "and bad_rows=skip."
        )


def _look_continuous(values: Floats | None, rows: int, option: str) -> bool:
    """Classes are whole numbers, and a label's either count up or come often. A log's item ids need not."""
    if values is None or len(values) <= MOST_NUMERIC_CLASSES:
        return False
    are_scattered = np.ptp(values) > 2 * len(values) and rows < _FEWEST_ROWS_A_CLASS * len(values)
    return bool((values % 1 != 0).any() or (option == "label" and are_scattered))


def read_rewards(
    cells: Cells, columns: Columns, targets: list[int], options: ReadingOptions, fix: str = "Fill it in"
) -> Floats:
    """A column for each of the targets."""
    rewards = np.column_stack([columns.only_numbers(index, "must hold numbers") for index in targets])
    for row, column in np.argwhere(np.abs(rewards) > LARGEST)[:1]:
        raise ValueError(
            f"the reward column {cells.names[targets[column]]!r} must hold numbers of at most {LARGEST:g}, "
            f"but {cells.location(row)} has {rewards[row, column]:g}."
        )
    return rewards[keep_rows(cells, ~np.isnan(rewards).any(axis=1), "a missing reward", options, fix)]


def keep_rows(
    cells: Cells, is_whole: Any, fault: str, options: ReadingOptions, fix: str = "Fill it in"
) -> Any:
    """Refuse the other rows or, on request, leave them out. Wholly empty ones hold nothing to lose."""
    if is_whole.all():
        return is_whole
    is_bad = ~is_whole & cells.frame.notna().any(axis=1).to_numpy()
    first = cells.location(is_bad.argmax())
    if not is_whole.any() or (is_bad.any() and options.bad_rows == "error"):
        raise ValueError(
            f"{first} has {fault} ({is_bad.sum():,} such row(s) in all). "
            f"{fix}, or give bad_rows=skip to leave such rows out."
        )
    if is_bad.any():
        cells.notes.append(left_out(f"row(s) with {fault}", cells.unit, cells.lines[is_bad]))
    cells.keep(is_whole)
    return is_whole
