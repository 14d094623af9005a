"""The suite's tables."""

import numpy as np

from hcsa_gym.experiment.suite import LINEAR
from hcsa_gym.report.tables import Table
from hcsa_gym.results.leaderboard import Leaderboard

_SCORE = (
    "A score is (regret + 1) / (reference + 1), where the reference is the least regret of LinUCB and LinTS "
    "over {0.01, 0.1, 1} on that problem. Lower is better. The references keep their penalty at 1, which "
    "flatters an agent that learns or tunes its own, as coverage_ucb does. Each row holds one setting on all "
    "problems. The mean's interval is a bootstrap over seeds; the worst's comes from bounds that hold on all "
    "problems together."
)


def leaderboard_tables(board: Leaderboard, names: dict[str, str]) -> list[Table]:
    """The rankings on the linear problems and on all, and the scores by tag."""
    header = ["#", "Agent", "Geometric mean", "95% interval", "Worst", "95% interval", "Worst on"]
    tables = []
    for tag, words in ((LINEAR, "The {} stationary linear problems"), (None, "All {} problems")):
        if not board.tagged(tag):
            continue
        rows = [board.row(label, tag) for label in board.ranked(tag)]
        cells = [
            [
                str(rank),
                names[row["agent"]],
                *_with_interval(row, "geometric_mean"),
                *_with_interval(row, "worst"),
                row["worst_on"],
            ]
            for rank, row in enumerate(rows, 1)
        ]
        tables.append(
            Table(words.format(len(board.tagged(tag))), header, cells, "rlrrrrl", details=(3, 5, 6))
        )
    tags = [tag for tag in board.tags if tag != LINEAR]
    cells = [
        [names[label], *(_score(board.row(label, tag)["geometric_mean"]) for tag in tags)]
        for label in board.labels
    ]
    return [*tables, Table("Geometric mean by tag", ["Agent", *tags], cells, "l" + "r" * len(tags), _SCORE)]


def _score(value: float) -> str:
    if np.isnan(value):
        return "failed"
    if value >= 1e6:
        return "over 1e6"
    return f"{value:.2f}" if value < 10 else f"{value:.1f}" if value < 100 else f"{value:,.0f}"


def _with_interval(row: dict[str, float], name: str) -> list[str]:
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    return [_score(row[name]), "-" if np.isnan(low) else f"{_score(low)} to {_score(high)}"]
