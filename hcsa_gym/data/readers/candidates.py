"""Reads rows that are each one arm on offer, as in a discrete-choice file or a LETOR file.

A table of candidates, a log of them and a policy's new rows all take these steps.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from agents.common import Bools, Codes, Ints, brief, some
from hcsa_gym.data.cells import Cells, left_out
from hcsa_gym.data.checks.leakage import leaks
from hcsa_gym.data.features.encoding import Encoded, Encoding, Pairing, learn_encodings
from hcsa_gym.data.features.features import chosen_crosses
from hcsa_gym.data.features.rounds import CandidateRounds, Ids
from hcsa_gym.data.options import CandidateOptions, Role
from hcsa_gym.data.pipeline import Pipeline, like_encoding, opened
from hcsa_gym.data.table import Table
from hcsa_gym.shell import shell_word

_MOST_ARMS = 10_000
_NEARLY_ALL = 0.9  # of the rounds
_IF_A_LOG = "If only the row that was shown has one, this is a log: name its mark in chosen=. Or fill it in"
_IF_AN_ID = (
    "all rows of a round hold the same. If that is the id of the candidate that was taken, give a column "
    "that is 1 in its row and 0 in the others."
)


def read_candidates(options: CandidateOptions) -> Table:
    """Read a path or a DataFrame. An error names the source."""
    with opened(options, like_encoding(options, read_candidates, CandidateRounds)) as rows:
        rows.refuse_no_rows()
        wanted = options.role_settings()
        if add_query_column(rows.cells):
            wanted.setdefault(Role.ROUND, "qid")
            if Role.COST not in wanted:
                wanted.setdefault(Role.REWARD, rows.cells.labels[0])
        if Role.ROUND not in wanted or (Role.REWARD in wanted) == (Role.COST in wanted):
            raise ValueError(
                "give round= (the column that says which rows are on offer together) and either reward= "
                f"(that of what each row would pay) or cost=. The columns are: {some(rows.cells.names)}."
            )
        rows.assign_roles(wanted)
        find_rounds(rows, options.available)
        rows.read_rewards(fix=_IF_A_LOG)
        arrange_rounds(rows)
        rewards = rows.values[Role.REWARD]
        table = candidates_table(rows, options.max_crosses, [rewards])
        rows.refuse_equal_rewards(rows.values[Role.ROUND], _IF_AN_ID)
        for own in table.rounds.own_rows(table.encoding):
            table.notes.extend(leaks(own.encoding, own.features, rewards, options))
        return replace(table, rewards=rewards)


def add_query_column(cells: Cells) -> bool:
    """Make a column of the qid that groups a LETOR file's rows, and return whether there is one."""
    if cells.queries is None:
        return False
    cells.add_column("qid", cells.queries)
    cells.queries = None
    return True


def find_rounds(rows: Pipeline, available: object) -> None:
    """Read each row's round, and leave out the rows that are not on offer. By default all are one round."""
    if Role.ROUND in rows.schema:
        rows.read_ids(Role.ROUND)
    if rows.cells.is_history is not None:  # each log may number its rounds from the start
        rows.values[Role.ROUND] = 2 * rows.values[Role.ROUND] + rows.cells.is_history
    rows.values[Role.ROUND] = pd.factorize(rows.values.get(Role.ROUND, np.zeros(len(rows))))[0]
    if doubt := _doubt_about_rounds(rows):
        rows.cells.notes.append(doubt)
    if available is None:
        return
    if not rows.assign_offers(available).holds_lists:
        raise ValueError("with a row for each candidate, available= names one column, of 1 and 0.")
    is_offered = rows.values[Role.AVAILABLE] = rows.flags(Role.AVAILABLE, "a candidate on offer")
    rounds, cells = rows.values[Role.ROUND], rows.cells
    has_an_offer = np.isin(rounds, rounds[is_offered])
    fault = f"the round of {cells.location(has_an_offer.argmin())} has no candidate on offer"
    keep_rounds(rows, has_an_offer, fault, "Mend it")
    if Role.CHOSEN in rows.schema:
        is_lost = chosen_flags(rows) & ~rows.values[Role.AVAILABLE]
        rounds = rows.values[Role.ROUND]
        fault = f"{cells.location(is_lost.argmax())} was chosen, but was not on offer"
        keep_rounds(rows, ~np.isin(rounds, rounds[is_lost]), fault, "Mend the choice or the offer")
    rows.take(rows.values[Role.AVAILABLE])


