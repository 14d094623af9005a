"""The one way from a user's file to rounds: open it, give its columns their roles, read those, and encode.

Each reader takes these steps in its own order. What is refused or noted here holds for all of them.
"""

import contextlib
import copy
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from agents.common import LARGEST, Bools, Codes, Floats, brief, clipped, some
from hcsa_gym.data.cells import Cells, left_out
from hcsa_gym.data.columns import Categories, Columns, numbers_among
from hcsa_gym.data.features.encoding import Encoded, Encoding, learn_encodings
from hcsa_gym.data.features.rounds import ListRounds, Rounds, form_of
from hcsa_gym.data.formats.files import read_file
from hcsa_gym.data.offers import OfferColumns, OfferReader, UnknownArmError, offer_columns
from hcsa_gym.data.options import Options, ReadingOptions, Role, Trait, looks_unique, refuse_size
from hcsa_gym.data.spelling import NO_NUMBER, UNKNOWN, as_flag, indices_among, near_twins, tidy
from hcsa_gym.data.table import OfferSetting, Table, array_digest
from hcsa_gym.errors import naming

TABLE_SOURCES = str | os.PathLike | pd.DataFrame | Cells
MOST_NUMERIC_CLASSES = 20  # that are taken for classes whatever they look like
_FEWEST_ROWS_A_CLASS = 5
_LIKE_NO_VALUE = (*NO_NUMBER, "-", "--", ".", "nil", "missing")
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|totale|totaal|sum|summe|gesamt(summe)?) ?:?", re.IGNORECASE)
_FEWEST_TERMS = 10  # of the sums in a row that is taken for totals though no word says so
_NEAREST_ROWS = 50


class Schema:
    """The role of each column. One that has none is a feature."""

    def __init__(self, header: list[str]) -> None:
        self._header = header
        self.roles: dict[int, Role] = {}
        self._second_roles: dict[int, Role] = {}  # as a survey's person is a cluster, and a part of the round

    def __contains__(self, role: Role) -> bool:
        return bool(self.columns(role))

    def assign(self, role: Role, indices: Iterable[int]) -> None:
        """Give a role to those of some columns that have none yet."""
        for index in indices:
            first = self.roles.setdefault(index, role)
            if first is not role and Trait.BACKGROUND in first.traits & role.traits:
                self._second_roles[index] = role

    def columns(self, role: Role) -> list[int]:
        return [index for index, own in [*self.roles.items(), *self._second_roles.items()] if own is role]

    def column(self, role: Role) -> int:
        return self.columns(role)[0]

    def names(self, role: Role) -> list[str]:
        return [self._header[index] for index in self.columns(role)]

    def features(self) -> list[int]:
        return [index for index in range(len(self._header)) if index not in self.roles]

    def without_a_use(self) -> list[int]:
        """Return the features and the dropped columns, in which a check may look for ids or times."""
        return sorted(self.features() + self.columns(Role.DROPPED))

    def outcome_role(self) -> Role:
        """Return the role of the columns that say what is paid."""
        return next(role for role in (Role.REWARDS, Role.COST, Role.REWARD) if role in self)


