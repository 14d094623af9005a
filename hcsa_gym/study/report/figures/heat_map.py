"""Every agent's score on every problem of a suite."""

import numpy as np
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from hcsa_gym.study.report.figures.canvas import Canvas
from hcsa_gym.study.report.figures.lettering import apply_keywords, widest
from hcsa_gym.study.report.figures.request import Request


def heat_map(request: Request) -> Figure:
    """Blue beats the reference, and red loses to it."""
    findings, board = request.findings, request.findings.leaderboard
    if board is None:
        raise ValueError("A heat map shows a suite's scores. `hcsa-gym suite` makes them.")
    wanted = {outcome.label for series in request.series for outcome in series.outcomes.values()}
    labels = [label for label in board.labels if label in wanted]
    columns = [board.envs.index(env) for env in request.envs]
    scores = np.array([board.scores[label] for label in labels])[:, columns]
    canvas = Canvas(request, [""], [[0]])
    (axes,) = canvas.panels
    norm = TwoSlopeNorm(0, -2, 5)
    axes.pcolormesh(np.log2(scores), cmap="RdBu_r", norm=norm, edgecolors="white", linewidth=0.5)
    for (row, column), score in np.ndenumerate(scores):
        ink = "white" if abs(float(norm(np.log2(score))) - 0.5) > 0.3 else "black"
        decimals = sum(score < limit for limit in (0.995, 9.95))
        absent = "-" if labels[row] in board.one_shape else "failed"
        text = absent if np.isnan(score) else f"{score:.{decimals}f}"
        axes.text(column + 0.5, row + 0.5, text, ha="center", va="center", color=ink, fontsize="small")
    down = [canvas.text(findings.shown_names[label], 60) for label in labels]
    across = [canvas.text(findings.env_names[env.label], 28) for env in request.envs]
    axes.xaxis.tick_top()
    for axis, names in ((axes.xaxis, across), (axes.yaxis, down)):
        axis.set_ticks(np.arange(len(names)) + 0.5, [text for text, _ in names])
        apply_keywords(axis.get_ticklabels(), names)
    for shown in axes.get_xticklabels():
        shown.set(rotation=45, horizontalalignment="left", rotation_mode="anchor")
    axes.invert_yaxis()
    axes.tick_params(length=0)
    axes.grid(False)
    axes.spines[:].set_visible(False)
    slant = 0.71 * widest(across)
    canvas.left, canvas.right = 1.1 * widest(down) - 1.5, slant / 2  # hinting widens text on a screen
    row_height = max(2.1, *(1.3 * len(text.splitlines()) for text, _ in down))
    canvas.width, canvas.height = 3.2 * len(across), row_height * len(down)
    canvas.top, canvas.bottom = slant + 2, 0.8
    return canvas.finish()
