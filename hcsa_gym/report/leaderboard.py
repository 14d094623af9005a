"""The suite's tables and its heat map."""

import matplotlib as mpl
import numpy as np
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from hcsa_gym.experiment.suite import LINEAR
from hcsa_gym.report.figures import RC, Picture, picture, short
from hcsa_gym.report.tables import Table
from hcsa_gym.results.leaderboard import Leaderboard

_SCORE = (
    "A score is (regret + 1) / (reference + 1), where the reference is the least regret of LinUCB and LinTS "
    "over {0.01, 0.1, 1} on that problem. Lower is better. The references keep their penalty at 1, which "
    "flatters an agent that learns or tunes its own, as coverage_ucb does. Each row holds one setting on all "
    "problems. The mean's interval is a bootstrap over seeds; the worst's comes from bounds that hold on all "
    "problems together."
)


def leaderboard_tables(board: Leaderboard) -> list[Table]:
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
                row["agent"],
                *_with_interval(row, "geometric_mean"),
                *_with_interval(row, "worst"),
                row["worst_on"],
            ]
            for rank, row in enumerate(rows, 1)
        ]
        tables.append(Table(words.format(len(board.tagged(tag))), header, cells, "rlrrrrl"))
    tags = [tag for tag in board.tags if tag != LINEAR]
    cells = [
        [label, *(_score(board.row(label, tag)["geometric_mean"]) for tag in tags)] for label in board.labels
    ]
    return [*tables, Table("Geometric mean by tag", ["Agent", *tags], cells, "l" + "r" * len(tags), _SCORE)]


def heat_map(board: Leaderboard) -> Picture:
    """Every agent's score on every problem."""
    scores = np.array([board.scores[label] for label in board.labels])
    labels, problems = [short(label) for label in board.labels], [short(env.label, 24) for env in board.envs]
    left, top = 0.3 + 0.07 * max(map(len, labels)), 0.3 + 0.05 * max(map(len, problems))
    width, height = left + 0.4 * len(problems) + 0.5, top + 0.27 * len(labels) + 0.1
    with mpl.rc_context(RC):
        figure = Figure(figsize=(width, height))
        axes = figure.add_axes(
            (left / width, 0.1 / height, 1 - (left + 0.5) / width, 1 - (top + 0.1) / height)
        )
        norm = TwoSlopeNorm(0, -2, 5)
        axes.pcolormesh(np.log2(scores), cmap="RdBu_r", norm=norm, edgecolors="white", linewidth=0.5)
        for (row, column), score in np.ndenumerate(scores):
            ink = "white" if abs(float(norm(np.log2(score))) - 0.5) > 0.3 else "black"
            decimals = 2 if score < 0.995 else 1 if score < 9.95 else 0
            text = "failed" if np.isnan(score) else f"{score:.{decimals}f}"
            axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=ink, fontsize=7.5)
        axes.xaxis.tick_top()
        axes.set_xticks(
            np.arange(len(problems)) + 0.5, problems, rotation=45, ha="left", rotation_mode="anchor"
        )
        axes.set_yticks(np.arange(len(labels)) + 0.5, labels)
        axes.invert_yaxis()
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
        return picture(
            "heat_map",
            "Each agent's score on each problem: blue beats the reference, red loses to it.",
            figure,
        )


def _score(value: float) -> str:
    if np.isnan(value):
        return "failed"
    if value >= 1e6:
        return "over 1e6"
    return f"{value:.2f}" if value < 10 else f"{value:.1f}" if value < 100 else f"{value:,.0f}"


def _with_interval(row: dict[str, float], name: str) -> list[str]:
    low, high = row[f"{name}_low"], row[f"{name}_high"]
    return [_score(row[name]), "-" if np.isnan(low) else f"{_score(low)} to {_score(high)}"]
