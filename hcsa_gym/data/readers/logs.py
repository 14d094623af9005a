"""Reads a log, with a reader for each of its forms: a list of arms, a catalogue, or a row a candidate."""

import contextlib
import itertools
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from agents.common import brief, clipped, some
from hcsa_gym.data.checks.log_checks import Evidence, notes_on_log
from hcsa_gym.data.checks.precision import rounding_step
from hcsa_gym.data.checks.resemblance import named_propensities
from hcsa_gym.data.columns import cell_text
from hcsa_gym.data.features.encoding import Encoding, Pairing
from hcsa_gym.data.features.features import chosen_crosses
from hcsa_gym.data.features.rounds import (
    CandidateRounds,
    CatalogueRounds,
    ListRounds,
    Rounds,
    leading_offers,
    listed_rounds,
)
from hcsa_gym.data.log import Log
from hcsa_gym.data.options import UNIFORM, Chances, LogOptions, Role, Trait
from hcsa_gym.data.pipeline import TABLE_SOURCES, Pipeline, like_encoding, opened
from hcsa_gym.data.propensities import read_propensities, stated_propensities
from hcsa_gym.data.readers import candidates
from hcsa_gym.data.readers.catalogues import SideTable
from hcsa_gym.data.selection import arms_of_columns, is_nameless
from hcsa_gym.data.spelling import UNKNOWN, indices_among, spell_the_same
from hcsa_gym.data.table import Catalogue, Table, array_digest
from hcsa_gym.data.times import Times, read_times

_DECIDED = (Role.ACTION, Role.CHOSEN, Role.PROPENSITY, Role.AVAILABLE)  # the columns that choose writes


class LogSource(NamedTuple):
    """A log, and the rows that it was read from."""

    log: Log
    rows: Pipeline

    def note(self, text: str) -> None:
        """Add a note for the user, unless it has been made already."""
        if text not in self.rows.cells.notes:
            self.rows.cells.notes.append(text)

    def refuse_outcomes(self, indices: Iterable[int], owner: str) -> None:
        """Refuse a policy that reads what was known only after the choice."""
        for index in indices:
            role = self.rows.schema.roles.get(index)
            if role and Trait.OUTCOME in role.traits:
                raise ValueError(
                    f"{owner} reads column {brief(self.rows.cells.names[index])}, which is the log's "
                    f"{role.words}. The logged policy's mean is shown anyway."
                )


def read_log(options: LogOptions, needs_propensities: bool = True) -> Log:
    """Read a path or a DataFrame. An error names the source."""
    return open_log(options, needs_propensities).log


def open_log(
    options: LogOptions,
    needs_propensities: bool = True,
    choice_columns: Callable[[list[str]], list[int]] = lambda header: [],
    frame_name: str = "The DataFrame",
) -> LogSource:
    """Read a log, and keep its rows. ``choice_columns`` finds those that hold policies' choices."""
    kind = _ListReader if options.items is None else _CatalogueReader
    if options.round is not None or options.chosen is not None:
        kind = _CandidateReader
    like = like_encoding(options, lambda other: read_log(other, needs_propensities).table, kind.form)
    reader = kind(options, like)
    with opened(reader.options, like, frame_name) as rows:
        choices = choice_columns(rows.cells.names)
        rows.refuse_no_rows()
        reader.assign_roles(rows, needs_propensities)
        shown, names = reader.shown_rows(rows)
        if options.propensity is None and like is None:
            _set_unnamed_propensities_aside(shown)
        rows.schema.assign(Role.CHOICES, choices)
        if like is None:
            _set_copies_aside(rows)
        stated = options.stated_chances(rows.cells.names)
        log = reader.log(rows, shown, names, stated)
        doubts = notes_on_log(Evidence(log, shown, stated, needs_propensities))
    log.table.notes.extend(clipped(note, 500) for note in doubts)
    return LogSource(log, rows)


def with_history(source: LogSource, history: object) -> Log:
    """Read an earlier log's rows and then this one's as one log, as if their files had been joined."""
    options, cells, schema = source.rows.options, source.rows.cells, source.rows.schema
    assert isinstance(options, LogOptions)
    if not isinstance(history, TABLE_SOURCES):
        raise ValueError(f"Give history= as the path of a log or as a DataFrame, got {brief(history)}.")
    name = "history=" if isinstance(history, pd.DataFrame) else f"history={history}"
    idle = [at for role in (Role.DROPPED, Role.CHOICES, Role.COPY) for at in schema.columns(role)]
    with opened(options.changed(data=history), frame_name=name) as earlier:
        earlier.refuse_no_rows()
        candidates.add_query_column(earlier.cells)
        joined = cells.after(earlier.cells, may_lack=idle)
    # The young rows are gone already.
    log = open_log(options.changed(data=joined, maturity=None), False, lambda header: idle, name).log
    for note in log.table.notes:
        if note not in source.log.table.notes:
            source.note(f"With {name}: {note}")
    return log


