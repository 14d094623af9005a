"""The rows that a policy is asked about: how they are read, and how its answers are put into their terms."""

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.sparse import csr_array

from agents.common import Bools, Codes, Floats, Ints, brief, some
from hcsa_gym.data.cells import Cells, Record, flat_record, frame_of_records, has_rounded_integers
from hcsa_gym.data.columns import Columns, cell_text, is_several
from hcsa_gym.data.features.encoding import Encoding
from hcsa_gym.data.features.record import EncodedRecord, RecordEncoder, as_features
from hcsa_gym.data.features.rounds import CandidateRounds, Rounds, listed_rounds
from hcsa_gym.data.offers import NewOffers
from hcsa_gym.data.options import Expected, ReadingOptions, Role, options_for
from hcsa_gym.data.pipeline import TABLE_SOURCES, Pipeline, opened
from hcsa_gym.data.readers import candidates
from hcsa_gym.data.selection import find_column, has_columns, listed
from hcsa_gym.data.spelling import UNKNOWN, indices_among, is_number, tidy
from hcsa_gym.errors import topic_of, warn_of_notes
from hcsa_gym.offline.policy.state import PolicyState

_OF_A_FILE = ("missing", "header", "sep", "decimal", "encoding", "sheet", "skip_rows")

Settings = Mapping[str, object]


