"""These figures show the final scores, with a row for each configuration."""

from collections import Counter
from collections.abc import Callable

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from hcsa_gym.study.experiment.suite import classes
from hcsa_gym.study.report.figures.canvas import Canvas, padded
from hcsa_gym.study.report.figures.lettering import LEAST_POINTS
from hcsa_gym.study.report.figures.request import Request
from hcsa_gym.study.report.figures.style import LineStyle, set_maths, widest
from hcsa_gym.study.results.summary import Outcome

MOST_ROWS = 60
_MOST_FOR_NAMES = 0.35  # of a given width
_LEAST_CELL = 2.6  # in ems

_Line = tuple[str, dict[str, Outcome]]  # a name, and its outcomes by env
Draw = Callable[[Axes, int, Outcome, LineStyle], list[float]]  # returns the values that it drew


def spread(request: Request) -> Figure:
    """Draw each seed's final figure, and their median."""

    def draw(axes: Axes, row: int, outcome: Outcome, style: LineStyle) -> list[float]:
        scores, colour = outcome.scores, style["color"]
        offsets = np.linspace(-0.25, 0.25, len(scores)) if len(scores) > 1 else 0
        axes.plot(scores, row + offsets, "o", color=colour, markersize=3, alpha=0.6, markeredgewidth=0)
        axes.plot([np.median(scores)] * 2, [row - 0.36, row + 0.36], color=colour, linewidth=2, marker="")
        return [scores.min(), scores.max()]

    return _rows(request, [(series.name, series.outcomes) for series in request.best_first[:MOST_ROWS]], draw)


def sensitivity(request: Request) -> Figure:
    """Draw the mean and its interval for each setting of the agents that have several."""

    def draw(axes: Axes, row: int, outcome: Outcome, style: LineStyle) -> list[float]:
        mean, low, high = outcome.score_interval()
        axes.plot([low, high], [row, row], color=style["color"], marker="")
        axes.plot(mean, row, color=style["color"], marker=style["marker"])
        return [mean, high, low]

    rows = rival_settings(request)
    if not 0 < len(rows) <= MOST_ROWS:
        raise ValueError(
            f"This figure needs from 2 to {MOST_ROWS} settings of some agents, and there are {len(rows):,}."
        )
    return _rows(request, rows, draw)


def rival_settings(request: Request) -> list[_Line]:
    """Return the outcomes of agents with several settings, on the tuning seeds if there were any."""
    findings, outcomes = request.findings, request.tried
    settings = Counter(agent for agent, _ in {(outcome.agent, outcome.label) for outcome in outcomes})
    rows: dict[str, dict[str, Outcome]] = {}
    for outcome in outcomes:
        if settings[outcome.agent] > 1:
            rows.setdefault(findings.shown_names[outcome.label], {})[outcome.env] = outcome
    return list(rows.items())


def _rows(request: Request, rows: list[_Line], draw: Draw) -> Figure:
    ems = 72 * request.width / mpl.rcParams["font.size"] if request.width else None
    names_width = ems and min(widest((name, False) for name, _ in rows), _MOST_FOR_NAMES * ems)
    canvas = Canvas.of_envs(request, names_width or 0)
    canvas.named_sides.add("y")
    styles = {series.agent: canvas.styles[series.name] for series in reversed(request.findings.series)}
    styles |= canvas.styles
    names = [canvas.text(name, int(1.8 * names_width) if names_width else 36) for name, _ in rows]
    ends, are_wide = [], []
    for axes, env in zip(canvas.panels, request.envs, strict=True):
        outcomes = {row: by_env[env.label] for row, (_, by_env) in enumerate(rows) if env.label in by_env}
        drawn = []
        for row, outcome in outcomes.items():
            drawn += draw(axes, row, outcome, styles.get(rows[row][0], styles[outcome.agent]))
        ends.append(drawn or [1])
        # A log scale would crowd the leaders of a replay, whose figures are the largest.
        means = [outcome.scores.mean() for outcome in outcomes.values() if not outcome.is_replay]
        are_wide.append(bool(means) and max(means) > 8 * min(means) and np.nanmin(ends[-1]) > 0)
        axes.set_yticks(range(len(rows)), [text for text, _ in names])
        set_maths(axes.get_yticklabels(), names)
        axes.set_ylim(len(rows) - 0.4, -0.6)
        axes.grid(False, axis="y")
    if request.log and min(map(np.nanmin, ends)) <= 0:
        raise ValueError("log=True needs figures above zero.")
    logs = request.log_scales(are_wide)
    labels = [f"Final {leader.score_name}" for leader in request.leaders]
    limits = [padded(np.nanmin(one), np.nanmax(one), is_log) for one, is_log in zip(ends, logs, strict=True)]
    canvas.scale("x", logs, labels, limits)
    canvas.shared["y"] = True
    canvas.label("y", [""] * len(ends))
    canvas.left = widest(names) - 1.2
    canvas.height = 1.1 + len(rows) * (0.5 + 1.2 * max(text.count("\n") + 1 for text, _ in names))
    return canvas.finish()


