"""Reads the rows that a policy is asked about."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from agents.common import Bools, some
from hcsa_gym.data.features.encoding import Encoding
from hcsa_gym.data.features.features import Features
from hcsa_gym.data.features.like import as_table, expecting, is_one_record
from hcsa_gym.data.features.matching import matched_columns
from hcsa_gym.data.features.record import EncodedRecord, RecordEncoder, as_features
from hcsa_gym.data.features.rounds import form_of, listed_rounds
from hcsa_gym.data.reading.cells import flat_record
from hcsa_gym.data.reading.columns import Columns, cell_text, is_several
from hcsa_gym.data.reading.options import Expected, ReadingOptions, options_for
from hcsa_gym.data.reading.selection import find_column, has_columns, listed
from hcsa_gym.data.reading.source import opened
from hcsa_gym.data.tables.candidates import arrange_rounds, matched_rounds, read_ids
from hcsa_gym.errors import topic_of, warn_of_notes
from hcsa_gym.offline.policy.answers import NewCandidates, NewRows
from hcsa_gym.offline.policy.arm_names import refuse_another_order
from hcsa_gym.offline.policy.new_offers import NewOffers

_OF_A_FILE = ("missing", "header", "sep", "decimal", "encoding", "sheet", "skip_rows")


class RowReader:
    """For a policy's encoding and arms, with their features if it has a catalogue."""

    def __init__(
        self, encoding: Encoding, arms: list[str], offer_setting: Any, catalogue: Features | None
    ) -> None:
        self._encoding, self._arms, self._catalogue = encoding, arms, catalogue
        self._encoder, self._offers = RecordEncoder(encoding), NewOffers(arms, offer_setting)
        self._warned_topics: set[str] = set()

    def __reduce__(self) -> Any:
        return RowReader, (self._encoding, self._arms, self._offers.setting, self._catalogue)

    def one(self, row: Any, available: Any, reading: dict[str, Any]) -> tuple[EncodedRecord, Bools | None]:
        """One record, and its mask if it has an offer. No DataFrame is made."""
        record: Mapping[Any, Any] = row if type(row) is dict else dict(row)
        encoded = None if reading else self._encoder.plain(record)
        if encoded is not None and available is None and self._offers.setting is None:
            return encoded, None
        notes: list[str] = []
        try:
            if encoded is None:
                record = flat_record(record)
                encoded = None if reading else self._encoder.plain(record)
            if encoded is None:
                encoded, notes = self._encoder.any(record, _options(None, reading))
            mask = self._offers.of_record(record, available, notes)
        except ValueError as error:
            raise ValueError(f"The dict: {error}") from error
        if notes:
            self._warn(notes, None, rounds=1)
        return encoded, mask

    def read(self, rows: Any, available: Any, reading: dict[str, Any]) -> NewRows:
        """For rows in any form."""
        index = rows.index if isinstance(rows, pd.DataFrame) else None
        if form_of(self._encoding).arms_are_rows:
            return self._candidates(rows, available, reading, index)
        wanted = available if isinstance(available, str) else self._offers.setting
        if is_one_record(rows, self._encoding, listed(wanted)):
            record, mask = self.one(rows, available, reading)
            features, offers = as_features([record]), None if mask is None else sparse.csr_array(mask[None])
        else:
            refuse_another_order(available, rows, "available")
            options = _options(as_table(rows, self._encoding), reading)
            options = expecting(
                options.changed(expected=Expected(texts=tuple(listed(wanted)))), self._encoding
            )
            with opened(options) as cells:
                typed = matched_columns(cells, Columns(cells, options), self._encoding)
                features, offers = self._encoding.encode(typed), self._offers.of_cells(cells, available)
            features = self._encoding.with_new_categories_averaged(features)
            self._warn(cells.notes, rows, len(cells.lines))
        rounds = listed_rounds(self._encoding, features, len(self._arms), offers, self._catalogue)
        return NewRows(rounds, self._arms, index)

    def _candidates(self, rows: Any, available: Any, reading: dict[str, Any], index: Any) -> NewCandidates:
        """With no column of rounds, all rows are one."""
        pairing = self._encoding.pairing
        assert pairing is not None
        if available is not None:
            raise ValueError(
                "Each row is a candidate on offer, so leave available= out, and the rows of others."
            )
        if isinstance(rows, Mapping):
            rows = pd.DataFrame(rows) if any(map(is_several, rows.values())) else [rows]
        options = expecting(_options(as_table(rows, self._encoding), reading), self._encoding)
        with opened(options) as cells:
            lines, columns, ids = cells.lines, Columns(cells, options), None
            round_names: list[str] = []
            sizes = np.array([len(lines)] if len(lines) else [], np.int64)
            if has_columns([pairing.round], cells.names) and len(lines):
                column = find_column("round", pairing.round, cells.names)
                sizes = arrange_rounds(cells, columns, column, options)
                round_names = list(map(cell_text, cells.frame[column].iloc[sizes.cumsum() - sizes]))
            if pairing.key is not None and has_columns([pairing.key], cells.names):
                ids = read_ids(cells, columns, find_column("action", pairing.key, cells.names), sizes)
            rounds = replace(matched_rounds(cells, sizes, self._encoding, options)[0], ids=ids)
        rounds = rounds.with_new_categories_averaged(self._encoding)
        self._warn(cells.notes, rows, len(rounds))
        if len(cells.lines) < len(lines):
            raise ValueError("Some rows are wholly empty, and so are no candidates. Remove them.")
        return NewCandidates(rounds, [], index, np.searchsorted(lines, cells.lines), round_names)

    def _warn(self, notes: list[str], source: Any, rounds: int) -> None:
        """Warn of each topic only once where rounds come one at a time, as they do in a service."""
        if rounds > 1:
            warn_of_notes(notes, source)
            return
        warn_of_notes([note for note in notes if topic_of(note) not in self._warned_topics], source)
        self._warned_topics.update(map(topic_of, notes))


def _options(data: Any, reading: dict[str, Any]) -> ReadingOptions:
    for name in reading.keys() - _OF_A_FILE:
        raise ValueError(f"New rows take no {name}=. Their settings are: {some(_OF_A_FILE)}.")
    return options_for(ReadingOptions, "Policy", reading | {"data": data})
