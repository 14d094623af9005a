"""The settings that say how to read a table, and the limits on its size."""

import contextlib
import copy
import json
import re
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from agents.common import Configurable, setting
from hcsa_gym.data.reading.selection import find_columns, has_columns, listed
from hcsa_gym.shell import shell_word

MOST_BYTES = 2**30  # after unpacking
MOST_CELLS = 200_000_000
MOST_FEATURES = 5000
UNIFORM = "uniform"
# What only a log has.
LOG_ROLES = ("action", "reward", "cost", "propensity", "available", "cluster", "items", "round", "chosen")


class Expected(NamedTuple):
    """What a reader knows beforehand of rows that are to get another table's encoding."""

    names: tuple[str, ...] = ()
    texts: tuple[str, ...] = ()  # columns whose cells must stay as they are written, such as 007
    is_nameless: bool = False
    had_decimal_commas: bool = False  # then 4.200 may well be thousands
    keeps_all_text: bool = False  # for rows that are to be written again
    starts_with_keys: bool = False  # then a first row such as 1,Toy Story is no header
    foreign_names: tuple[str, ...] = ()  # the columns of a table of items, which settings may name too


class ReadingOptions(Configurable):
    """Those for any rows. docs/reference/files.md explains them."""

    data: Any = setting(None, "a path or a pandas DataFrame")
    like: Any = setting(None, "a table, its env or a Policy, whose encoding and arms to use")
    drop: Any = setting(None, "columns to leave out")
    categorical: Any = setting(None, "columns to one-hot encode, whatever they hold")
    tags: Any = setting(None, "columns whose cells are sets, such as Comedy|Drama")
    missing: Any = setting(None, "further texts that mean a missing value")
    header: bool | None = setting(None, "whether the first row names the columns", kind=bool)
    sep: str | None = setting(None, "the separator, such as ; or ::, or tab or space", kind=str)
    decimal: str | None = setting(None, "the decimal mark", kind=str, choices=(".", ","))
    encoding: str | None = setting(None, "the text encoding, such as cp1251", kind=str)
    sheet: Any = setting(None, "the sheet of a workbook: a name, or an index from 0")
    skip_rows: int | None = setting(None, "lines above the table", kind=int, at_least=0)
    bad_rows: str = setting(
        "error", "what to do with a row that is ragged or lacks its outcome", choices=("error", "skip")
    )
    max_arms: int = setting(200, "the most arms that a column may name", at_least=2, at_most=10_000)

    verbatim_settings: ClassVar[tuple[str, ...]] = (
        "data", "like", "drop", "categorical", "tags", "missing", "sep", "decimal", "sheet",
    )  # fmt: skip
    expected = Expected()

    def columns_of(self, name: str, header: Sequence[str]) -> list[int]:
        """Those that a setting such as ``drop`` names in this table."""
        items = listed(getattr(self, name), header)
        foreign = self.expected.foreign_names
        own = [item for item in items if has_columns([item], header) or not has_columns([item], foreign)]
        return find_columns(name, own, header)

    def names_in(self, name: str, header: Sequence[str]) -> list[str]:
        """The same, by name."""
        return [header[index] for index in self.columns_of(name, header)]

    def setting_with(self, name: str, *more: str, header: Sequence[str] = ()) -> str:
        """A setting with further items beside those that it has, as one would type it."""
        items = [*map(str, listed(getattr(self, name), header)), *more]
        is_plain = not any("," in item or item.startswith("[") for item in items)
        return shell_word(f"{name}={','.join(items) if is_plain else json.dumps(items, ensure_ascii=False)}")

    def changed(self, **settings: Any) -> Self:
        """A copy with other values."""
        twin = copy.copy(self)
        vars(twin).update(settings)
        return twin

    def arm_column(self) -> tuple[str, Any]:
        """The setting that names the column of arms, and its value."""
        return "", None

    def outcome_columns(self) -> list[Any]:
        """The other columns that the settings name, by which a header can be told."""
        return []

    def id_columns(self) -> dict[str, Any]:
        """By setting, further columns whose cells must stay as they are written."""
        return {}


class TableOptions(ReadingOptions):
    """For a table that says what every arm pays."""

    label: Any = setting(None, "the column of classes: a name, or an index from 0; -1 is the last")
    rewards: Any = setting(None, "in place of a label, each arm's column: names, 3..8 or tag_*")

    verbatim_settings = (*ReadingOptions.verbatim_settings, "label", "rewards")

    def arm_column(self) -> tuple[str, Any]:
        return "label", self.label

    def outcome_columns(self) -> list[Any]:
        return listed(self.rewards)


class PairingOptions(ReadingOptions):
    """For data in which arms have features. docs/guides/candidates.md explains them."""

    max_crosses: int = setting(
        200, "the most products of a round's features with an arm's", at_least=0, at_most=MOST_FEATURES
    )
    standardise: bool = setting(True, "false leaves numbers as they are")


