"""Policies that are given by what they do in each row: in the log's columns, or as an array."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from agents.common import Floats, brief, one_hot, some
from hcsa_gym.data.features.rounds import CandidateRounds
from hcsa_gym.data.logs.log import Log
from hcsa_gym.data.reading.columns import Columns
from hcsa_gym.data.reading.selection import arms_of_columns, find_columns
from hcsa_gym.data.reading.spelling import tidy
from hcsa_gym.offline.evaluation.source import LogSource, ProbabilitiesOfRows
from hcsa_gym.offline.policy.arm_names import arms_in_array, arms_in_column, as_array, refuse_another_order

_IN_AN_ARRAY, _IN_A_FILE = 1e-5, 0.00051  # how far a chance may be off. A file may have only three decimals


def of_columns(wanted: str, source: LogSource) -> ProbabilitiesOfRows:
    """One column of choices; a column of chances for each arm; or, for candidates, one of their chances."""
    log, cells, owner = source.log, source.cells, f"The policy {brief(wanted)}"
    indices, columns = find_columns("column", wanted, cells.names), Columns(cells, source.options)
    source.refuse_outcomes(indices, owner)
    if len(indices) == 1 and not log.rounds.arms_are_rows:
        try:
            arms = arms_in_column(cells, columns, indices[0], log.table.names)
        except ValueError as error:
            hint = "For chances, name a column for each arm, as in chance_*."
            raise ValueError(f"In column {brief(wanted)}, {error} {hint}") from None
        return _of_choices(arms, owner, log)
    chances = np.column_stack([columns.only_numbers(index, "must hold chances") for index in indices])
    if log.rounds.arms_are_rows:
        return _of_candidates(chances.squeeze(), owner, log, _IN_A_FILE * log.rounds.offer_sizes)
    order = _order_of_arms([cells.names[index] for index in indices], owner, log)
    return _of_chances(chances[:, order], owner, log, _IN_A_FILE * log.n_arms, log.location)


def of_array(value: Any, name: str, source: LogSource) -> ProbabilitiesOfRows:
    """The same as an array, with an entry for each row of the file or of the log."""
    log, owner = source.log, f"The policy {brief(name)}"
    refuse_another_order(value, source.options.data, owner)
    if isinstance(value, pd.DataFrame) and not isinstance(value.columns, pd.RangeIndex):
        value = value.iloc[:, _order_of_arms([tidy(str(column)) for column in value.columns], owner, log)]
    array = as_array(value, owner)
    is_by_source = array.shape[:1] == (source.source_size,)
    if isinstance(value, list | tuple) and array.ndim == 1 and not is_by_source:
        _refuse_repeated_policy(value, log)
    array = array[source.source_rows] if is_by_source else array
    if log.rounds.arms_are_rows:
        return _of_candidates(array if is_by_source else array[:0], owner, log, _IN_AN_ARRAY)
    if array.shape == (log.table.rows,):
        return _of_choices(arms_in_array(array, log.table.names, owner), owner, log)
    if array.shape != (log.table.rows, log.n_arms) or array.dtype.kind not in "biuf":
        raise ValueError(
            f"{owner} must be an arm for each of the {log.table.rows:,} rows, or chances of shape "
            f"{(log.table.rows, log.n_arms)}; got {array.dtype} of shape {array.shape}."
        )
    return _of_chances(array, owner, log, _IN_AN_ARRAY, lambda row: f"its row {row} (from 0)")


def _refuse_repeated_policy(entries: Sequence[Any], log: Log) -> None:
    """Explain a short list of names with a repeat, which was taken for one policy's choices."""
    entry, count = Counter(entries).most_common(1)[0] if entries else (None, 0)
    if count > 1 and len(entries) < len(log.arms) / 2:
        raise ValueError(
            f"The list of policies repeats {brief(entry)}. Name each policy once or, for one policy's "
            f"choices, give an arm for each of the {len(log.arms):,} rows, not {len(entries):,}."
        )


def _order_of_arms(names: list[str], owner: str, log: Log) -> Any:
    arms = arms_of_columns(names, log.table.names)
    if sorted(arms) != list(range(log.n_arms)):
        raise ValueError(f"{owner} needs a column for each arm ({some(log.table.names)}), not {some(names)}.")
    return np.argsort(arms)


def _of_choices(arms: Any, owner: str, log: Log) -> ProbabilitiesOfRows:
    for row in np.flatnonzero(~log.rounds.offered(np.arange(len(arms)), arms))[:1]:
        raise _not_on_offer(owner, arms[row], row, log)
    return lambda rows: one_hot(arms[rows], log.n_arms)


def _of_chances(array: Floats, owner: str, log: Log, tolerance: float, location: Any) -> ProbabilitiesOfRows:
    is_fit = (array >= 0).all(axis=1) & (np.abs(array.sum(axis=1) - 1) <= tolerance)
    for row in np.flatnonzero(~is_fit)[:1]:
        raise ValueError(
            f"{owner} must have chances that add up to 1, but {location(row)} is "
            f"{brief(array[row].tolist())}."
        )
    for rows in log.rounds.blocks():
        for row, arm in np.argwhere((array[rows] > 0) & ~log.rounds.masks(rows))[:1]:
            raise _not_on_offer(owner, arm, rows[row], log)
    return lambda rows: array[rows] / array[rows].sum(axis=1, keepdims=True, dtype=np.float64)


def _of_candidates(chances: Any, owner: str, log: Log, tolerance: Any) -> ProbabilitiesOfRows:
    rounds = log.rounds
    assert isinstance(rounds, CandidateRounds)
    if chances.shape != (rounds.offer_sizes.sum(),) or chances.dtype.kind not in "biuf":
        raise ValueError(
            f"{owner} must have one number for each row of the log: the chance that it gives that "
            "candidate, or 1 for its choice and 0 for the others."
        )
    chances = chances.astype(np.float64)
    sums, least = np.add.reduceat(chances, rounds.starts), np.minimum.reduceat(chances, rounds.starts)
    for row in np.flatnonzero(~((least >= 0) & (np.abs(sums - 1) <= tolerance)))[:1]:
        raise ValueError(
            f"{owner} must have chances from 0 that add up to 1 in each round, but in the round of "
            f"{log.location(row)} they add up to {sums[row]:g}. For scores, give 1 to the largest and 0 to "
            "the rest."
        )
    return lambda rows: rounds.by_position(rows, chances) / sums[rows, None]


def _not_on_offer(owner: str, arm: Any, row: Any, log: Log) -> ValueError:
    return ValueError(
        f"{owner} picks {brief(log.table.names[arm])} in {log.location(row)}, where that arm was not on "
        "offer. Let it choose only among each row's arms on offer."
    )