class _ListReader:
    """Reads a log in which each row is a round, and the arms have no features."""

    form: ClassVar[type[Rounds]] = ListRounds
    needed_roles = {Role.ACTION}
    needed_words = "action= (the column of the arm shown)"
    if_unknown = "Mend it (a log cannot value an arm that it never shows)"  # for an arm on offer
    catalogue: Catalogue | None = None
    _times: Times | None = None

    def __init__(self, options: LogOptions, like: Encoding | None) -> None:
        self.options = options

    def assign_roles(self, rows: Pipeline, needs_propensities: bool) -> None:
        wanted, header = self._role_settings(rows), rows.cells.names
        if Role.REWARD in wanted and Role.COST in wanted:
            raise ValueError(
                "give reward= or cost=, not both. To weigh them, add a column of their difference."
            )
        if not self.needed_roles <= wanted.keys() or not wanted.keys() & {Role.REWARD, Role.COST}:
            raise ValueError(
                f"a log needs {self.needed_words} and reward= (that of its reward) or cost=. The columns "
                f"are: {some(header)}."
            )
        if self.options.propensity is None and needs_propensities:
            raise ValueError(
                "give propensity=: the column of the chance with which each row's arm was shown; or each "
                "arm's chance, as in a=0.8,b=0.2; or, only if all arms always had the same chance, "
                f"propensity={UNIFORM}. The columns are: {some(header)}."
            )
        rows.assign_roles(wanted)
        if str(wanted.get(Role.PROPENSITY)) == "1" and not is_nameless(header):
            rows.cells.notes.append(
                f"propensity=1 is read as an index, and so as the column {rows.name_of(Role.PROPENSITY)}. "
                "For the chance 1, write propensity=1.0."
            )

    def shown_rows(self, rows: Pipeline) -> tuple[Pipeline, list[str]]:
        """Return a row for each round, with its arm and its outcomes read, and the arms' names."""
        self._read_outcomes(rows)
        names, others = self._read_arms(rows)
        wanted = _own_offers(rows, names) if self.options.available is None else self.options.available
        if wanted is None:
            rows.offers = _offers_of_joined_logs(rows, len(names))
            return rows, names
        known = list(dict.fromkeys(names + others))
        offers = rows.read_offers(wanted, known, self.if_unknown)
        used = np.union1d(np.arange(len(names)), offers.indices)
        rows.offers = offers[:, used].sorted_indices()
        rows.keep_offered(Role.ACTION, names)
        return rows, [known[arm] for arm in used]

    def log(self, rows: Pipeline, shown: Pipeline, names: list[str], stated: Chances | None) -> Log:
        """Encode the rows, and join them to the outcomes."""
        arms, rewards, schema = shown.values[Role.ACTION], shown.values[Role.REWARD], rows.schema
        propensities = shown.values.get(Role.PROPENSITY, np.full(len(arms), np.nan))
        if stated is not None:
            propensities = stated_propensities(stated, arms, names, shown.offers)
        clusters = shown.values[Role.CLUSTER].astype(np.int32) if Role.CLUSTER in schema else None
        times = shown.values.get(Role.TIME)
        outcomes = [array for array in (arms, rewards, propensities, clusters, times) if array is not None]
        table = self._table(rows, names, outcomes + shown.offer_arrays())
        is_rounded = Role.PROPENSITY in shown.values and not self.options.exact_propensities
        named = [] if is_nameless(rows.cells.names) else [r for r in _DECIDED if len(schema.columns(r)) == 1]
        return Log(
            table,
            arms.astype(np.int32),
            rewards,
            propensities,
            shown.cells.lines,
            shown.cells.unit,
            clusters,
            rounding_step=rounding_step(propensities, len(names)) if is_rounded else 0.0,
            holds_costs=Role.COST in schema,
            catalogue=self.catalogue,
            decision_columns={role.setting: schema.names(role)[0] for role in named},
            times=self._times and self._times._replace(values=shown.values[Role.TIME]),
        )

    def _read_outcomes(self, rows: Pipeline) -> None:
        """The times come first, since a row that is too young may have no reward yet."""
        self._times = read_times(rows, self.options.day_first, self.options.maturity)
        count = len(rows)
        rows.read_rewards()
        if len(rows) < 0.99 * count and rows.values[Role.REWARD].all():
            rows.cells.notes.append(
                "No reward is 0. If a blank one means 0, fill it in: skipping it biases every figure."
            )
        if Role.PROPENSITY in rows.schema:
            read_propensities(rows)
        rows.read_ids(Role.CLUSTER, "Give it an id of its own")

    def _role_settings(self, rows: Pipeline) -> dict[Role, object]:
        return self.options.role_settings(rows.cells.names)

    def _read_arms(self, rows: Pipeline) -> tuple[list[str], list[str]]:
        """Read each row's arm. Return the arms' names, and any others that may be on offer."""
        return rows.read_arms(Role.ACTION), []

    def _table(self, rows: Pipeline, names: list[str], outcomes: list[np.ndarray]) -> Table:
        return rows.listed_table(names, [*outcomes, np.array(names)])