def arrange_rounds(rows: Pipeline, shuffles: bool = False) -> None:
    """Put each round's rows together, in the order of their first rows.

    With ``shuffles``, a round's rows get a fixed random order, since a log may list the chosen one first.
    """
    order = np.random.default_rng(0).permutation(len(rows)) if shuffles else np.arange(len(rows))
    rounds = pd.factorize(rows.values[Role.ROUND])[0]
    if shuffles or (np.diff(rounds) < 0).any():
        rows.take(order[np.argsort(rounds[order], kind="stable")])


def round_sizes(rows: Pipeline) -> Ints:
    """Return how many rows each round has, once they are arranged."""
    return _run_lengths(rows.values[Role.ROUND])


def chosen_flags(rows: Pipeline) -> Bools:
    """Return which rows of a log were shown."""
    return rows.flags(Role.CHOSEN, "the candidate that was shown", if_blank=False)


def keep_rounds(rows: Pipeline, is_whole: Bools, fault: str, fix: str) -> None:
    """Refuse the rounds of the other rows or, on request, leave them out. ``fault`` is the first one's."""
    if is_whole.all():
        return
    cells = rows.cells
    if rows.options.bad_rows == "error" or not is_whole.any():
        count = len(np.unique(rows.values[Role.ROUND][~is_whole]))
        raise _with_doubt(rows, str(rows.refusal(fault, count, "round", fix)))
    cells.notes.append(left_out("row(s) of faulty rounds", cells.unit, np.sort(cells.lines[~is_whole])))
    rows.take(is_whole)


def candidates_table(rows: Pipeline, max_crosses: int, outcomes: Sequence[np.ndarray]) -> Table:
    """Encode rows that are arranged. A column that is constant within each round describes the round."""
    sizes = round_sizes(rows)
    _refuse_sizes(rows, sizes)
    ids = candidate_ids(rows)
    encoded, rounds = matched_rounds(rows, rows.like) if rows.like else _learned_rounds(rows, max_crosses)
    for index in encoded.treatments.keys() & rows.schema.columns(Role.ACTION):
        del rows.schema.roles[index]  # the ids are a feature too
    arrays: list[np.ndarray] = [rounds.own_features.numbers, rounds.own_features.ones, sizes, *outcomes]
    return rows.table(encoded, replace(rounds, ids=ids), list(map(str, range(sizes.max()))), arrays)


def matched_rounds(rows: Pipeline, encoding: Encoding) -> tuple[Encoded, CandidateRounds]:
    """Encode rows that are arranged as an earlier table's were."""
    sizes, cells = round_sizes(rows), rows.cells
    shared = encoding.matched(rows.subset(sizes.cumsum() - sizes).columns)
    for index in shared.treatments:
        if index < len(cells.names) and (row := _first_to_differ(_cell_codes(cells, index), sizes)):
            raise ValueError(
                f"column {brief(cells.names[index])} differs within a round, as in {cells.location(row)}, "
                "but it described the whole round in the table that was learned from. Give each round one "
                "value."
            )
    own = encoding.of_arms.matched(rows.columns)
    rounds = CandidateRounds.of_sizes(shared.features, own.features, encoding.paired, sizes)
    return shared._replace(treatments=own.treatments | shared.treatments), rounds


def candidate_ids(rows: Pipeline) -> Ids | None:
    """Return what each candidate is called, if they have names. No two of a round may share one."""
    if Role.ACTION not in rows.schema:
        return None
    codes, names, _ = rows.columns.categories(rows.schema.column(Role.ACTION))
    cells, column = rows.cells, rows.name_of(Role.ACTION)
    if (codes < 0).any():
        raise ValueError(f"{cells.location(codes.argmin())} has no arm in column {column}. Fill it in.")
    keys = rows.values[Role.ROUND] * len(names) + codes
    is_repeat = pd.Series(keys).duplicated().to_numpy()
    if is_repeat.any():
        row = is_repeat.argmax()
        first, second = np.sort(cells.lines[keys == keys[row]])[:2]
        raise _with_doubt(
            rows,
            f"{cells.unit} {second} repeats the arm {brief(names[codes[row]])} of {cells.unit} {first}, in "
            f"the same round. Remove one, or mend column {column} or that of the round.",
        )
    return Ids(codes, names)


