"""A table with a row for each arm on offer, such as a discrete-choice file or a LETOR file."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from agents.common import Codes, Floats, Ints, brief, some
from hcsa_gym.data.features.crossing import chosen_crosses
from hcsa_gym.data.features.encoding import Encoding, Pairing
from hcsa_gym.data.features.learning import learn_encoding
from hcsa_gym.data.features.like import expecting, like_encoding
from hcsa_gym.data.features.matching import matched_columns
from hcsa_gym.data.features.rounds import CandidateRounds, Ids
from hcsa_gym.data.reading.cells import Cells, left_out
from hcsa_gym.data.reading.columns import Columns
from hcsa_gym.data.reading.formats.libsvm import add_query_column
from hcsa_gym.data.reading.options import CandidateOptions, PairingOptions
from hcsa_gym.data.reading.selection import find_column
from hcsa_gym.data.reading.source import opened
from hcsa_gym.data.tables.table import (
    Table,
    described_table,
    refuse_no_rows,
    refuse_roles_as_features,
    with_dropped,
)
from hcsa_gym.data.tables.targets import keep_rows, read_rewards

_MOST_ARMS = 10_000
_NEARLY_ALL = 0.9  # of the rounds
_IF_A_LOG = "If only the row that was shown has one, this is a log: name its mark in chosen=. Or fill it in"


class CandidateTable(NamedTuple):
    """With what each candidate pays."""

    table: Table
    rounds: CandidateRounds
    rewards: Floats


def read_candidates(options: CandidateOptions) -> CandidateTable:
    """From a path or a DataFrame. An error names the source."""
    like = like_encoding(options, lambda other: read_candidates(other).table.encoding, CandidateRounds)
    options = expecting(options, like)
    with opened(options) as cells:
        refuse_no_rows(cells, like)
        indices = _columns_by_role(cells, options)
        roles = with_dropped(cells, {index: role for role, index in indices.items()}, options)
        columns, outcome = Columns(cells, options), indices.get("reward", indices.get("cost", 0))
        cells.frame[outcome] = read_rewards(cells, columns, [outcome], options, _IF_A_LOG)[:, 0]
        sizes = arrange_rounds(cells, columns, indices["round"], options)
        rewards = cells.frame[outcome].to_numpy(np.float64)
        rewards = 0.0 - rewards if "cost" in indices else rewards
        return CandidateTable(*encoded_rounds(cells, sizes, roles, options, like, (rewards,)), rewards)


def _columns_by_role(cells: Cells, options: CandidateOptions) -> dict[str, int]:
    wanted = {
        "round": options.round,
        "reward": options.reward,
        "cost": options.cost,
        "action": options.action,
    }
    if add_query_column(cells):
        wanted["round"] = options.round or "qid"
        wanted["reward"] = options.reward if options.cost is not None else cells.labels[0]
    wanted = {role: column for role, column in wanted.items() if column is not None}
    if "round" not in wanted or ("reward" in wanted) == ("cost" in wanted):
        raise ValueError(
            "give round= (the column that says which rows are on offer together) and either reward= (that of "
            f"what each row would pay) or cost=. The columns are: {some(cells.names)}."
        )
    return distinct_columns(wanted, cells.names)


def distinct_columns(wanted: dict[str, Any], header: list[str]) -> dict[str, int]:
    """The index of the column of each role."""
    indices = {role: find_column(role, column, header) for role, column in wanted.items()}
    if len(set(indices.values())) < len(indices):
        raise ValueError(f"{some(f'{role}=' for role in indices)} must each name another column.")
    return indices


def arrange_rounds(cells: Cells, columns: Columns, index: int, options: Any, shuffles: bool = False) -> Ints:
    """Puts each round's rows together, in the order of their first rows, and returns the rounds' sizes.

    With ``shuffles``, a round's rows get a fixed random order, since a log may list the chosen one first.
    """
    numbers = columns.ids(index)
    fault = f"no round in column {brief(cells.names[index])}"
    rounds = pd.factorize(numbers[keep_rows(cells, numbers >= 0, fault, options)])[0]
    order = np.random.default_rng(0).permutation(len(rounds)) if shuffles else np.arange(len(rounds))
    cells.keep(order[np.argsort(rounds[order], kind="stable")])
    return np.bincount(rounds)


def keep_rounds(cells: Cells, sizes: Ints, is_whole: Any, fault: str, fix: str, options: Any) -> Ints:
    """Refuse the other rounds or, on request, leave them out. ``fault`` is the first one's, with its line."""
    if is_whole.all():
        return sizes
    if options.bad_rows == "error" or not is_whole.any():
        raise ValueError(
            f"{fault} ({(~is_whole).sum():,} such round(s) in all). {fix}, or give bad_rows=skip to leave "
            "such rounds out."
        )
    is_kept = np.repeat(is_whole, sizes)
    cells.notes.append(left_out("row(s) of faulty rounds", cells.unit, np.sort(cells.lines[~is_kept])))
    cells.keep(is_kept)
    return sizes[is_whole]  # type: ignore[no-any-return]


def encoded_rounds(
    cells: Cells, sizes: Ints, roles: dict[int, str], options: PairingOptions, like: Encoding | None,
    outcomes: tuple[Any, ...],
) -> tuple[Table, CandidateRounds]:  # fmt: skip
    """For cells that are arranged. A column that is constant within each round describes the round."""
    _refuse_sizes(sizes, options, like)
    by_role = {role: index for index, role in roles.items()}
    ids = read_ids(cells, Columns(cells, options), by_role["action"], sizes) if "action" in by_role else None
    if like is None:
        like, rounds, treatments = _learned_rounds(cells, sizes, roles, options)
    else:
        rounds, treatments = matched_rounds(cells, sizes, like, options)
        refuse_roles_as_features(
            cells, treatments, {i: role for i, role in roles.items() if role != "action"}
        )
    arrays = (*rounds.own_features[:2], sizes, *outcomes)
    table = described_table(
        cells, rounds.features, replace(like, arms=_positions(sizes)), roles | treatments, arrays
    )
    return table, replace(rounds, ids=ids)


