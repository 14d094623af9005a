"""A table as a bandit: features, and each row's class or rewards."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from agents.common import LARGEST, brief, clipped, some
from hcsa_gym.tables.cells import Cells, left_out, tidy
from hcsa_gym.tables.columns import Columns, Floats
from hcsa_gym.tables.features import Features, encode, looks_unique
from hcsa_gym.tables.files import read_file
from hcsa_gym.tables.numbers import NO_NUMBER
from hcsa_gym.tables.options import ReadingOptions, refuse_size
from hcsa_gym.tables.selection import find_column, find_columns
from hcsa_gym.tables.spelling import near_twins

_MOST_FRACTIONS = 20


@dataclass(frozen=True)
class Table:
    """It has either ``classes`` or ``rewards``."""

    features: Features
    names: list[str]  # of the classes, or of the reward columns
    classes: NDArray[np.int32] | None
    rewards: Floats | None
    digest: str
    facts: dict[str, str]
    columns: list[tuple[str, str]]  # each one's name and treatment
    notes: list[str]

    @property
    def rows(self) -> int:
        return len(self.features.numbers)


def read_table(options: ReadingOptions, frame_name: str = "The DataFrame") -> Table:
    """From a path or a DataFrame. An error names the source."""
    data = options.data
    if not isinstance(data, str | os.PathLike | pd.DataFrame):
        raise ValueError(f"Give data= as the path of a table or as a pandas DataFrame, got {brief(data)}.")
    try:
        if isinstance(data, pd.DataFrame):
            return _table(Cells.of_frame(data, "DataFrame"), None, options)
        return _table(*read_file(Path(data).expanduser(), options), options)
    except ValueError as error:
        source = frame_name if isinstance(data, pd.DataFrame) else data
        raise ValueError(f"{source}: {clipped(str(error), 700)}") from error


def _table(cells: Cells, digest: str | None, options: ReadingOptions) -> Table:
    refuse_size(*cells.frame.shape)
    if len(cells.frame) < 2:
        raise ValueError("it has fewer than two rows of data.")
    targets, are_classes = _targets(cells, options)
    dropped = find_columns("drop", options.drop, cells.names)
    if both := set(targets) & set(dropped):
        raise ValueError(f"column {cells.names[min(both)]!r} gives the rewards, so it cannot be in drop=.")
    columns = Columns(cells, options)
    for index, cause in cells.unusable.items():
        if index not in dropped:
            remedy = "" if index in targets else f", or give {columns.option('drop', index)}"
            raise ValueError(f"column {cells.names[index]!r} {cause}{remedy}.")
    if are_classes:
        classes, names = _classes(cells, columns, targets[0], options)
        rewards = None
    else:
        classes, names = None, [cells.names[index] for index in targets]
        rewards = _rewards(cells, columns, targets, options)
    dropped += [index for index in cells.labels if index not in targets]
    used = [index for index in range(len(cells.names)) if index not in targets + dropped]
    features, treatments = encode(
        cells, columns, used, find_columns("categorical", options.categorical, cells.names)
    )
    treatments |= dict.fromkeys(dropped, "dropped") | dict.fromkeys(
        targets, "reward" if classes is None else "label"
    )
    digest = digest or _digest(features.numbers, features.ones, classes, rewards, np.array(names))
    described = [(name, treatments[index]) for index, name in enumerate(cells.names)]
    notes = [clipped(note, 400) for note in cells.notes]
    return Table(features, names, classes, rewards, digest, cells.facts, described, notes)


def _targets(cells: Cells, options: ReadingOptions) -> tuple[list[int], bool]:
    """The columns that give the rewards, and whether that is one column of classes."""
    if options.label is None and options.rewards is None and cells.labels:
        return cells.labels, len(cells.labels) == 1
    if (options.label is None) == (options.rewards is None):
        raise ValueError(
            f"give either label= (a column of classes) or rewards=. The columns are: {some(cells.names)}."
        )
    if options.rewards is not None:
        return find_columns("rewards", options.rewards, cells.names), False
    index = find_column("label", options.label, cells.names)
    if cells.labels and [index] != cells.labels:
        raise ValueError(f"in {cells.facts['Format']} the first field holds the labels. Leave label= out.")
    return [index], True


def _classes(
    cells: Cells, columns: Columns, index: int, options: ReadingOptions
) -> tuple[NDArray[np.int32], list[str]]:
    codes, names, values = columns.categories(index)
    if cells.names[index] in names:
        row = (codes == names.index(cells.names[index])).argmax()
        if [tidy(str(cell)) for cell in cells.frame.iloc[row]] == cells.names:
            raise ValueError(f"{cells.place(row)} repeats the header. Remove it.")
    codes = codes[_keep_rows(cells, codes >= 0, f"no label in column {brief(cells.names[index])}", options)]
    count, label = len(names), f"the label {cells.names[index]!r}"
    is_fractional = values is not None and count > _MOST_FRACTIONS and (values % 1 != 0).any()
    is_suspect = is_fractional or looks_unique(count, len(codes))
    if count > options.max_arms or (is_suspect and "max_arms" not in options.given_settings):
        what = "a continuous quantity" if values is not None else "an id"
        raise ValueError(
            f"{label} has {count:,} different values in {len(codes):,} rows, like {what}, and each would be "
            "an arm. Choose another label=, group its values first, or, if they are classes, give "
            f"max_arms={count}."
        )
    if count < 2:
        raise ValueError(
            f"{label} has {count} class(es), and a bandit needs two arms. Choose another label=."
        )
    if twins := near_twins(names):
        cells.notes.append(
            f"In {label}, {twins}, and are separate arms. If they are one class, mend the file."
        )
    if blanks := [name for name in names if name.lower() in (*NO_NUMBER, "-", "--", ".", "nil", "missing")]:
        cells.notes.append(
            f"In {label}, {blanks[0]!r} is an arm. If it means no value, give missing={','.join(blanks)} "
            "and bad_rows=skip."
        )
    return codes, names


def _rewards(cells: Cells, columns: Columns, targets: list[int], options: ReadingOptions) -> Floats:
    if len(targets) < 2:
        raise ValueError("rewards= needs a column for each arm, so at least two.")
    found = []
    for index in targets:
        values = columns.rewards(index)
        if values is None or (np.abs(values) > LARGEST).any():
            raise ValueError(
                f"the reward column {cells.names[index]!r} must hold numbers of at most {LARGEST:g}."
            )
        found.append(values)
    rewards = np.column_stack(found)
    return rewards[_keep_rows(cells, ~np.isnan(rewards).any(axis=1), "a missing reward", options)]


def _keep_rows(cells: Cells, is_whole: Any, fault: str, options: ReadingOptions) -> Any:
    """Refuse the other rows or, on request, leave them out. Wholly empty ones hold nothing to lose."""
    if is_whole.all():
        return is_whole
    is_bad = ~is_whole & cells.frame.notna().any(axis=1).to_numpy()
    first = cells.place(is_bad.argmax())
    if is_bad.any() and (options.bad_rows == "error" or not is_whole.any()):
        raise ValueError(
            f"{first} has {fault} ({is_bad.sum():,} such row(s) in all). "
            "Fill it in, or give bad_rows=skip to leave such rows out."
        )
    if is_bad.any():
        cells.notes.append(left_out(f"row(s) with {fault}", cells.unit, cells.lines[is_bad]))
    cells.frame, cells.lines = cells.frame[is_whole].reset_index(drop=True), cells.lines[is_whole]
    return is_whole


def _digest(*arrays: Any) -> str:
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(b"none" if array is None else repr(array.shape).encode() + array.tobytes())
    return digest.hexdigest()