def _learned_rounds(rows: Pipeline, max_crosses: int) -> tuple[Encoded, CandidateRounds]:
    cells, schema, sizes = rows.cells, rows.schema, round_sizes(rows)
    named_ids = set(schema.columns(Role.ACTION)) & set(rows.options.columns_of("categorical", cells.names))
    used = sorted(named_ids.union(schema.features()))
    varying = [index for index in used if _varies_within_rounds(cells, index, sizes)]
    if not varying:
        raise ValueError(
            "no feature differs between the rows of a round, so nothing tells its candidates apart. Add "
            "columns that describe them, or name the column of their ids in categorical=."
        )
    of_rounds = rows.subset(sizes.cumsum() - sizes)
    constant = [index for index in used if index not in varying]
    own, shared = learn_encodings((rows.columns, varying), (of_rounds.columns, constant), finds_tags=True)
    crosses = chosen_crosses(shared.features, own.features, max_crosses, cells.notes)
    key = schema.names(Role.ACTION)[0] if Role.ACTION in schema else None
    pairing = Pairing(own.encoding, tuple(crosses), key, schema.names(Role.ROUND))
    treatments = {index: f"{words}; describes the round" for index, words in shared.treatments.items()}
    encoded = Encoded(replace(shared.encoding, pairing=pairing), shared.features, own.treatments | treatments)
    return encoded, CandidateRounds.of_sizes(shared.features, own.features, pairing, sizes)


def _varies_within_rounds(cells: Cells, index: int, sizes: Ints) -> bool:
    codes = _cell_codes(cells, index)
    row = _first_to_differ(codes, sizes)
    if row and _is_nearly_constant(codes, sizes):
        cells.notes.append(
            f"Column {brief(cells.names[index])} has one value in nearly every round, but is blank or "
            f"differs in {cells.location(row)}. So it counts as a column of the candidates, and gets no "
            "products with their others. If it describes the round, give all rows of a round the same value."
        )
    return bool(row)


def _doubt_about_rounds(rows: Pipeline) -> str:
    """Return a note if the rounds' ids seem to start again, as each person's questions do in a survey."""
    in_file = np.argsort(rows.source_rows, kind="stable")
    rounds = rows.values[Role.ROUND][in_file]
    runs, count = _run_lengths(rounds), len(np.unique(rounds))
    if len(runs) < max(1.5 * count, 1) or np.median(runs) < 2:
        return ""
    starts, names = runs.cumsum() - runs, rows.schema.names(Role.ROUND)
    fix = "give each an id of its own"
    for index, name in enumerate(rows.cells.names):
        codes = _cell_codes(rows.cells, index)[in_file]
        tells_runs_apart = len(set(zip(rounds[starts], codes[starts], strict=True))) == len(runs)
        if tells_runs_apart and not _first_to_differ(codes, runs):
            setting = shell_word("round=" + ",".join([name, *names]))
            fix = f"name all the columns that tell them apart: {setting}"
            break
    return (
        f"The {count:,} rounds of {some(map(brief, names))} stand in {len(runs):,} separate blocks of rows, "
        f"as if their ids started again. If each block is a round, {fix}."
    )


def _with_doubt(rows: Pipeline, message: str) -> ValueError:
    return ValueError(f"{message} {_doubt_about_rounds(rows)}".rstrip())


def _run_lengths(codes: Codes) -> Ints:
    starts = np.flatnonzero(np.diff(codes, prepend=-1))
    return np.diff(starts, append=len(codes))


def _cell_codes(cells: Cells, index: int) -> Codes:
    """Equal cells share a code, and a missing one has -1."""
    column = cells.frame[index]
    if column.dtype == object:
        column = column.map(str, na_action="ignore")  # it may hold lists
    codes: Codes = pd.factorize(column)[0]
    return codes


def _first_to_differ(codes: Codes, sizes: Ints) -> int:
    """Return the first row whose cell is not that of its round's first, or 0 if there is none."""
    differs = codes != np.repeat(codes[sizes.cumsum() - sizes], sizes)
    return int(differs.argmax()) if differs.any() else 0


def _is_nearly_constant(codes: Codes, sizes: Ints) -> bool:
    """A few odd cells would make a round's column one of the candidates, and so remove its products."""
    starts = sizes.cumsum() - sizes
    largest = np.maximum.reduceat(codes, starts)
    least = np.minimum.reduceat(np.where(codes < 0, codes.max(), codes), starts)
    values = largest[(least == largest) & (sizes > 1)]  # of the rounds whose filled cells agree
    if len(values) < _NEARLY_ALL * np.sum(sizes > 1):
        return False
    is_a_rare_flag = np.bincount(values).max() > _NEARLY_ALL * len(values)  # of candidates, not of rounds
    return not is_a_rare_flag


def _refuse_sizes(rows: Pipeline, sizes: Ints) -> None:
    most = rows.options.max_arms if "max_arms" in rows.options.given_settings else _MOST_ARMS
    if sizes.max() < 2:
        raise ValueError("every round has just one row, so there is no choice. Choose another round=.")
    if sizes.max() > most or (len(sizes) < 2 and rows.like is None):
        raise ValueError(
            f"it has {len(sizes):,} round(s), and the largest has {sizes.max():,} rows, where two rounds of "
            f"at most {most:,} are needed. Choose another round=, or keep fewer rows of each."
        )
