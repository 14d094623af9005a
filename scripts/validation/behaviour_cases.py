"""Made-up data in each form that we read, and the faults that users' files have."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

ROWS = 240
DISHES = pd.DataFrame(
    {
        "dish": ["pie", "salad", "soup", "stew"],
        "price": [6.0, 4.0, 3.0, 7.5],
        "cook": ["north", "south", "north", "east"],
        "tags": ["hot|rich", "cold", "hot", "hot|rich"],
    }
)


class Form(NamedTuple):
    """Some rows, and how to read them."""

    env_id: str
    rows: pd.DataFrame
    settings: Mapping[str, object]
    outcome: str  # the column that faults spoil


def _guests(rng: np.random.Generator) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "budget": rng.normal(size=ROWS).round(2),
            "city": rng.choice(["Lima", "Oslo", "Pune"], ROWS),
            "likes": rng.choice(["jazz|film", "film", "sport|jazz", "sport"], ROWS),
        }
    )


def forms() -> dict[str, Form]:
    """Return the same guests and dishes as each kind of table and of log."""
    rng, each, names = np.random.default_rng(0), np.arange(ROWS), DISHES.dish.to_numpy()
    guests = _guests(rng)
    gains = (np.outer(guests.budget, DISHES.price - 5) / 4 + rng.normal(0, 0.3, (ROWS, 4))).round(3)
    is_offered = rng.random((ROWS, 4)) < 0.7
    shown = rng.integers(4, size=ROWS)
    is_offered[each, shown] = True
    log = guests.assign(dish=names[shown], gain=gains[each, shown], p=0.25)
    limited = log.assign(p=1 / is_offered.sum(axis=1))
    listed = limited.assign(menu=["|".join(names[row]) for row in is_offered])
    flagged = limited.assign(**{f"has_{name}": 1 * is_offered[:, arm] for arm, name in enumerate(names)})
    visits, arms = is_offered.nonzero()
    pairs = pd.concat(
        [guests.iloc[visits].reset_index(names="visit"), DISHES.iloc[arms].reset_index(drop=True)], axis=1
    )
    pairs["gain"] = gains[visits, arms]
    was_shown = arms == shown[visits]
    long = pairs.assign(shown=1 * was_shown, gain=pairs.gain.where(was_shown), p=limited.p.to_numpy()[visits])
    ratings = pd.DataFrame({"user": visits % 60 + 1, "dish": names[arms], "stars": (3 + pairs.gain).round()})
    ratings = ratings.drop_duplicates(["user", "dish"], ignore_index=True)

    of_log = {"action": "dish", "reward": "gain", "propensity": "p"}
    of_long = {"round": "visit", "chosen": "shown", "reward": "gain", "propensity": "p"}
    of_pairs = {"round": "visit", "reward": "gain"}
    rewards = guests.assign(**dict(zip(names, gains.T, strict=True)))
    logs: dict[str, tuple[pd.DataFrame, Mapping[str, object]]] = {
        "log": (log, of_log),
        "clicks": (log.assign(gain=1 * (log.gain > 0)), of_log),
        "costs": (log, {"action": "dish", "cost": "gain", "propensity": "uniform"}),
        "no chances": (log.drop(columns="p"), {"action": "dish", "reward": "gain"}),
        "clusters": (log.assign(user=each // 3), of_log | {"cluster": "user"}),
        "listed offers": (listed, of_log | {"available": "menu"}),
        "flagged offers": (flagged, of_log | {"available": "has_*"}),
        "items": (log, of_log | {"items": DISHES}),
        "items on offer": (listed, of_log | {"items": DISHES, "available": "menu"}),
        "log of candidates": (long, of_long | {"action": "dish"}),
        "log of nameless candidates": (long.drop(columns="dish"), of_long),
    }
    return {
        "classes": Form(
            "TableCB-v0", guests.assign(dish=names[gains.argmax(axis=1)]), {"label": "dish"}, "dish"
        ),
        "rewards": Form("TableCB-v0", rewards, {"rewards": list(names)}, "pie"),
        "candidates": Form("CandidatesCB-v0", pairs, of_pairs | {"action": "dish"}, "gain"),
        "nameless candidates": Form("CandidatesCB-v0", pairs.drop(columns="dish"), of_pairs, "gain"),
        "ratings": Form("RatingsCB-v0", ratings, {"n_arms": 2, "rank": 2}, "stars"),
        "ratings of items": Form("RatingsCB-v0", ratings, {"n_arms": 2, "rank": 2, "items": DISHES}, "stars"),
    } | {name: Form("LogCB-v0", rows, settings, "gain") for name, (rows, settings) in logs.items()}


def _with_cell(rows: pd.DataFrame, column: str, value: object) -> pd.DataFrame:
    """Return the rows with that value in one cell, which held a value before."""
    if column not in rows:
        return rows
    changed = rows.astype({column: object})
    changed.loc[rows[column].dropna().index[7], column] = value
    return changed


def _with_totals(rows: pd.DataFrame, outcome: str) -> pd.DataFrame:
    totals = dict.fromkeys(rows.select_dtypes(exclude="number").columns[:1], "Total")
    return pd.concat([rows, pd.DataFrame([dict(rows.sum(numeric_only=True)) | totals])], ignore_index=True)


# Each takes the rows and the name of their outcome.
FAULTS: dict[str, Callable[[pd.DataFrame, str], pd.DataFrame]] = {
    "totals": _with_totals,
    "blank row": lambda rows, outcome: rows.reindex(range(len(rows) + 1)),
    "header again": lambda rows, outcome: pd.concat(
        [rows, pd.DataFrame([{name: name for name in rows}]), rows]
    ),
    "rows twice": lambda rows, outcome: pd.concat([rows, rows], ignore_index=True),
    "sorted by outcome": lambda rows, outcome: rows.sort_values(outcome, kind="stable"),
    "few rows": lambda rows, outcome: rows[:6],
    "no rows": lambda rows, outcome: rows[:0],
    "no outcome": lambda rows, outcome: rows.drop(columns=outcome),
    "one outcome": lambda rows, outcome: rows.assign(**{outcome: rows[outcome].dropna().iloc[0]}),
    "missing outcome": lambda rows, outcome: _with_cell(rows, outcome, None),
    "text as outcome": lambda rows, outcome: _with_cell(rows, outcome, "much"),
    "huge outcome": lambda rows, outcome: _with_cell(rows, outcome, 1e9),
    "leak": lambda rows, outcome: rows.assign(later=rows[outcome]),
    "row numbers": lambda rows, outcome: rows.assign(id=range(len(rows))),
    "unique texts": lambda rows, outcome: rows.assign(code=[f"k{row}x" for row in range(len(rows))]),
    "constant": lambda rows, outcome: rows.assign(year=2020),
    "dates": lambda rows, outcome: rows.assign(
        day=pd.date_range("2020-01-01", periods=len(rows)).astype(str)
    ),
    "missing number": lambda rows, outcome: _with_cell(rows, "budget", None),
    "text as number": lambda rows, outcome: _with_cell(rows, "budget", "lots"),
    "outlier": lambda rows, outcome: _with_cell(rows, "budget", 99999),
    "missing category": lambda rows, outcome: _with_cell(rows, "city", None),
    "other spelling": lambda rows, outcome: _with_cell(rows, "city", "OSLO "),
    "unknown arm": lambda rows, outcome: _with_cell(rows, "dish", "cake"),
    "missing arm": lambda rows, outcome: _with_cell(rows, "dish", None),
    "chance of 0": lambda rows, outcome: _with_cell(rows, "p", 0),
    "wrong chances": lambda rows, outcome: rows.assign(p=rows.p / 2) if "p" in rows else rows,
    "other offer": lambda rows, outcome: _with_cell(rows, "menu", "cake|pie"),
    "bad flag": lambda rows, outcome: _with_cell(_with_cell(rows, "shown", 2), "has_pie", "maybe"),
}
