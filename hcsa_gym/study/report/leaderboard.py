"""The suite's tables."""

from typing import Any

import numpy as np

from agents.common import counted
from hcsa_gym.study.experiment.suite import LINEAR, TABLES
from hcsa_gym.study.report.tables import Table, number
from hcsa_gym.study.results.leaderboard import Leaderboard

_FIRST_REFERENCE = (
    "the least regret of LinUCB and LinTS over {0.01, 0.1, 1} on that problem. Those keep their penalty at "
    "1, which flatters an agent that learns or tunes its own, as coverage_ucb does"
)
_REFERENCE = "the regret of the LinUCB or LinTS that was tuned for that problem, on other seeds"
_TABLES_REFERENCE = "the mistakes of the LinUCB that was tuned for that table, on other seeds"
_REFERENCES: dict[object, str] = {1: _FIRST_REFERENCE, TABLES: _TABLES_REFERENCE}
_SCORE = (
    "A score is (regret + 1) / (reference + 1), and lower is better. The reference is {}. Each row holds "
    "one setting on all problems. The mean's interval is a bootstrap over seeds; the worst's comes from "
    "bounds that hold on all problems together. The time is act plus update, in the geometric mean over "
    "the problems. Stalled counts the runs that end on worse arms, with regret that does not slow down."
)


def leaderboard_tables(board: Leaderboard, shown: dict[str, str]) -> list[Table]:
    """The rankings on the linear problems and on all, and the scores by tag."""
    names = {
        label: f"{shown[label]} †" if label in board.one_shape else shown[label] for label in board.labels
    }
    rankings = [(LINEAR, "The {} stationary linear problems"), (None, "All {} problems")]
    tables = [
        _ranking(board, names, tag, words.format(len(board.tagged(tag))))
        for tag, words in (rankings if board.version == 1 else reversed(rankings))
        if board.tagged(tag)
    ]
    tags = [tag for tag in board.tags if tag != LINEAR]
    cells = [[names[label], *(_mean(board, board.row(label, tag)) for tag in tags)] for label in board.labels]
    note = _SCORE.format(_REFERENCES.get(board.version, _REFERENCE))
    for label, shape in board.one_shape.items():
        problems = counted(board.row(label, None)["scored_on"], "problem")
        note += f" † {shown[label]} plays only the {problems} with {shape}, and is scored on those."
    return [*tables, Table("Geometric mean by tag", ["Agent", *tags], cells, "l" + "r" * len(tags), note)]


def _ranking(board: Leaderboard, names: dict[str, str], tag: str | None, title: str) -> Table:
    header = ["#", "Agent", "Geometric mean", "95% interval"]
    header += ["Worst", "95% interval", "Worst on", "Stalled", "µs a round"]
    cells = []
    for rank, label in enumerate(board.ranked(tag), 1):
        row = board.row(label, tag)
        mean = [_mean(board, row), _interval(row, "geometric_mean")]
        worst = [_score(row["worst"]), _interval(row, "worst"), row["worst_on"], f"{row['stalled']:,}"]
        cells.append([str(rank), names[label], *mean, *worst, number(row["microseconds_a_round"])])
    return Table(title, header, cells, "rlrrrrlrr", details=(3, 5, 6))


def _mean(board: Leaderboard, row: dict[str, Any]) -> str:
    cannot_play = row["agent"] in board.one_shape and not row["scored_on"]
    return "-" if cannot_play else _score(row["geometric_mean"])


def _score(value: float) -> str:
    if np.isnan(value):
        return "failed"
    if value >= 1e6:
        return "over 1e6"
    if value >= 100:
        return f"{value:,.0f}"
    return f"{value:.2f}" if value < 10 else f"{value:.1f}"


def _interval(row: dict[str, float], name: str) -> str:
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    return "-" if np.isnan(low) else f"{_score(low)} to {_score(high)}"
