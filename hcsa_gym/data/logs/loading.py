"""From a file or a DataFrame to a ``Log``."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from agents.common import Floats, brief, clipped, some
from hcsa_gym.data.features.crossing import chosen_crosses
from hcsa_gym.data.features.encoding import Encoding, Pairing, is_nameless
from hcsa_gym.data.features.like import expecting, like_encoding
from hcsa_gym.data.features.rounds import CandidateRounds, CatalogueRounds, ListRounds, Rounds, leading_offers
from hcsa_gym.data.logs import notes, precision
from hcsa_gym.data.logs.log import Log
from hcsa_gym.data.logs.propensities import (
    read_propensities,
    stated_propensities,
    statement_of,
    unnamed_propensities,
)
from hcsa_gym.data.logs.shown import Shown, chosen_rows, shown_arms
from hcsa_gym.data.reading.cells import Cells
from hcsa_gym.data.reading.columns import Columns
from hcsa_gym.data.reading.options import UNIFORM, LogOptions
from hcsa_gym.data.reading.source import opened
from hcsa_gym.data.reading.spelling import indices_among
from hcsa_gym.data.tables.candidates import arrange_rounds, distinct_columns, encoded_rounds
from hcsa_gym.data.tables.catalogue import Catalogue, SideTable, with_catalogue, with_side_columns
from hcsa_gym.data.tables.table import Table, encoded_table, refuse_no_rows, with_dropped
from hcsa_gym.data.tables.targets import keep_rows, read_rewards

_CLUSTERS = -1  # their numbers' column among the cells. The ids stay, since a policy may read them


class LogReading(NamedTuple):
    """What is settled before a log is opened."""

    options: LogOptions
    like: Encoding | None  # the encoding that it is to get
    catalogue: Catalogue | None
    needs_propensities: bool


def read_log(options: LogOptions, needs_propensities: bool = True) -> Log:
    """From a path or a DataFrame. An error names the source."""
    reading = prepared(options, needs_propensities)
    with opened(reading.options) as cells:
        return log_of(cells, reading)


def prepared(options: LogOptions, needs_propensities: bool = True) -> LogReading:
    """Reads ``like=`` and ``items=``."""
    if options.has_a_row_a_candidate and (options.items is not None or options.available is not None):
        raise ValueError(
            "With round= and chosen=, a round's rows are its offer, and hold its arms' features. Leave out "
            "available=, and join items= to the log first."
        )
    like = like_encoding(
        options, lambda other: read_log(other, needs_propensities).table.encoding, _form_asked_for(options)
    )
    options, catalogue = copy.copy(options), None
    if options.items is not None:
        items = SideTable(
            "items", options.items, options, like.pairing.encoding if like and like.pairing else None
        )
        with_side_columns(options, items)
        is_named = isinstance(options.action, str) and not options.action.removeprefix("-").isdecimal()
        catalogue = items.catalogue(options.action if is_named else None)
    return LogReading(expecting(options, like), like, catalogue, needs_propensities)


def _form_asked_for(options: LogOptions) -> type[Rounds]:
    if options.has_a_row_a_candidate:
        return CandidateRounds
    return ListRounds if options.items is None else CatalogueRounds


def log_of(cells: Cells, reading: LogReading, aside: Sequence[int] = ()) -> Log:
    """The columns ``aside`` hold policies' choices, and are no features. Bad rows leave the cells too."""
    options, like, catalogue, needs_propensities = reading
    refuse_no_rows(cells, like)
    statement = statement_of(options, cells.names)
    indices = _columns_by_role(cells, options, statement is None, needs_propensities)
    roles = with_dropped(cells, {index: role for role, index in indices.items()}, options)
    if options.has_a_row_a_candidate:
        of_rounds, shown, sizes = _read_candidates(cells, indices, options)
    else:
        of_rounds, columns = cells, Columns(cells, options)
        _read_outcomes(cells, columns, indices, options)
        shown = shown_arms(cells, columns, indices["action"], roles, options, like, catalogue)
        roles |= dict.fromkeys(shown.offer_columns.indices if shown.offer_columns else (), "arms on offer")
    if options.propensity is None and not like:
        roles |= unnamed_propensities(of_rounds, roles)
    roles = dict.fromkeys(aside, "a policy's choices") | roles

    outcome = indices.get("reward", indices.get("cost", 0))
    rewards, propensities = (
        of_rounds.frame[outcome].to_numpy(np.float64),
        _propensities(of_rounds, indices, statement, shown, options),
    )
    clusters = of_rounds.frame.pop(_CLUSTERS).to_numpy(np.int32) if "cluster" in indices else None
    outcomes = [shown.arms, rewards, propensities, *([] if clusters is None else [clusters])]
    outcomes += [] if shown.offers is None else [shown.offers.indptr, shown.offers.indices]
    rounds: Rounds
    if options.has_a_row_a_candidate:
        table, rounds = encoded_rounds(cells, sizes, roles, options, like, tuple(outcomes))
    else:
        table = encoded_table(cells, columns, roles, shown.names, options, like, tuple(outcomes))
        table, rounds = _with_arms(table, shown, catalogue, cells.names[indices["action"]], options)
    is_rounded = "propensity" in indices and not options.exact_propensities
    step = precision.rounding_step(propensities, rounds.n_arms) if is_rounded else 0.0
    log = Log(
        table, rounds, shown.arms.astype(np.int32), rewards, propensities, of_rounds.lines, cells.unit,
        clusters, step, "cost" in indices, shown.offer_columns and shown.offer_columns.setting, catalogue,
    )  # fmt: skip
    doubts = notes.on_rewards(log, options, cells.names[outcome])
    if options.propensity is not None:
        doubts += notes.on_logging(log, of_rounds, options, roles, statement)
    if needs_propensities:  # and so gives intervals
        doubts += notes.on_clusters(log, of_rounds, roles)
    return replace(log, table=replace(table, notes=table.notes + [clipped(note, 500) for note in doubts]))