class Pipeline:
    """A table's rows on their way to rounds. Whatever has been read stays in step as rows are left out."""

    def __init__(self, cells: Cells, options: ReadingOptions, like: Encoding | None, source: object) -> None:
        self.cells = cells
        self.options = options
        self.like = like  # the encoding that the rows are to get, if it is not to be learned
        self.source = source  # its name in an error
        self.columns = Columns(cells, options)
        self.schema = Schema(cells.names)
        self.values: dict[Role, np.ndarray] = {}  # what has been read of each role, along a first axis
        self.offers: csr_array | None = None  # of the shape (rows, arms)
        self.offer_setting: OfferSetting = None  # the available= that finds the offers among further rows
        self.source_size = len(cells.lines)
        self.source_rows = np.arange(self.source_size)  # each row's index among those that were given

    def __len__(self) -> int:
        return len(self.cells.lines)

    # Rows.

    def take(self, rows: Bools | Codes) -> None:
        """Keep only some rows, given as a mask, or as indices in their new order."""
        self.cells.keep(rows)
        self.source_rows = self.source_rows[rows]
        self.values = {role: values[rows] for role, values in self.values.items()}
        if self.offers is not None:
            self.offers = self.offers[rows]

    def subset(self, rows: Bools | Codes) -> "Pipeline":
        """Return some rows as another pipeline, which shares the schema and the notes."""
        other = copy.copy(self)
        other.cells = replace(self.cells, names=list(self.cells.names))
        other.take(rows)
        other.columns = Columns(other.cells, self.options)
        return other

    def expecting(self, encoding: Encoding) -> "Pipeline":
        """Return the same rows, to be read as further rows of another table."""
        other = copy.copy(self)
        other.options, other.like = encoding.expecting(self.options), encoding
        other.columns = Columns(self.cells, other.options)
        return other

    def keep(self, is_whole: Bools, fault: str, fix: str = "Fill it in") -> None:
        """Refuse the other rows or, on request, leave them out. Wholly empty ones hold nothing to lose."""
        if is_whole.all():
            return
        cells, is_bad = self.cells, ~is_whole & self.cells.filled_rows()
        if not is_whole.any() or (is_bad.any() and self.options.bad_rows == "error"):
            raise self.refusal(f"{cells.location(is_bad.argmax())} has {fault}", is_bad.sum(), "row", fix)
        if is_bad.any():
            cells.notes.append(left_out(f"row(s) with {fault}", cells.unit, cells.lines[is_bad]))
        self.take(is_whole)

    def refusal(self, fault: str, count: int, unit: str, fix: str) -> ValueError:
        """Return the error for the first of some bad rows or rounds."""
        if not self.options.expected.needs_every_row:
            fix += f", or give bad_rows=skip to leave such {unit}s out"
        return ValueError(f"{fault} ({count:,} such {unit}(s) in all). {fix}.")

    def refuse_no_rows(self) -> None:
        """Refuse too few rows. One is enough where the encoding is known."""
        if len(self) < (1 if self.like else 2):
            raise ValueError(f"it has {'no' if self.like else 'fewer than two'} rows of data.")

    # Roles.

    def assign_roles(self, wanted: Mapping[Role, object]) -> None:
        """Find the columns that each role's setting names, and those of ``drop=``. Offers come later."""
        cells, schema = self.cells, self.schema
        if cells.queries is not None:
            cells.notes.append(
                "The qid of each row is not a feature. To choose among each query's rows, use "
                "CandidatesCB-v0."
            )
        roles: list[Role] = [role for role in wanted if role is not Role.AVAILABLE]
        found = [role.columns_among(cells.names, wanted[role]) for role in roles]
        for role, indices in zip(roles, found, strict=True):
            schema.assign(role, indices)
            if len(schema.columns(role)) < len(indices):
                raise ValueError(f"{some(f'{one.setting}=' for one in roles)} must each name another column.")
        dropped = self.options.columns_of("drop", cells.names)
        for index, role in schema.roles.items():
            if index in dropped and Trait.BACKGROUND not in role.traits:
                what = "rewards" if role in (Role.LABEL, Role.REWARDS, Role.REWARD) else role.words
                raise ValueError(f"column {cells.names[index]!r} gives the {what}, so it cannot be in drop=.")
        cells.refuse_unusable(schema.roles)
        schema.assign(Role.DROPPED, dropped + cells.labels)

    def assign_offers(self, wanted: object) -> OfferColumns:
        """Find the columns that ``available=`` names."""
        found = offer_columns(wanted, self.cells.names)
        if taken := [index for index in found.indices if index in self.schema.roles]:
            name, role = self.cells.names[taken[0]], self.schema.roles[taken[0]]
            raise ValueError(f"column {name!r} is in available=, but is {role.words!r} too.")
        self.schema.assign(Role.AVAILABLE, found.indices)
        self.offer_setting = found.setting
        return found

    def name_of(self, role: Role) -> str:
        """Return the name of a role's column, as a message shows it."""
        return brief(self.schema.names(role)[0])

    # The roles' values.

    def read_ids(self, role: Role, fix: str = "Fill it in") -> None:
        """Read a number for each row, which is the same where all the role's columns are."""
        for index in self.schema.columns(role):
            numbers = self.columns.ids(index)
            is_present = numbers >= 0
            if role in self.values:
                numbers = pd.factorize(self.values[role] * (numbers.max() + 2) + numbers)[0]
            self.values[role] = numbers
            self.keep(is_present, f"no {role.words} in column {brief(self.cells.names[index])}", fix)

    def flags(self, role: Role, meaning: str, if_blank: bool | None = None) -> Bools:
        """Return a column of 1 and 0, true and false, or yes and no. ``meaning`` is that of a 1."""
        codes, texts = self.columns.distinct(self.schema.column(role))
        flags = [if_blank if self.columns.means_no_value(text) else as_flag(text) for text in texts]
        is_bad = np.array([flag is None for flag in flags])[codes]
        if is_bad.any():
            row = is_bad.argmax()
            raise ValueError(
                f"{self.cells.location(row)} has {brief(texts[codes[row]])} in column {self.name_of(role)}, "
                f"which must hold 1 for {meaning} and 0 for the others. Mend it, or choose another "
                f"{role.setting}=."
            )
        return np.array(flags, np.bool_)[codes]

    def read_rewards(self, indices: list[int] | None = None, fix: str = "Fill it in") -> None:
        """Read a reward, or minus a cost, as ``Role.REWARD``: one column, or one for each arm."""
        role = self.schema.outcome_role()
        indices = indices or self.schema.columns(role)
        columns = [self.columns.only_numbers(index, "must hold numbers", takes_yes=True) for index in indices]
        rewards = np.column_stack(columns)
        if self.offers is not None:  # an arm that is not on offer needs no reward, and gets the lowest
            is_offered = self.offers.toarray()
            lowest = rewards.min(axis=1, keepdims=True, where=is_offered, initial=np.inf)
            rewards = np.where(is_offered, rewards, lowest)
        if (np.abs(rewards) > LARGEST).any():
            row, column = np.argwhere(np.abs(rewards) > LARGEST)[0]
            raise ValueError(
                f"the reward column {self.cells.names[indices[column]]!r} must hold numbers of at most "
                f"{LARGEST:g}, but {self.cells.location(row)} has {rewards[row, column]:g}."
            )
        signed = 0.0 - rewards if role is Role.COST else rewards
        self.values[Role.REWARD] = signed if role is Role.REWARDS else signed[:, 0]
        self.keep(np.asarray(~np.isnan(rewards).any(axis=1)), "a missing reward", fix)

    def refuse_equal_rewards(self, rounds: Codes, fault: str) -> None:
        """Refuse rewards that are equal within each round, and so would give every agent the regret 0."""
        rewards = self.values[Role.REWARD].reshape(len(self), -1)
        _, firsts, of_row = np.unique(rounds, return_index=True, return_inverse=True)
        if self.like is None and (rewards == rewards[firsts[of_row], :1]).all():
            names = some(map(brief, self.schema.names(self.schema.outcome_role())))
            raise ValueError(
                f"no choice matters, and every agent would have the regret 0: in {names}, {fault}"
            )

    def read_categories(self, role: Role) -> Categories:
        """Read each row's index among the sorted values of a column of arms."""
        found = self.columns.categories(self.schema.column(role))
        name = self.schema.names(role)[0]
        if name in found.levels:
            row = (found.codes == found.levels.index(name)).argmax()
            if [tidy(str(cell)) for cell in self.cells.frame.iloc[row]] == self.cells.names:
                raise ValueError(f"{self.cells.location(row)} repeats the header. Remove it.")
        self.values[role] = found.codes
        noun = "arm" if role is Role.ACTION else role.words
        self.keep(found.codes >= 0, f"no {noun} in column {brief(name)}")
        return found._replace(codes=self.values[role])

    def read_arms(self, role: Role) -> list[str]:
        """Read each row's arm, and return the arms' names: sorted, or else those of ``like=``."""
        found = self.read_categories(role)
        if self.like is None:
            self._check_arms(role, found)
            return found.levels
        arms = self.values[role] = indices_among(found.levels, self.like.arms)[found.codes]
        first = brief(found.levels[found.codes[arms.argmin()]])
        self.keep(arms != UNKNOWN, f"{first}, which is no arm of like= ({some(self.like.arms)})", "Mend it")
        return self.like.arms

    def read_offers(self, wanted: object, arms: list[str], if_unknown: str = "Mend it") -> csr_array:
        """Read which of some arms each row has on offer, from the columns that ``available=`` names."""
        self.offers, is_bad, fault = OfferReader(arms).of_columns(self.cells, self.assign_offers(wanted))
        self.keep(~is_bad, str(fault), if_unknown if isinstance(fault, UnknownArmError) else "Mend it")
        return self.offers

    def offer_arrays(self) -> list[np.ndarray]:
        """Return the arrays that hold the offers, for a digest."""
        return [] if self.offers is None else [self.offers.indptr, self.offers.indices]

    def keep_offered(self, role: Role, names: list[str]) -> None:
        """Refuse the rows whose own arm was not on offer."""
        arms = self.values[role]
        if self.offers is not None:
            was_offered = np.asarray(self.offers[np.arange(len(arms)), arms]).ravel()
            fault = f"the arm {brief(names[arms[was_offered.argmin()]])}, which was not on offer there"
            self.keep(was_offered, fault, "Mend the arm or the offer")

    def _check_arms(self, role: Role, found: Categories) -> None:
        codes, names, values = found
        column, count = f"the {role.words} {self.schema.names(role)[0]!r}", len(names)
        is_suspect = _look_continuous(values, len(codes), role) or looks_unique(count, len(codes))
        if count > self.options.max_arms or (is_suspect and "max_arms" not in self.options.given_settings):
            what = "a continuous quantity" if values is not None else "an id"
            raise ValueError(
                f"{column} has {count:,} different values in {len(codes):,} rows, like {what}, and each "
                f"would be an arm. Choose another {role.setting}=, group its values first, or, if they are "
                f"classes, give max_arms={count}."
            )
        if count < 2:
            raise ValueError(
                f"{column} has {count} class(es), and a bandit needs two arms. Choose another "
                f"{role.setting}=."
            )
        if twins := near_twins(names):
            self.cells.notes.append(
                f"In {column}, {twins}, and are separate arms. If they are one class, mend the file."
            )
        if blanks := [name for name in names if name.lower() in _LIKE_NO_VALUE]:
            self.cells.notes.append(
                f"In {column}, {blanks[0]!r} is an arm. If it means no value, give "
                f"missing={','.join(blanks)} and bad_rows=skip."
            )

    # Features.

    def encoded(self, finds_tags: bool = False) -> Encoded:
        """Encode the columns that have no role, or those that ``like=`` uses."""
        if self.like is None:
            return learn_encodings((self.columns, self.schema.features()), finds_tags=finds_tags)[0]
        return self.like.matched(self.columns)

    def listed_table(self, arms: list[str], arrays: Sequence[np.ndarray | None]) -> Table:
        """Encode rows that are each a round, with a list of arms."""
        encoded = self.encoded()
        return self.table(encoded, ListRounds(encoded.features, len(arms), self.offers), arms, arrays)

    def table(
        self, encoded: Encoded, rounds: Rounds, arms: list[str], arrays: Sequence[np.ndarray | None]
    ) -> Table:
        """Describe what has been read. If it was no file, the digest covers the features and the arrays."""
        cells, roles = self.cells, self.schema.roles
        for index, role in roles.items():
            if index in encoded.treatments and role is not Role.CLUSTER:
                raise ValueError(
                    f"column {cells.names[index]!r} is the {role.words}, but a feature of like=."
                )
        treatments = encoded.treatments | {index: role.words for index, role in roles.items()}
        return Table(
            rounds,
            replace(encoded.encoding, arms=arms),
            digest=cells.digest or array_digest(rounds.features.numbers, rounds.features.ones, *arrays),
            facts=cells.facts,
            columns=[(name, treatments.get(i, "not used by like=")) for i, name in enumerate(cells.names)],
            notes=[clipped(note, 400) for note in cells.notes],
            offer_setting=self.offer_setting,
        )