def matched_rounds(
    cells: Cells, sizes: Ints, encoding: Encoding, options: Any
) -> tuple[CandidateRounds, dict[int, str]]:
    """Arranged cells under an earlier encoding, and what was done with each column."""
    assert encoding.pairing is not None
    starts, own = sizes.cumsum() - sizes, encoding.pairing.encoding
    of_rounds = cells.subset(starts)
    shared = matched_columns(of_rounds, Columns(of_rounds, options), encoding)
    for index in shared.treatments:
        if (row := _first_to_differ(_cell_codes(cells, index), sizes)) is not None:
            raise ValueError(
                f"column {brief(cells.names[index])} differs within a round, as in {cells.location(row)}, "
                "but it described the whole round in the table that was learned from. Give each round one "
                "value."
            )
    typed = matched_columns(cells, Columns(cells, options), own)
    rounds = CandidateRounds.of_sizes(encoding.encode(shared), own.encode(typed), encoding.pairing, sizes)
    return rounds, typed.treatments | shared.treatments


def read_ids(cells: Cells, columns: Columns, index: int, sizes: Ints) -> Ids:
    """What each candidate is called. No two of a round may share a name."""
    codes, names, _ = columns.categories(index)
    column = brief(cells.names[index])
    for row in np.flatnonzero(codes < 0)[:1]:
        raise ValueError(f"{cells.location(row)} has no arm in column {column}. Fill it in.")
    keys = np.repeat(np.arange(len(sizes)), sizes) * len(names) + codes
    for row in np.flatnonzero(pd.Series(keys).duplicated())[:1]:
        first, second = np.sort(cells.lines[keys == keys[row]])[:2]
        raise ValueError(
            f"{cells.unit} {second} repeats the arm {brief(names[codes[row]])} of {cells.unit} {first}, in "
            f"the same round. Remove one, or mend column {column} or that of the round."
        )
    return Ids(codes, names)


def _learned_rounds(
    cells: Cells, sizes: Ints, roles: dict[int, str], options: PairingOptions
) -> tuple[Encoding, CandidateRounds, dict[int, str]]:
    named = options.columns_of("categorical", cells.names)
    used = [i for i in range(len(cells.names)) if i not in roles or (roles[i] == "action" and i in named)]
    varying = []
    for index in used:
        codes = _cell_codes(cells, index)
        if (row := _first_to_differ(codes, sizes)) is None:
            continue
        varying.append(index)
        if _is_nearly_constant(codes, sizes):
            cells.notes.append(
                f"Column {brief(cells.names[index])} has one value in nearly every round, but is blank or "
                f"differs in {cells.location(row)}. So it counts as a column of the candidates, and gets no "
                "products with their others. If it describes the round, give all rows of a round the same "
                "value."
            )
    if not varying:
        raise ValueError(
            "no feature differs between the rows of a round, so nothing tells its candidates apart. Add "
            "columns that describe them, or name the column of their ids in categorical=."
        )
    own, typed = learn_encoding(cells, Columns(cells, options), varying, [], options, finds_tags=True)
    of_rounds, constant = cells.subset(sizes.cumsum() - sizes), [i for i in used if i not in varying]
    shared, of_shared = learn_encoding(
        of_rounds, Columns(of_rounds, options), constant, [], options, finds_tags=True
    )
    features, candidates = shared.encode(of_shared), own.encode(typed)
    crosses = chosen_crosses(features, candidates, options.max_crosses, cells.notes)
    by_role = {role: cells.names[index] for index, role in roles.items()}
    pairing = Pairing(own, tuple(crosses), by_role.get("action"), by_role["round"])
    treatments = {index: f"{words}; describes the round" for index, words in of_shared.treatments.items()}
    rounds = CandidateRounds.of_sizes(features, candidates, pairing, sizes)
    return replace(shared, pairing=pairing), rounds, typed.treatments | treatments


def _cell_codes(cells: Cells, index: int) -> Codes:
    """Equal cells share a code, and a missing one has -1."""
    column = cells.frame[index]
    if column.dtype == object:
        column = column.map(str, na_action="ignore")  # it may hold lists
    codes: Codes = pd.factorize(column)[0]
    return codes


def _first_to_differ(codes: Codes, sizes: Ints) -> int | None:
    """The first row whose cell is not that of its round's first."""
    differs = codes != np.repeat(codes[sizes.cumsum() - sizes], sizes)
    return int(differs.argmax()) if differs.any() else None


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


def _positions(sizes: Ints) -> list[str]:
    return list(map(str, range(sizes.max())))


def _refuse_sizes(sizes: Ints, options: PairingOptions, like: Encoding | None) -> None:
    most = options.max_arms if "max_arms" in options.given_settings else _MOST_ARMS
    if sizes.max() < 2:
        raise ValueError("every round has just one row, so there is no choice. Choose another round=.")
    if sizes.max() > most or (len(sizes) < 2 and like is None):
        raise ValueError(
            f"it has {len(sizes):,} round(s), and the largest has {sizes.max():,} rows, where two rounds of "
            f"at most {most:,} are needed. Choose another round=, or keep fewer rows of each."
        )
