"""The roles that a column can have, the settings that say how to read a table, and the limits on its size."""

import contextlib
import copy
import itertools
import json
import re
from collections.abc import Mapping, Sequence
from enum import Enum, Flag, auto
from typing import ClassVar, NamedTuple, Self, TypeVar

import numpy as np

from agents.common import Configurable, setting, some
from hcsa_gym.data import selection
from hcsa_gym.shell import shell_word

MOST_BYTES = 2**30  # after unpacking
MOST_CELLS = 200_000_000
MOST_FEATURES = 5000
UNIFORM = "uniform"
_MOST_CATEGORIES = 500

Chances = str | float | dict[object, object]  # UNIFORM, one chance for all arms, or one for each


class Trait(Flag):
    """What follows from a column's role."""

    NONE = 0
    IDS = auto()  # its cells stay as they are written, such as 007
    OUTCOME = auto()  # it is known only after the choice, so no policy may read it
    SEVERAL = auto()  # the setting may name several columns
    BACKGROUND = auto()  # it may be in drop= too, or have another such role


class Role(Enum):
    """What a column is for, if it is no feature.

    A role's first value is the name of its setting. Options that declare that setting take the role, and the
    pipeline then finds its column, keeps it out of the features and shows it in ``inspect``.
    """

    LABEL = "label", Trait.IDS | Trait.OUTCOME
    REWARDS = "rewards", Trait.OUTCOME | Trait.SEVERAL, "reward"
    ACTION = "action", Trait.IDS | Trait.OUTCOME
    REWARD = "reward", Trait.OUTCOME
    COST = "cost", Trait.OUTCOME
    PROPENSITY = "propensity", Trait.OUTCOME
    AVAILABLE = "available", Trait.IDS | Trait.SEVERAL, "arms on offer"
    CLUSTER = "cluster", Trait.IDS | Trait.BACKGROUND
    TIME = "time", Trait.BACKGROUND
    ROUND = "round", Trait.IDS | Trait.SEVERAL | Trait.BACKGROUND
    CHOSEN = "chosen", Trait.OUTCOME
    USER = "user", Trait.IDS
    ITEM = "item", Trait.IDS
    KEY = "key", Trait.IDS | Trait.BACKGROUND
    # No setting names these.
    DROPPED = "", Trait.NONE, "dropped"
    CHOICES = "", Trait.NONE, "a policy's choices"
    COPY = "", Trait.OUTCOME, "copy of a decision"
    EMPTY = "", Trait.NONE, "empty"
    ROW_NUMBERS = "", Trait.NONE, "row numbers"
    TITLE = "", Trait.NONE, "left out, as a name or a code"

    def __init__(self, setting: str, traits: Trait, words: str = "") -> None:
        self.setting = setting
        self.traits = traits
        self.words = words or setting  # for people

    def columns_among(self, header: Sequence[str], wanted: object) -> list[int]:
        """Return the columns that a value of this role's setting means."""
        if Trait.SEVERAL in self.traits:
            return selection.find_columns(self.setting, wanted, header)
        return [selection.find_column(self.setting, wanted, header)]


# The usual names of a ratings table's columns, as words in lower case with no "id" at their end.
_RATINGS_NAMES = {
    Role.USER: re.compile("u|user(name)?|cust(omer)?|reviewer|member"),
    Role.ITEM: re.compile("i|item|movie|film|book|isbn|product|asin|anime|song|joke|business"),
    Role.REWARD: re.compile("(my|user|item|movie|book|star)?(ratings?|stars|score|grade|overall|reward)"),
}


class Expected(NamedTuple):
    """What a reader knows beforehand of rows that are to get another table's encoding."""

    names: tuple[str, ...] = ()
    texts: tuple[str, ...] = ()  # columns whose cells must stay as they are written, such as 007
    is_nameless: bool = False
    had_decimal_commas: bool = False  # then 4.200 may well be thousands
    keeps_all_text: bool = False  # for rows that are to be written again
    starts_with_keys: bool = False  # then a first row such as 1,Toy Story is no header
    needs_every_row: bool = False  # as a policy answers each, so that none may be skipped
    foreign_names: tuple[str, ...] = ()  # the columns of a table of items, which settings may name too