@contextlib.contextmanager
def opened(
    options: ReadingOptions, like: Encoding | None = None, frame_name: str = "The DataFrame"
) -> Iterator[Pipeline]:
    """Open the path or the DataFrame in ``data=``. A ValueError within gains the source's name."""
    data = options.data
    if not isinstance(data, TABLE_SOURCES):
        raise ValueError(f"Give data= as the path of a table or as a pandas DataFrame, got {brief(data)}.")
    source = frame_name if isinstance(data, pd.DataFrame | Cells) else data
    if like is not None:
        options = like.expecting(options)
    with naming(source):
        if isinstance(data, Cells):
            cells = data
        elif isinstance(data, pd.DataFrame):
            cells = Cells.of_frame(data, "DataFrame")
        else:
            cells = read_file(Path(data).expanduser(), options)
        refuse_size(*cells.frame.shape)
        rows = Pipeline(cells, options, like, source)
        rows.keep(~_totals_among(cells.frame), "the totals of the other rows", "Remove it")
        yield rows


def like_encoding(options: Options, read: Callable[[Options], Table], form: type[Rounds]) -> Encoding | None:
    """Return the encoding of ``like=``: an env, a Policy, or a table that is read with the same settings."""
    like = options.like
    if like is None:
        return None
    if isinstance(like, str | os.PathLike) and Path(like).suffix == ".npz":
        raise ValueError("For a saved Policy, give like=hcsa_gym.Policy.load(path).")
    if isinstance(like, TABLE_SOURCES):
        try:
            return read(options.changed(data=like, like=None)).encoding
        except ValueError as error:
            raise ValueError(
                f"like= is read with the same settings as data=, or else give its env or its Policy. {error}"
            ) from error
    found = getattr(getattr(like, "unwrapped", like), "table_encoding", None)
    if not isinstance(found, Encoding):
        raise ValueError(
            f"like= must be a table, a table's env in the standard preparation, or a Policy; got "
            f"{brief(like)}."
        )
    if form_of(found) is not form:
        raise ValueError(
            f"like= was made for {form_of(found).description}, and this is {form.description}. Give another."
        )
    return found