class _CatalogueReader(_ListReader):
    """Reads a log with ``items=``. Its arms are the items that are shown or on offer."""

    form = CatalogueRounds
    if_unknown = "Add it to items="
    catalogue: Catalogue

    def __init__(self, options: LogOptions, like: Encoding | None) -> None:
        items = SideTable("items", options.items, options, like and like.of_arms)
        self.options = options.changed(expected=options.expected._replace(foreign_names=items.header))
        is_named = isinstance(options.action, str) and not options.action.removeprefix("-").isdecimal()
        self.catalogue = items.catalogue(str(options.action) if is_named else None)

    def _read_arms(self, rows: Pipeline) -> tuple[list[str], list[str]]:
        codes, levels, _ = rows.read_categories(Role.ACTION)
        keys = self.catalogue.keys
        items = indices_among(levels, keys)
        fault = f"the item {brief(levels[codes[items[codes].argmin()]])}, which items= lacks"
        rows.keep(items[codes] != UNKNOWN, fault, self.if_unknown)
        codes = rows.values[Role.ACTION]
        in_order = list(dict.fromkeys(items[np.unique(codes)].tolist()))  # that of a log with no catalogue
        if len(in_order) < 2:
            raise ValueError("it shows just one item, and a bandit needs two arms. Choose another action=.")
        arms = np.zeros(len(keys), np.int32)
        arms[in_order] = np.arange(len(in_order))
        rows.values[Role.ACTION] = arms[items[codes]]
        return [keys[item] for item in in_order], keys

    def _table(self, rows: Pipeline, names: list[str], outcomes: list[np.ndarray]) -> Table:
        table, catalogue = super()._table(rows, names, outcomes), self.catalogue
        items, key = catalogue.features_of(names), rows.schema.names(Role.ACTION)[0]
        if items.dim == 1:
            raise ValueError(
                f"items= has no column that can be a feature. Add some, or give categorical={key}."
            )
        if rows.like is None:
            crosses = chosen_crosses(table.features, items, self.options.max_crosses, table.notes)
            pairing = Pairing(catalogue.encoding, tuple(crosses), catalogue.key_column, [])
            table = replace(table, encoding=replace(table.encoding, pairing=pairing))
        return replace(
            table,
            rounds=listed_rounds(table.encoding, table.features, len(names), rows.offers, items),
            digest=array_digest(np.array([table.digest, catalogue.digest])),
            columns=table.columns + catalogue.columns,
            notes=table.notes + catalogue.notes,
        )