def _columns_by_role(
    cells: Cells, options: LogOptions, may_name_propensities: bool, needs_propensities: bool
) -> dict[str, int]:
    if options.reward is not None and options.cost is not None:
        raise ValueError("give reward= or cost=, not both. To weigh them, add a column of their difference.")
    wanted, what = {"action": options.action}, "action= (the column of the arm shown)"
    if options.has_a_row_a_candidate:
        wanted = {"round": options.round, "chosen": options.chosen}
        what = "round= (the column that says which rows were on offer together), chosen= (1 in the row shown)"
    wanted |= {"reward": options.reward} if options.cost is None else {"cost": options.cost}
    if None in wanted.values():
        raise ValueError(
            f"a log needs {what} and reward= (that of its reward) or cost=. The columns are: "
            f"{some(cells.names)}."
        )
    if options.propensity is None and needs_propensities:
        raise ValueError(
            "give propensity=: the column of the chance with which each row's arm was shown; or each arm's "
            "chance, as in a=0.8,b=0.2; or, only if all arms always had the same chance, "
            f"propensity={UNIFORM}. The columns are: {some(cells.names)}."
        )
    optional = {
        "propensity": options.propensity if may_name_propensities else None,
        "cluster": options.cluster,
    }
    if options.has_a_row_a_candidate:  # the candidates' ids, which our own logs call action
        is_ours = "action" in cells.names and "action" not in (
            *wanted.values(),
            *options.names_in("drop", cells.names),
        )
        optional["action"] = "action" if options.action is None and is_ours else options.action
    indices = distinct_columns(
        wanted | {role: name for role, name in optional.items() if name is not None}, cells.names
    )
    if str(optional["propensity"]) == "1" and not is_nameless(cells.names):
        cells.notes.append(
            "propensity=1 is read as an index, and so as the column "
            f"{brief(cells.names[indices['propensity']])}. For the chance 1, write propensity=1.0."
        )
    return indices


def _read_candidates(cells: Cells, indices: dict[str, int], options: LogOptions) -> tuple[Cells, Shown, Any]:
    """The rows that were shown, which hold the outcomes; their positions; and the rounds' sizes."""
    columns = Columns(cells, options)
    sizes = arrange_rounds(cells, columns, indices["round"], options, shuffles=True)
    sizes, rows = chosen_rows(cells, columns, indices["chosen"], sizes, options)
    chosen, arms = cells.subset(rows), rows - (sizes.cumsum() - sizes)
    _read_outcomes(chosen, Columns(chosen, options), indices, options)
    is_kept = np.isin(cells.lines[rows], chosen.lines)
    cells.keep(np.repeat(is_kept, sizes))
    sizes = sizes[is_kept]
    return chosen, Shown(arms[is_kept], list(map(str, range(sizes.max()))), leading_offers(sizes)), sizes


def _read_outcomes(cells: Cells, columns: Columns, indices: dict[str, int], options: LogOptions) -> None:
    """Each step may leave rows out, so the numbers wait in the cells."""
    index, rows = indices.get("reward", indices.get("cost", 0)), len(cells.frame)
    outcomes = read_rewards(cells, columns, [index], options)[:, 0]
    if len(outcomes) < 0.99 * rows and outcomes.all():
        cells.notes.append(
            "No reward is 0. If a blank one means 0, fill it in: skipping it biases every figure."
        )
    cells.frame[index] = 0.0 - outcomes if "cost" in indices else outcomes
    if "propensity" in indices:
        read_propensities(cells, columns, indices["propensity"], options)
    if "cluster" in indices:
        numbers, name = columns.ids(indices["cluster"]), brief(cells.names[indices["cluster"]])
        kept = keep_rows(
            cells, numbers >= 0, f"no cluster in column {name}", options, "Give it an id of its own"
        )
        cells.frame[_CLUSTERS] = numbers[kept]


def _propensities(
    cells: Cells, indices: dict[str, int], statement: Any, shown: Shown, options: LogOptions
) -> Floats:
    if "propensity" in indices:
        return np.asarray(cells.frame[indices["propensity"]].to_numpy(np.float64))
    if statement is None:
        return np.full(len(shown.arms), np.nan)
    if options.has_a_row_a_candidate and isinstance(statement, Mapping):
        raise ValueError(f"with a row for each candidate, give propensity= as a column, or as {UNIFORM}.")
    return stated_propensities(statement, shown.arms, shown.names, shown.offers)


def _with_arms(
    table: Table, shown: Shown, catalogue: Catalogue | None, key: str, options: LogOptions
) -> tuple[Table, Rounds]:
    """And their features, if there is a catalogue."""
    n_arms, pairing = len(shown.names), table.encoding.pairing
    if catalogue is None:
        return table, ListRounds(table.features, n_arms, shown.offers)
    items = catalogue.features.subset(indices_among(shown.names, catalogue.keys))
    if items.dim == 1:
        raise ValueError(f"items= has no column that can be a feature. Add some, or give categorical={key}.")
    if pairing is None:
        crosses = chosen_crosses(table.features, items, options.max_crosses, table.notes)
        pairing = Pairing(catalogue.encoding, tuple(crosses), catalogue.key_column, None)
    table = replace(table, encoding=replace(table.encoding, arms=shown.names, pairing=pairing))
    rounds = CatalogueRounds(table.features, n_arms, shown.offers, items, pairing.cross_indices())
    return with_catalogue(table, catalogue), rounds