class CandidateOptions(PairingOptions):
    """For a table with a row for each arm on offer."""

    round: Any = setting(None, "the column that says which rows are on offer together; in LETOR, qid")
    reward: Any = setting(None, "the column of what each row would pay; in LETOR, the label")
    cost: Any = setting(None, "in place of a reward, a column of which less is better")
    action: Any = setting(None, "the column of the candidates' ids, if any. It is no feature")

    verbatim_settings = (*ReadingOptions.verbatim_settings, "round", "reward", "cost", "action")

    def outcome_columns(self) -> list[Any]:
        return [self.round, self.reward, self.cost]

    def id_columns(self) -> dict[str, Any]:
        return {"round": self.round, "action": self.action}


class RatingsOptions(PairingOptions):
    """For a table of ratings."""

    user: Any = setting(0, "the column of the user: a name, or an index from 0", kind=object)
    item: Any = setting(1, "the column of the item", kind=object)
    reward: Any = setting(2, "the column of the rating", kind=object)
    users: Any = setting(None, "a table of the users' features, with their key")
    items: Any = setting(None, "a table of the items' features, with their key")

    verbatim_settings = (*ReadingOptions.verbatim_settings, "user", "item", "reward", "users", "items")

    def outcome_columns(self) -> list[Any]:
        return [self.user, self.item, self.reward]

    def id_columns(self) -> dict[str, Any]:
        return {"user": self.user, "item": self.item}


class LogOptions(PairingOptions):
    """For a log. docs/guides/logs.md explains them."""

    action: Any = setting(None, "the column of the arm that was shown")
    reward: Any = setting(None, "the column of its reward")
    cost: Any = setting(None, "in place of a reward, a column of which less is better")
    propensity: Any = setting(None, "the column of the chance that it had; a=0.8,b=0.2; a number; or uniform")
    available: Any = setting(None, "the arms on offer: a column of lists, or a pattern such as available_*")
    cluster: Any = setting(None, "the column of the user, or whatever else many rows share")
    items: Any = setting(None, "a table of the arms' features, whose key column is named as the action's")
    round: Any = setting(None, "with a row for each candidate, the column that says which belong together")
    chosen: Any = setting(None, "and the column that is 1 in the row that was shown")
    exact_propensities: bool | None = setting(None, "they have few digits, but were not rounded", kind=bool)

    verbatim_settings = (*ReadingOptions.verbatim_settings, *LOG_ROLES)

    @property
    def has_a_row_a_candidate(self) -> bool:
        return self.round is not None or self.chosen is not None

    def arm_column(self) -> tuple[str, Any]:
        return "action", self.action

    def outcome_columns(self) -> list[Any]:
        names_a_column = stated_chances(self.propensity) is None
        columns = [self.reward, self.cost, self.cluster, self.round, self.chosen]
        return [*columns, self.propensity] if names_a_column else columns

    def id_columns(self) -> dict[str, Any]:
        return {"cluster": self.cluster, "available": self.available, "round": self.round}


Options = TypeVar("Options", bound=ReadingOptions)


def options_for(kind: type[Options], owner: str, settings: dict[str, Any]) -> Options:
    """Checked, with ``owner`` as the name in an error."""
    options = kind()
    options.apply_settings(owner, settings)
    return options


def stated_chances(propensity: Any) -> Any:
    """UNIFORM, a number or a dict by arm, also from text such as ``a=0.8,b=0.2``. None for a column."""
    if hasattr(propensity, "items"):
        return dict(propensity.items())
    if not isinstance(propensity, str):
        return float(propensity) if isinstance(propensity, float | np.floating) else None
    if propensity == UNIFORM:
        return UNIFORM
    with contextlib.suppress(ValueError, RecursionError):
        if propensity.startswith("{"):
            return dict(json.loads(propensity))
    with contextlib.suppress(ValueError):
        if not propensity.removeprefix("-").isdecimal():  # which is a column's index
            return float(propensity)
    pairs = [
        re.fullmatch(r"\s*(.+)[=:]\s*([\d.eE-]+)\s*", part) for part in propensity.strip("{}").split(",")
    ]
    with contextlib.suppress(ValueError):
        if all(pairs):
            return {pair[1].strip("'\" "): float(pair[2]) for pair in pairs if pair}
    return None


def refuse_size(rows: int, columns: int) -> None:
    """Call it before the cells are built."""
    if columns > MOST_FEATURES:
        raise ValueError(f"it has {columns:,} columns, above the limit of {MOST_FEATURES:,}. Keep fewer.")
    if rows * columns > MOST_CELLS:
        raise ValueError(
            f"it has {rows:,} rows of {columns:,} cells, above the limit of {MOST_CELLS:,} cells. "
            "Use a sample."
        )


def refuse_bytes(size: int) -> None:
    """For a file, and for what it unpacks to."""
    if size > MOST_BYTES:
        raise ValueError(
            f"it holds more than the limit of {MOST_BYTES / 2**30:g} GiB. Use a sample of its rows."
        )