class ReadingOptions(Configurable):
    """The settings for any rows. docs/reference/files.md explains them."""

    data: object = setting(None, "a path or a pandas DataFrame")
    like: object = setting(None, "a table, its env or a Policy, whose encoding and arms to use")
    drop: object = setting(None, "columns to leave out")
    categorical: object = setting(None, "columns to one-hot encode, whatever they hold")
    tags: object = setting(None, "columns whose cells are sets, such as Comedy|Drama")
    missing: object = setting(None, "further texts that mean a missing value")
    header: bool | None = setting(None, "whether the first row names the columns", kind=bool)
    sep: str | None = setting(None, "the separator, such as ; or ::, or tab or space", kind=str)
    decimal: str | None = setting(None, "the decimal mark", kind=str, choices=(".", ","))
    encoding: str | None = setting(None, "the text encoding, such as cp1251", kind=str)
    sheet: object = setting(None, "the sheet of a workbook: a name, or an index from 0")
    skip_rows: int | None = setting(None, "lines above the table", kind=int, at_least=0)
    bad_rows: str = setting(
        "error", "what to do with a row that is ragged or lacks its outcome", choices=("error", "skip")
    )
    max_arms: int = setting(200, "the most arms that a column may name", at_least=2, at_most=10_000)

    verbatim_settings: ClassVar[tuple[str, ...]] = (
        "data", "like", "drop", "categorical", "tags", "missing", "sep", "decimal", "sheet",
    )  # fmt: skip
    expected = Expected()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        cls.verbatim_settings = (*cls.verbatim_settings, *(role.setting for role in cls.roles()))

    @classmethod
    def roles(cls) -> list[Role]:
        """Return the roles that these options take, in the order of their settings."""
        return [role for name in cls.declared_settings for role in Role if role.setting == name]

    def role_settings(self, header: Sequence[str] = ()) -> dict[Role, object]:
        """Return the value of each role's setting that names columns."""
        values = {role: getattr(self, role.setting) for role in self.roles()}
        return {role: value for role, value in values.items() if value is not None}

    @property
    def scales_numbers(self) -> bool:
        return bool(self.resolved_settings.get("standardise", True))

    def columns_of(self, name: str, header: Sequence[str]) -> list[int]:
        """Return the columns of this table that a setting such as ``drop`` names."""
        items = selection.listed(getattr(self, name), header)
        foreign = self.expected.foreign_names
        own = [
            item
            for item in items
            if selection.has_columns([item], header) or not selection.has_columns([item], foreign)
        ]
        return selection.find_columns(name, own, header)

    def setting_with(self, name: str, *more: str, header: Sequence[str] = ()) -> str:
        """Return a setting with further items beside those that it has, as one would type it."""
        items = [*map(str, selection.listed(getattr(self, name), header)), *more]
        is_plain = not any("," in item or item.startswith("[") for item in items)
        return shell_word(f"{name}={','.join(items) if is_plain else json.dumps(items, ensure_ascii=False)}")

    def changed(self, **settings: object) -> Self:
        """Return a copy with other values."""
        twin = copy.copy(self)
        vars(twin).update(settings)
        return twin


class TableOptions(ReadingOptions):
    """The settings for a table that says what every arm pays."""

    label: object = setting(None, "the column of classes: a name, or an index from 0; -1 is the last")
    rewards: object = setting(None, "in place of a label, each arm's column: names, 3..8 or tag_*")
    available: object = setting(None, "the arms on offer: a column of lists, or a pattern such as has_*")


class CatalogueOptions(ReadingOptions):
    """The settings for a table of items or of users."""

    key: object = setting(None, "the column of the keys, if it is not named as in the main table")
    standardise: bool = setting(True, "false leaves numbers as they are")


class PairingOptions(ReadingOptions):
    """The settings for data in which arms have features. docs/guides/candidates.md explains them."""

    max_crosses: int = setting(
        200, "the most products of a round's features with an arm's", at_least=0, at_most=MOST_FEATURES
    )
    standardise: bool = setting(True, "false leaves numbers as they are")


class CandidateOptions(PairingOptions):
    """The settings for a table with a row for each arm on offer."""

    round: object = setting(None, "the columns that say which rows are on offer together; in LETOR, qid")
    reward: object = setting(None, "the column of what each row would pay; in LETOR, the label")
    cost: object = setting(None, "in place of a reward, a column of which less is better")
    action: object = setting(None, "the column of the candidates' ids, if any. It is no feature")
    available: object = setting(None, "the column that is 0 in the rows that are not on offer, if any")


class RatingsOptions(PairingOptions):
    """The settings for a table of ratings."""

    user: object = setting(0, "the column of the user: a name, or an index from 0", kind=object)
    item: object = setting(1, "the column of the item", kind=object)
    reward: object = setting(2, "the column of the rating", kind=object)
    users: object = setting(None, "a table of the users' features, with their key")
    items: object = setting(None, "a table of the items' features, with their key")

    verbatim_settings = (*ReadingOptions.verbatim_settings, "users", "items")

    def role_settings(self, header: Sequence[str] = ()) -> dict[Role, object]:
        """Return the columns that are given, or else the first three, unless their names say otherwise."""
        wanted = super().role_settings(header)
        guessed = [role for role in wanted if role.setting not in self.given_settings]
        if not header or not guessed:
            return wanted
        first = int(
            len(header) > 3 and header[0] in selection.ROW_NUMBERS and not selection.is_nameless(header)
        )
        usual = {role: first + position for position, role in enumerate(wanted)}
        named = {role: self.named_like(role, header) for role in wanted}
        is_reordered = any(usual[role] in named[other] for role, other in itertools.permutations(wanted, 2))
        found = {role: role.columns_among(header, wanted[role])[0] for role in wanted if role not in guessed}
        for role in guessed:
            # A later column such as member or song describes the user or the item, and is no id.
            if named[role] and (is_reordered or role is Role.REWARD):
                found[role] = usual[role] if usual[role] in named[role] else named[role][0]
        for role in guessed:
            if role not in found and (usual[role] not in found.values() or len(guessed) < len(wanted)):
                found[role] = usual[role]
        spare = [at for at in usual.values() if at not in found.values() and header[at : at + 1] != ["id"]]
        if len(found) < len(wanted) and (len(found), len(spare)) != (2, 1):
            raise ValueError(
                f"give user=, item= and reward=, since their columns are unclear: {some(header)}."
            )
        return wanted | {role: found[role] if role in found else spare[0] for role in guessed}

    @staticmethod
    def named_like(role: Role, header: Sequence[str]) -> list[int]:
        """Return the columns that have a usual name for the user, the item or the rating."""
        bare_names = ["".join(selection.words_in(name)).removesuffix("id") for name in header]
        return [index for index, name in enumerate(bare_names) if _RATINGS_NAMES[role].fullmatch(name)]