def _look_continuous(values: Floats | None, rows: int, role: Role) -> bool:
    """Classes are whole numbers, and a label's either count up or come often. A log's item ids need not."""
    if values is None or len(values) <= MOST_NUMERIC_CLASSES:
        return False
    are_scattered = np.ptp(values) > 2 * len(values) and rows < _FEWEST_ROWS_A_CLASS * len(values)
    return bool((values % 1 != 0).any() or (role is Role.LABEL and are_scattered))


def _totals_among(frame: pd.DataFrame) -> Bools:
    """Return which row holds the others' sums, if any: the first, or one of the last three."""
    count = len(frame)
    is_total = np.zeros(count, np.bool_)
    if count < 3:
        return is_total
    ends = [0, count - 3, count - 2, count - 1]
    for row, cells in zip(ends, frame.take(ends).to_numpy(object), strict=True):
        words = [
            at for at, cell in enumerate(cells) if isinstance(cell, str) and _TOTAL.fullmatch(tidy(cell))
        ]
        if not any((frame[at] == cells[at]).sum() == 1 for at in words):  # or else it is a category
            continue
        block = frame[: row + 1] if row else frame[::-1]
        columns = [numbers_among(block[index].to_numpy()) for index in block]
        if any(map(_terms_of_sum, columns)):
            is_total[row : count if row else 1] = True  # with any averages below it
        elif any(_terms_of_sum(np.append(values[:-1], 2 * values[-1])) > 3 for values in columns):
            raise ValueError("it has a row of totals, and rows of subtotals too. Remove them all.")
    is_total[-1] |= _ends_in_sums(frame)
    return is_total


def _ends_in_sums(frame: pd.DataFrame) -> bool:
    """Return whether every number in the last row is the sum of those above it, which are many."""
    terms = 0
    for index in frame:
        column = frame[index].to_numpy()
        nearest = numbers_among(column[-_NEAREST_ROWS:])
        if np.isnan(nearest[-1]):
            continue
        if (nearest < 0).any() or np.nansum(nearest[:-1]) > 1.001 * nearest[-1]:  # which is quick to see
            return False
        values = numbers_among(column)
        if values[-1] and not _terms_of_sum(values):
            return False
        terms += _terms_of_sum(values)
    return terms >= _FEWEST_TERMS


def _terms_of_sum(values: Floats) -> int:
    """Return of how many numbers the last one is the sum, up to rounding, or 0 unless it is of several."""
    terms = values[:-1][np.isfinite(values[:-1]) & (values[:-1] != 0)]
    is_the_sum = len(terms) > 1 and values[-1] != 0 and math.isclose(terms.sum(), values[-1], rel_tol=1e-3)
    return len(terms) if is_the_sum else 0
