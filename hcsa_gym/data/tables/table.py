"""A table as a bandit: features, and each row's class or rewards."""

import hashlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.common import Floats, clipped, some
from hcsa_gym.data.features.encoding import Encoding
from hcsa_gym.data.features.features import Features
from hcsa_gym.data.features.learning import learn_encoding
from hcsa_gym.data.features.like import expecting, like_encoding
from hcsa_gym.data.features.matching import matched_columns
from hcsa_gym.data.reading.cells import Cells
from hcsa_gym.data.reading.columns import Columns
from hcsa_gym.data.reading.options import ReadingOptions, TableOptions
from hcsa_gym.data.reading.selection import find_column, find_columns
from hcsa_gym.data.reading.source import opened
from hcsa_gym.data.tables.resemblance import note_if_a_log
from hcsa_gym.data.tables.targets import read_arms, read_rewards


@dataclass(frozen=True)
class Table:
    """It has either ``classes`` or ``rewards``."""

    features: Features
    encoding: Encoding
    digest: str
    facts: dict[str, str]
    columns: list[tuple[str, str]]  # each one's name and treatment
    notes: list[str]
    classes: NDArray[np.int32] | None = None
    rewards: Floats | None = None

    @property
    def names(self) -> list[str]:
        """Of the classes, or of the reward columns."""
        return self.encoding.arms

    @property
    def rows(self) -> int:
        return len(self.features.numbers)


def read_table(options: TableOptions, frame_name: str = "The DataFrame") -> Table:
    """From a path or a DataFrame. An error names the source."""
    like = like_encoding(options, lambda other: read_table(other).encoding)
    options = expecting(options, like)
    with opened(options, frame_name) as cells:
        refuse_no_rows(cells, like)
        targets, are_classes = _targets(cells, options)
        roles = with_dropped(cells, dict.fromkeys(targets, "label" if are_classes else "reward"), options)
        columns, classes, rewards = Columns(cells, options), None, None
        if are_classes:
            classes, names = read_arms(cells, columns, targets[0], "label", options, like)
            note_if_a_log(cells, targets[0], classes)
        else:
            names = _reward_names(cells, targets, like)
            in_order = [find_column("rewards", name, cells.names) for name in names] if like else targets
            rewards = read_rewards(cells, columns, in_order, options)
        table = encoded_table(cells, columns, roles, names, options, like, (classes, rewards))
        return replace(table, classes=classes, rewards=rewards)


def refuse_no_rows(cells: Cells, like: Encoding | None) -> None:
    """One row is enough where the encoding is known."""
    if len(cells.frame) < (1 if like else 2):
        raise ValueError(f"it has {'no' if like else 'fewer than two'} rows of data.")


def with_dropped(cells: Cells, roles: dict[int, str], options: ReadingOptions) -> dict[int, str]:
    """The columns that are no features, and why: those with a role, and those that are dropped."""
    dropped = options.columns_of("drop", cells.names)
    for index in roles.keys() & dropped:
        if roles[index] in ("cluster", "round"):  # no feature either way
            continue
        what = "rewards" if roles[index] in ("label", "reward") else roles[index]
        raise ValueError(f"column {cells.names[index]!r} gives the {what}, so it cannot be in drop=.")
    for index in cells.unusable.keys() & roles:
        raise ValueError(f"column {cells.names[index]!r} {cells.unusable[index]}.")
    return dict.fromkeys(dropped + cells.labels, "dropped") | roles


def encoded_table(
    cells: Cells,
    columns: Columns,
    roles: dict[int, str],
    arms: list[str],
    options: ReadingOptions,
    like: Encoding | None,
    outcomes: tuple[Any, ...],
) -> Table:
    """With every other column as features. ``outcomes`` are the arrays that its digest must cover too."""
    if like is None:
        used = [index for index in range(len(cells.names)) if index not in roles]
        encoding, typed = learn_encoding(cells, columns, used, arms, options)
    else:
        encoding, typed = like, matched_columns(cells, columns, like)
        refuse_roles_as_features(cells, typed.treatments, roles)
    return described_table(
        cells, encoding.encode(typed), encoding, typed.treatments | roles, (*outcomes, np.array(arms))
    )


def refuse_roles_as_features(cells: Cells, treatments: dict[int, str], roles: dict[int, str]) -> None:
    """Of the columns that ``like=`` reads."""
    for index in treatments.keys() & {index for index, role in roles.items() if role != "cluster"}:
        raise ValueError(f"column {cells.names[index]!r} is the {roles[index]}, but a feature of like=.")


def described_table(
    cells: Cells, features: Features, encoding: Encoding, treatments: dict[int, str], arrays: tuple[Any, ...]
) -> Table:
    """If the cells came from no file, the digest covers the features and the further arrays."""
    described = [(name, treatments.get(index, "not used by like=")) for index, name in enumerate(cells.names)]
    digest = cells.digest or array_digest(features.numbers, features.ones, *arrays)
    return Table(features, encoding, digest, cells.facts, described, [clipped(n, 400) for n in cells.notes])


def _targets(cells: Cells, options: TableOptions) -> tuple[list[int], bool]:
    """The columns that give the rewards, and whether that is one column of classes."""
    if options.label is None and options.rewards is None and cells.labels:
        return cells.labels, len(cells.labels) == 1
    if (options.label is None) == (options.rewards is None):
        raise ValueError(
            "give either label= (a column of classes) or rewards=. A log takes action=, reward= and "
            f"propensity=, in LogCB-v0. For ratings, use RatingsCB-v0. The columns are: {some(cells.names)}."
        )
    if options.rewards is not None:
        return find_columns("rewards", options.rewards, cells.names), False
    index = find_column("label", options.label, cells.names)
    if cells.labels and [index] != cells.labels:
        raise ValueError(f"in {cells.facts['Format']} the first field holds the labels. Leave label= out.")
    return [index], True


def _reward_names(cells: Cells, targets: list[int], like: Encoding | None) -> list[str]:
    names = [cells.names[index] for index in targets]
    if len(names) < 2:
        raise ValueError("rewards= needs a column for each arm, so at least two.")
    if like and sorted(names) != sorted(like.arms):
        raise ValueError(f"rewards= must name the arms of like= ({some(like.arms)}), not {some(names)}.")
    return like.arms if like else names


def array_digest(*arrays: Any) -> str:
    """Of their shapes and bytes. An array may be None."""
    digest = hashlib.sha256()
    for array in arrays:
        digest.update(b"none" if array is None else repr(array.shape).encode() + array.tobytes())
    return digest.hexdigest()
