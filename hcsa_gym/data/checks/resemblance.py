"""Notices a log, its propensities or its times, where the user has not said that there is one."""

import math
import re

import numpy as np
import pandas as pd

from agents.common import Codes, Floats, brief
from hcsa_gym.data.cells import Cells
from hcsa_gym.data.selection import words_in
from hcsa_gym.data.spelling import as_number, proven_mark
from hcsa_gym.data.times import times_of_numbers
from hcsa_gym.shell import shell_word

_ACTION = re.compile(r"action|arm|offer|item|treatment|variant|ad|banner|shown|chosen|recommend\w*")
_REWARD = re.compile(r"reward|click(s|ed)?|conversion|converted|purchased?|bought|payoff|outcome")
_COST = re.compile(
    r"costs?|loss(es)?|latency|errors?|regret|penalty|delay|churn(ed)?|fail(ed|ures?)|mistakes?"
)
_GAIN = re.compile(r"neg(ative|ated)?|minus|no|not|saved?|savings?|reward|profit|net|less")
_SURE_PROPENSITY = re.compile(r"propensity|pscore")
_PROPENSITY = re.compile(
    r"((logged|logging|action|arm) )*(p|prop|prob|proba|probability|pscore|propensity|propensities)( score)?"
)
_TIME = re.compile(r"time|timestamp|ts|t|date|datetime|day|week|month|period|at")
_WRITTEN_DATE = re.compile(
    r"(19|20)\d\d[-/.]\d\d?[-/.]\d|\d[-/. ](\d\d?|[a-z]{3,9})[-/. ](19|20)\d\d|[a-z]{3} \d\d?,? (19|20)\d\d"
    r"|^\d\d?/\d\d?/\d\d\b",
    re.IGNORECASE,
)
_LONGEST_LOG = 3.2e8  # ten years, in seconds. Ids of ten digits spread further
_SAMPLE, _FEWEST_ROWS = 20_000, 50


def note_if_a_log(cells: Cells, label: int, classes: Codes) -> None:
    """Note a table whose label is a logged arm, since agents would be ranked by how well they imitate."""
    others = [index for index in range(len(cells.names)) if index != label]
    named = next((index for index in others if _is_named(cells.names[index], _REWARD)), None)
    propensity = named_propensities(cells, others)
    if propensity is None:
        propensity = next((index for index in others if _adds_up(_numbers(cells, index), classes)), None)
    if propensity is None:
        is_a_log = named is not None and _is_named(cells.names[label], _ACTION)
    else:
        has_a_propensity = _is_named(cells.names[propensity], _SURE_PROPENSITY)
        is_sure = has_a_propensity or _is_named(cells.names[label], _ACTION)
        is_a_log = is_sure or named is not None or any(_holds_clicks(cells, index) for index in others)
    if is_a_log:
        found = {"action": label, "reward": named, "propensity": propensity}
        words = [f"{key}={'COLUMN' if index is None else cells.names[index]}" for key, index in found.items()]
        cells.notes.append(
            f"This looks like a log. If {brief(cells.names[label])} is the arm that was shown, label= ranks "
            f"agents by how well they imitate the old policy. Use LogCB-v0 with "
            f"{' '.join(map(shell_word, words))}."
        )


def is_named_as_a_cost(name: str) -> bool:
    """Return whether it is a name such as latency_ms, but not cost_saved."""
    return _is_named(name, _COST) and not _is_named(name, _GAIN)


def looks_like_a_time(cells: Cells, index: int) -> bool:
    """Return whether a column holds dates, Unix times, or numbers that run one way under a name like day."""
    numbers = _numbers(cells, index)
    numbers = numbers[~np.isnan(numbers)]
    if not len(numbers):
        first = cells.frame[index].head(_FEWEST_ROWS).dropna()
        return len(first) > 0 and all(_WRITTEN_DATE.search(str(cell)[:100]) for cell in first)
    if not np.ptp(numbers):
        return False
    times, changes = times_of_numbers(numbers), np.diff(numbers)
    if times.are_dates:
        return bool(np.ptp(times.values) < _LONGEST_LOG)
    runs_one_way = len(numbers) >= _FEWEST_ROWS and ((changes >= 0).all() or (changes <= 0).all())
    return bool(runs_one_way) and _is_named(cells.names[index], _TIME)


def named_propensities(cells: Cells, candidates: list[int]) -> int | None:
    """Return the first column that holds chances, under a name such as p or propensity_score."""
    named = (index for index in candidates if _PROPENSITY.fullmatch(" ".join(words_in(cells.names[index]))))
    return next((index for index in named if _are_chances(_numbers(cells, index))), None)


def _adds_up(values: Floats, arms: Codes) -> bool:
    """Over the rows of each arm, the inverses of propensities add up to the number of all rows."""
    if len(values) < _FEWEST_ROWS or not _are_chances(values):
        return False
    mean_weights = np.bincount(arms[:: math.ceil(len(arms) / _SAMPLE)], 1 / values) / len(values)
    return bool((np.abs(mean_weights - 1) < 0.1).all())


def _are_chances(values: Floats) -> bool:
    return bool(((values > 0) & (values <= 1)).all())


def _is_named(name: str, pattern: re.Pattern[str]) -> bool:
    return any(map(pattern.fullmatch, words_in(name)))


def _holds_clicks(cells: Cells, index: int) -> bool:
    return set(np.unique(_numbers(cells, index))) == {0, 1}


def _numbers(cells: Cells, index: int) -> Floats:
    """Return the numbers in a sample of the rows. One NaN stands for a column of anything else."""
    series = cells.frame[index].iloc[:: math.ceil(len(cells.frame) / _SAMPLE)]
    if series.dtype.kind in "biuf":
        return np.asarray(series.to_numpy(np.float64, na_value=np.nan))
    first = series.iloc[0]
    if not isinstance(first, str) or as_number(first, proven_mark([first]) or ".") is None:
        return np.array([np.nan])
    return np.asarray(pd.to_numeric(series.astype(str).str.replace(",", "."), errors="coerce"), np.float64)