class LogOptions(PairingOptions):
    """The settings for a log. docs/guides/logs.md explains them."""

    action: object = setting(None, "the column of the arm that was shown")
    reward: object = setting(None, "the column of its reward")
    cost: object = setting(None, "in place of a reward, a column of which less is better")
    propensity: object = setting(
        None, "the column of the chance that it had; a=0.8,b=0.2; a number; or uniform"
    )
    available: object = setting(
        None, "the arms on offer: a column of lists, or a pattern such as available_*"
    )
    cluster: object = setting(None, "the column of the user, or whatever else many rows share")
    time: object = setting(None, "the column that says when each row happened: dates, Unix times or numbers")
    day_first: bool | None = setting(None, "whether 01/02/2024 is the first of February", kind=bool)
    maturity: object = setting(None, "leave out the rows within this time of the last, such as 7d")
    items: object = setting(None, "a table of the arms' features, whose key column is named as the action's")
    round: object = setting(None, "with a row for each candidate, the columns that say which belong together")
    chosen: object = setting(None, "and the column that is 1 in the row that was shown")
    exact_propensities: bool | None = setting(None, "they have few digits, but were not rounded", kind=bool)

    verbatim_settings = (*ReadingOptions.verbatim_settings, "items", "maturity")

    def role_settings(self, header: Sequence[str] = ()) -> dict[Role, object]:
        wanted = super().role_settings(header)
        if self.stated_chances(header) is not None:
            del wanted[Role.PROPENSITY]
        return wanted

    def stated_chances(self, header: Sequence[str]) -> Chances | None:
        """Return what ``propensity=`` says of the chances, or None if it names a column."""
        if isinstance(self.propensity, str):
            return None if self.propensity in header else _chances_in(self.propensity)
        if hasattr(self.propensity, "items"):
            return dict(self.propensity.items())
        return float(self.propensity) if isinstance(self.propensity, float | np.floating) else None


# Any of these says that the rows are a log, and not a table.
LOG_SETTINGS = {"items", *(role.setting for role in LogOptions.roles() if role not in TableOptions.roles())}

Options = TypeVar("Options", bound=ReadingOptions)


def options_for(kind: type[Options], owner: str, settings: Mapping[str, object]) -> Options:
    """Return checked options, with ``owner`` as the name in an error."""
    options = kind()
    options.apply_settings(owner, settings)
    return options


def _chances_in(propensity: str) -> Chances | None:
    """Read text such as ``uniform``, ``0.25`` or ``a=0.8,b=0.2``. Any other is the name of a column."""
    if propensity == UNIFORM:
        return UNIFORM
    with contextlib.suppress(ValueError, RecursionError):
        if propensity.startswith("{"):
            return dict(json.loads(propensity))
    with contextlib.suppress(ValueError):
        if not propensity.removeprefix("-").isdecimal():  # which is a column's index
            return float(propensity)
    parts = propensity.strip("{}").split(",")
    pairs = [re.fullmatch(r"\s*(.+)[=:]\s*([\d.eE-]+)\s*", part) for part in parts]
    with contextlib.suppress(ValueError):
        if all(pairs):
            return {pair[1].strip("'\" "): float(pair[2]) for pair in pairs if pair}
    return None


def looks_unique(count: int, rows: int) -> bool:
    """Return whether so many different values suggest an id."""
    return (count == rows and rows >= 10) or count > max(20, rows / 2)


def has_too_many_categories(count: int, rows: int) -> bool:
    """Return whether there are too many to make a feature of each unasked."""
    return count > _MOST_CATEGORIES or looks_unique(count, rows)


def refuse_size(rows: int, columns: int) -> None:
    """Refuse a table that is too large. Call it before the cells are built."""
    if columns > MOST_FEATURES:
        raise ValueError(f"it has {columns:,} columns, above the limit of {MOST_FEATURES:,}. Keep fewer.")
    if rows * columns > MOST_CELLS:
        raise ValueError(
            f"it has {rows:,} rows of {columns:,} cells, above the limit of {MOST_CELLS:,} cells. "
            "Use a sample."
        )


def refuse_bytes(size: int) -> None:
    """Refuse a file, or what it unpacks to, that is too large."""
    if size > MOST_BYTES:
        raise ValueError(
            f"it holds more than the limit of {MOST_BYTES / 2**30:g} GiB. Use a sample of its rows."
        )