@dataclass
class NewRows:
    """New rows that are each a round."""

    rounds: Rounds
    names: list[str]
    index: pd.Index | None  # that of the DataFrame that they were, if any

    def names_of(self, arms: Codes, rounds: Codes | None = None) -> NDArray[np.object_]:
        """Return the name of an arm in each round, or in each of some rounds."""
        return np.array(self.names, dtype=object)[arms]

    def arms_named(self, names: np.ndarray) -> Codes:
        """Return the arm that has a given name in each round."""
        arms = arms_in_array(names, self.names, "arms")
        is_offered = self.rounds.offered(np.arange(len(arms)), arms)
        if not is_offered.all():
            row = is_offered.argmin()
            raise ValueError(
                f"arms: entry {row + 1} is {brief(self.names[arms[row]])}, which was not on offer there. "
                "Give each row's own offer."
            )
        return arms

    def refuse_another_order(self, values: object, owner: str) -> None:
        """Refuse values that pandas would pair with the rounds otherwise than by position."""
        if self.index is not None:
            refuse_another_order(values, pd.DataFrame(index=self.index), owner)

    def by_row(self, values: Floats) -> Floats:
        """Return values of the shape (rounds, arms) with an entry for each of the user's rows."""
        return values

    def estimates(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame(values, self.index, self.names)

    def decisions(self, arms: Codes, propensities: Floats) -> pd.DataFrame:
        return pd.DataFrame({"arm": self.names_of(arms), "propensity": propensities}, self.index)


@dataclass
class NewCandidates(NewRows):
    """New rows that are each a candidate. One with no id is called by the position of its row, from 0."""

    rounds: CandidateRounds
    source_rows: Ints  # each candidate's index among the rows as they were given
    source_size: int  # of those, with any that were not on offer
    round_names: list[str]  # empty if all rows are one round

    def refuse_another_order(self, values: object, owner: str) -> None:
        if isinstance(values, pd.Series) and len(values) == len(self.round_names):
            rounds = indices_among(list(map(cell_text, values.index)), self.round_names)
            if (rounds >= 0).all() and (rounds != np.arange(len(rounds))).any():
                raise ValueError(
                    f"{owner} has the rounds as its index, in another order than the rows. Pair them by "
                    "round with .loc[rows[ROUND].unique()], or by position with .to_numpy()."
                )

    def names_of(self, arms: Codes, rounds: Codes | None = None) -> NDArray[np.object_]:
        members, ids = self._members(arms, rounds), self.rounds.ids
        if ids is None:
            return self.source_rows[members].astype(object)
        return np.array(ids.names, dtype=object)[ids.codes[members]]

    def arms_named(self, names: np.ndarray) -> Codes:
        ids, rounds = self.rounds.ids, np.arange(len(self.rounds))
        known = ids.names if ids else list(map(str, range(self.source_size)))
        wanted = indices_among(list(map(cell_text, names)), known)
        offered = self.rounds.by_position(rounds, ids.codes if ids else self.source_rows, fill=-2)
        matches = offered == wanted[:, None]
        if not matches.any(axis=1).all():
            row = matches.any(axis=1).argmin()
            raise ValueError(
                f"arms: entry {row + 1} is {brief(cell_text(names[row]))}, which is no candidate of that "
                f"round. Give {'its id' if ids else 'the position of its row, from 0'}, as decide does."
            )
        return np.asarray(matches.argmax(axis=1))

    def by_row(self, values: Floats, fill: float = 0.0) -> Floats:
        in_order = np.full(self.source_size, fill)
        in_order[self.source_rows] = values[self.rounds.masks(np.arange(len(values)))]
        return in_order

    def estimates(self, values: Floats) -> pd.DataFrame:
        return pd.DataFrame({"estimate": self.by_row(values, np.nan)}, self.index)

    def decisions(self, arms: Codes, propensities: Floats) -> pd.DataFrame:
        """Each has the index of the row that was chosen."""
        rows = self.source_rows[self._members(arms)]
        index = rows if self.index is None else self.index[rows]
        return pd.DataFrame({"arm": self.names_of(arms), "propensity": propensities}, index)

    def _members(self, arms: Codes, rounds: Codes | None = None) -> Ints:
        if rounds is None:
            return self.rounds.member_in_each(arms)
        return self.rounds.members(rounds, arms[:, None])[:, 0]


class RowReader:
    """Reads rows that are each a round, for a policy's encoding and arms."""

    def __init__(self, state: PolicyState) -> None:
        self._state, self._encoding = state, state.encoding
        self._encoder = RecordEncoder(state.encoding)
        self._offers = NewOffers(state.arms, state.offer_setting)
        self._warned_topics: set[str] = set()

    def __reduce__(self) -> tuple[type["RowReader"], tuple[PolicyState]]:
        return type(self), (self._state,)

    def one(self, row: Any, available: object, reading: Settings) -> tuple[EncodedRecord, Bools | None]:
        """Return one record, and its mask if it has an offer. No DataFrame is made."""
        record: Record = row if type(row) is dict else dict(row)
        encoded = None if reading else self._encoder.plain(record)
        if encoded is not None and available is None and self._offers.setting is None:
            return encoded, None
        notes: list[str] = []
        try:
            if encoded is None:
                record = flat_record(record)
                encoded = None if reading else self._encoder.plain(record)
            if encoded is None:
                encoded, notes = self._encoder.any(record, self._options(None, available, reading))
            mask = self._offers.of_record(record, available, notes)
        except ValueError as error:
            raise ValueError(f"The dict: {error}") from error
        if notes:
            self._warn(notes, None, rounds=1)
        return encoded, mask

    def read(self, given: object, available: object, reading: Settings) -> NewRows:
        """Read rows in any form."""
        if _is_one_record(given, self._encoding, self._offer_names(available)):
            record, mask = self.one(given, available, reading)
            features = as_features([record])
            offers = None if mask is None else csr_array(mask[None])
        else:
            refuse_another_order(available, given, "available")
            options = self._options(_as_table(given, self._encoding), available, reading)
            with opened(options, self._encoding) as rows:
                if isinstance(given, str | PathLike) and self._offers.columns_in(rows.cells.names, available):
                    # The rows of commas that a spreadsheet leaves at the end are no rounds.
                    rows.take(np.logical_or.accumulate(rows.cells.filled_rows()[::-1])[::-1])
                features = self._encoding.with_new_categories_averaged(rows.encoded().features)
                offers = self._offers.of_cells(rows.cells, available)
            self._warn(rows.cells.notes, given, len(rows))
        arms = self._state.arms
        rounds = listed_rounds(self._encoding, features, len(arms), offers, self._state.catalogue)
        return NewRows(rounds, arms, given.index if isinstance(given, pd.DataFrame) else None)

    def _offer_names(self, available: object) -> list[object]:
        return listed(available if isinstance(available, str) else self._offers.setting)

    def _options(self, data: object, available: object, reading: Settings) -> ReadingOptions:
        if others := sorted(reading.keys() - _OF_A_FILE):
            raise ValueError(f"New rows take no {others[0]}=. Their settings are: {some(_OF_A_FILE)}.")
        options = options_for(ReadingOptions, "Policy", {**reading, "data": data})
        options.expected = Expected(texts=tuple(map(str, self._offer_names(available))), needs_every_row=True)
        return options

    def _warn(self, notes: list[str], source: object, rounds: int) -> None:
        """Warn of each topic only once where rounds come one at a time, as they do in a service."""
        if rounds > 1:
            warn_of_notes(notes, source)
            return
        warn_of_notes([note for note in notes if topic_of(note) not in self._warned_topics], source)
        self._warned_topics.update(map(topic_of, notes))


class CandidateReader(RowReader):
    """Reads rows that are each a candidate. With no column of rounds, all rows are one."""

    def read(self, given: object, available: object, reading: Settings) -> NewCandidates:
        index = given.index if isinstance(given, pd.DataFrame) else None
        if isinstance(given, Mapping):
            given = pd.DataFrame(given) if any(map(is_several, given.values())) else [given]
        options = self._options(_as_table(given, self._encoding), available, reading)
        with opened(options, self._encoding) as rows:
            candidates.add_query_column(rows.cells)
            self._assign_roles(rows)
            found = self._offers.columns_in(rows.cells.names, available)
            if available is not None and found is None:
                raise ValueError(
                    "each row is a candidate, so available= can only name a column of 1 and 0. Or leave "
                    "available= out, and the rows that are not on offer."
                )
            if found is None:
                rows.cells.notes += self._offers.notes_on_lack_of_columns()
            candidates.find_rounds(rows, found and found.setting)
            candidates.arrange_rounds(rows)
            ids = candidates.candidate_ids(rows)
            rounds = replace(candidates.matched_rounds(rows, self._encoding)[1], ids=ids)
        self._warn(rows.cells.notes, given, len(rounds))
        round_columns, round_names = rows.schema.columns(Role.ROUND), []
        if len(round_columns) == 1:
            round_names = list(map(cell_text, rows.cells.frame[round_columns[0]].iloc[rounds.starts]))
        rounds = rounds.with_new_categories_averaged(self._encoding)
        return NewCandidates(rounds, [], index, rows.source_rows, rows.source_size, round_names)

    def _assign_roles(self, rows: Pipeline) -> None:
        """Find those columns of the rounds and of the ids that the rows have."""
        pairing, header = self._encoding.paired, rows.cells.names
        for role, names in ((Role.ROUND, pairing.round), (Role.ACTION, [pairing.key] if pairing.key else [])):
            found = [find_column(role.setting, name, header) for name in names if has_columns([name], header)]
            if 0 < len(found) < len(names):
                raise ValueError(
                    f"it has only some of the columns of a round, {some(names)}. Add the others."
                )
            rows.schema.assign(role, found)


def reader_for(state: PolicyState) -> RowReader:
    """Return the reader of a policy's form of rows."""
    return CandidateReader(state) if state.form.arms_are_rows else RowReader(state)


def _is_one_record(rows: object, encoding: Encoding, others: Collection[object]) -> bool:
    """Only the columns in use tell a dict of one row from a dict of columns, and never the ``others``."""
    if not isinstance(rows, Mapping):
        return isinstance(rows, pd.Series)
    others = [*others, *(tags.name for tags in encoding.tags)]
    lists = [key for key, value in rows.items() if is_several(value) and key not in others]
    return not lists or not _deciding_keys(rows, encoding).intersection(lists)


def _as_table(rows: object, encoding: Encoding) -> object:
    """Return a path or a DataFrame, from those, from a list of dicts, or from a dict of columns."""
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
            offers = list(rows[key]) if lengths[key] == len(frame) else [rows[key]] * len(frame)
            frame[key] = pd.Series(offers, frame.index, object)
        elif has_rounded_integers(frame[key]):
            frame[key] = pd.Series(rows[key], frame.index, dtype=object)
    constant = rows.keys() - deciding - lengths.keys()
    return frame.assign(**{str(key): [rows[key]] * len(frame) for key in constant})


def _deciding_keys(rows: Record, encoding: Encoding) -> set[Hashable]:
    used = {name.casefold() for name in encoding.column_names}
    return {key for key in rows if tidy(str(key)).casefold() in used} or set(rows)


def _arm_indices(texts: list[str], names: list[str]) -> Codes:
    """Return each text's arm, or UNKNOWN. Where no arm's name is a number, one from 0 is an arm's index."""
    indices = indices_among(texts, names)
    if (indices == UNKNOWN).all() and not any(map(is_number, names)):
        return indices_among(texts, [str(arm) for arm in range(len(names))])
    return indices


def arm_index(name: object, names: list[str]) -> int | None:
    """Return the index of one arm's name, or None for anything else."""
    if type(name) is str and name in names:
        return names.index(name)
    if not isinstance(name, str | int | np.integer):
        return None
    text = cell_text(name)
    index = names.index(text) if text in names else int(_arm_indices([text], names)[0])
    return None if index == UNKNOWN else index


def arms_in_column(columns: Columns, index: int, names: list[str]) -> Codes:
    """Return each row's arm. An error names the first row that has none."""
    rows, texts = columns.distinct(index)
    indices = _arm_indices(texts, names)
    arms = indices[rows]
    if (arms == UNKNOWN).any():
        row = arms.argmin()
        what = f"{brief(texts[rows[row]])}, which is not an arm" if texts[rows[row]] else "no arm"
        raise ValueError(f"{columns.cells.location(row)} has {what}. The arms are: {some(names)}.")
    return arms


def arms_in_array(values: object, names: list[str], owner: str) -> Codes:
    """Return the arm of each entry of a list or an array."""
    cells = Cells.of_frame(pd.DataFrame({"arm": pd.Series(values).to_numpy()}), "DataFrame")
    cells.unit = "entry"
    try:
        return arms_in_column(Columns(cells, options_for(ReadingOptions, owner, {})), 0, names)
    except ValueError as error:
        raise ValueError(f"{owner}: {error}") from None


def as_array(values: object, owner: str) -> np.ndarray:
    """Return an array of any type, and refuse a ragged one."""
    try:
        return np.asarray(values)
    except ValueError:
        raise ValueError(f"{owner} must be an array with rows of one length; got {brief(values)}.") from None


def refuse_another_order(values: object, rows: object, owner: str) -> None:
    """Values go with rows by position. Where pandas would pair them otherwise, either could be meant."""
    if isinstance(values, pd.Series | pd.DataFrame) and isinstance(rows, pd.DataFrame):
        index, theirs = values.index, rows.index
        if len(index) == len(theirs) and not index.equals(theirs) and index.isin(theirs).all():
            raise ValueError(
                f"{owner} has the rows' index in another order. Pair them by index with .loc[rows.index], "
                "or by position with .to_numpy()."
            )