def heat_map(request: Request) -> Figure:
    """Draw every agent's score on every problem of a suite. Blue beats the reference, and red loses."""
    findings = request.findings
    board = findings.leaderboard
    if board is None:
        raise ValueError("A heat map shows a suite's scores. `hcsa-gym suite` makes them.")
    wanted = {outcome.label for series in request.series for outcome in series.outcomes.values()}
    labels = [label for label in board.labels if label in wanted]
    indices = [board.envs.index(env) for env in request.envs]
    by_problem = np.array([board.scores[label] for label in labels])[:, indices]
    columns = classes(board.version, [env.tags for env in request.envs])
    scores = np.column_stack([by_problem[:, column].max(axis=1) for column in columns])
    firsts = [request.envs[column[0]] for column in columns]
    titles = [
        ", ".join(env.tags) if board.ranks_by_worst else findings.env_names[env.label] for env in firsts
    ]
    canvas = Canvas(request, [""], [[0]])
    canvas.named_sides |= {"x", "y"}
    (axes,) = canvas.panels
    points = max(0.833 * mpl.rcParams["font.size"], LEAST_POINTS)
    norm = TwoSlopeNorm(0, -2, 5)
    axes.pcolormesh(np.log2(scores), cmap="RdBu_r", norm=norm, edgecolors="white", linewidth=0.5)
    for (row, column), score in np.ndenumerate(scores):
        ink = "white" if abs(float(norm(np.log2(score))) - 0.5) > 0.3 else "black"
        decimals = sum(score < limit for limit in (0.995, 9.95))  # two below 1, one below 10
        absent = "-" if labels[row] in board.one_shape else "failed"
        text = absent if np.isnan(score) else f"{score:.{decimals}f}"
        axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=ink, fontsize=points)
    down = [canvas.text(findings.shown_names[label], 60) for label in labels]
    across = [canvas.text(title, 28) for title in titles]
    axes.xaxis.tick_top()
    for axis, names in ((axes.xaxis, across), (axes.yaxis, down)):
        axis.set_ticks(np.arange(len(names)) + 0.5, [text for text, _ in names])
        set_maths(axis.get_ticklabels(), names)
    for shown in axes.get_xticklabels():
        shown.set(rotation=45, horizontalalignment="left", rotation_mode="anchor")
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.grid(False)
    axes.spines[:].set_visible(False)
    slant = 0.71 * widest(across)
    canvas.left = 1.1 * widest(down) - 1.5  # hinting widens text on a screen
    canvas.right = max(slant / 2, 0.71 * widest(across[-2:]))
    needed = (canvas.left + canvas.right + 3 + _LEAST_CELL * len(across)) * mpl.rcParams["font.size"] / 72
    if request.width and request.width < needed:
        raise ValueError(
            f"This heat map needs a width of {needed:.1f} inches. Give that, or select with env=."
        )
    row_height = max(2.1, *(1.3 * len(text.splitlines()) for text, _ in down))
    canvas.width, canvas.height = 3.2 * len(across), row_height * len(down)
    canvas.top, canvas.bottom = slant + 2, 0.8
    return canvas.finish()