class _CandidateReader(_ListReader):
    """Reads a log with a row for each candidate. An arm is then a position in its round."""

    form = CandidateRounds
    needed_roles = {Role.ROUND, Role.CHOSEN}
    needed_words = (
        "round= (the column that says which rows were on offer together), chosen= (1 in the row shown)"
    )

    def __init__(self, options: LogOptions, like: Encoding | None) -> None:
        if options.items is not None:
            raise ValueError(
                "With round= and chosen=, a round's rows are its offer, and hold its arms' features. "
                "Instead, join items= to the log first."
            )
        self.options = options

    def shown_rows(self, rows: Pipeline) -> tuple[Pipeline, list[str]]:
        if isinstance(self.options.stated_chances(rows.cells.names), dict):
            raise ValueError(f"with a row for each candidate, give propensity= as a column, or as {UNIFORM}.")
        candidates.find_rounds(rows, self.options.available)
        candidates.arrange_rounds(rows, shuffles=True)
        rows.values[Role.CHOSEN] = candidates.chosen_flags(rows)
        _keep_rounds_with_one_choice(rows)
        shown = rows.subset(rows.values[Role.CHOSEN])
        self._read_outcomes(shown)
        rows.take(np.isin(rows.values[Role.ROUND], shown.values[Role.ROUND]))
        sizes = candidates.round_sizes(rows)
        shown.values[Role.ACTION] = np.flatnonzero(rows.values[Role.CHOSEN]) - (sizes.cumsum() - sizes)
        shown.offers = leading_offers(sizes)
        return shown, list(map(str, range(sizes.max())))

    def _role_settings(self, rows: Pipeline) -> dict[Role, object]:
        candidates.add_query_column(rows.cells)
        wanted, header = super()._role_settings(rows), rows.cells.names
        dropped = [header[index] for index in rows.options.columns_of("drop", header)]
        if "action" in header and "action" not in (*map(str, wanted.values()), *dropped):
            wanted.setdefault(Role.ACTION, "action")  # the candidates' ids, as our own logs call them
        return wanted

    def _table(self, rows: Pipeline, names: list[str], outcomes: list[np.ndarray]) -> Table:
        return candidates.candidates_table(rows, self.options.max_crosses, outcomes)


def _own_offers(rows: Pipeline, arms: list[str]) -> str | None:
    """Return the pattern of our own logs' offers, if every arm has such a column and none has another use."""
    header, pattern = rows.cells.names, "available_*"
    indices = [index for index, name in enumerate(header) if name.startswith(pattern[:-1])]
    names = [header[index] for index in indices]
    taken = {*rows.schema.roles, *rows.options.columns_of("categorical", header)}
    if (
        len(indices) < 2
        or taken.intersection(indices)
        or (rows.like and set(names) & set(rows.like.column_names))
    ):
        return None
    with contextlib.suppress(ValueError):
        covers_arms = set(arms_of_columns(names, arms)) - {UNKNOWN} == set(range(len(arms)))
        if covers_arms and rows.cells.frame[indices].isin([0, 1, "0", "1", "0.0", "1.0"]).all(axis=None):
            return pattern
    return None


def _offers_of_joined_logs(rows: Pipeline, n_arms: int) -> csr_array | None:
    """Return each log's own arms as its offer, if a history and the later log show different ones."""
    if rows.cells.is_history is None:
        return None
    logs, is_shown = 1 * rows.cells.is_history, np.zeros((2, n_arms), np.bool_)
    is_shown[logs, rows.values[Role.ACTION]] = True
    return None if is_shown.all() else csr_array(is_shown)[logs]


def _keep_rounds_with_one_choice(rows: Pipeline) -> None:
    rounds, is_chosen, unit = rows.values[Role.ROUND], rows.values[Role.CHOSEN], rows.cells.unit
    counts = np.bincount(rounds, is_chosen)[rounds]
    first = (counts != 1).argmax()
    lines = np.sort(rows.cells.lines[(rounds == rounds[first]) & (is_chosen | (counts[first] == 0))])
    fault = f"the round of {unit} {lines[0]} has no 1 in column {rows.name_of(Role.CHOSEN)}"
    fix = "Mark the row that was shown"
    if counts[first] > 1:
        fault = f"{unit} {lines[1]} is a second choice in the round of {unit} {lines[0]}"
        fix = "Mark only one (several shown at once, a slate, are not supported)"
    candidates.keep_rounds(rows, counts == 1, fault, fix)


def _set_unnamed_propensities_aside(rows: Pipeline) -> None:
    """They depend on the arm shown, and new rows will lack them, so they must not become a feature."""
    index = named_propensities(rows.cells, rows.schema.features())
    if index is not None:
        rows.schema.assign(Role.PROPENSITY, [index])
        rows.cells.notes.append(
            f"Column {brief(rows.cells.names[index])} looks like the propensities, and is not a feature. "
            "Name it in propensity= or, if it is a feature, rename it."
        )


def _set_copies_aside(rows: Pipeline) -> None:
    """``choose`` writes each decision under our name and under the log's, and neither may be a feature."""
    header, frame = rows.cells.names, rows.cells.frame
    for role, index in itertools.product(_DECIDED, rows.schema.features()):
        for own in rows.schema.columns(role):
            if role.setting not in (header[own], header[index]):
                continue
            is_filled = frame[index].notna()
            pairs = zip(*(map(cell_text, frame[at][is_filled]) for at in (index, own)), strict=True)
            if is_filled.any() and all(itertools.starmap(spell_the_same, pairs)):
                rows.schema.assign(Role.COPY, [index])
