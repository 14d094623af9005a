"""A sweep shows the final regret against an env setting."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from agents.common import unknown
from hcsa_gym.choices.syntax import as_text, rounded_values
from hcsa_gym.study.report.figures.canvas import BESIDE, PLAIN, SMALL, Canvas, padded
from hcsa_gym.study.report.figures.lettering import is_roomy
from hcsa_gym.study.report.figures.request import Request, with_centre
from hcsa_gym.study.report.figures.settings_sweep import settings_sweep, varied_settings
from hcsa_gym.study.report.tables import plus_minus
from hcsa_gym.study.results.grid import arranged, is_number, varying_keys
from hcsa_gym.study.results.sweeps import sweeps, swept_key


def sweep(request: Request) -> Figure:
    """Draw a panel for each combination of the other settings. On log axes, each line has its exponent."""
    of_envs, of_agents = varying_keys(request.envs), varied_settings(request)
    if request.x in of_agents and request.x not in of_envs:
        return settings_sweep(request, request.x)
    if request.x is not None and request.x not in of_envs and of_agents:
        raise ValueError(unknown("varying setting", request.x, [*of_envs, *of_agents]))
    key = swept_key(request.envs, request.x)
    groups = sweeps(request.envs, key)
    is_log = has_log_axes(request)
    values = list({as_text(value): value for group in groups for value in group.values}.values())
    are_numbers = all(map(is_number, values))
    positions = {as_text(value): value if are_numbers else index for index, value in enumerate(values)}
    held = list(dict.fromkeys(name for group in groups for name in group.held))
    rows = arranged([group.envs[0] for group in groups], held)
    canvas = Canvas(request, [group.title for group in groups], rows)
    legend = {}
    limits = []
    for axes, group in zip(canvas.panels, groups, strict=True):
        slopes = {}
        ends = []
        for series in request.lines:
            found, scores = group.points(series)
            if not found:
                continue
            mean, low, high = request.spread(scores, request.band, group.log_variances(series))
            style = legend[series.name] = canvas.styles[series.name]
            at = [positions[as_text(value)] for value in found]
            along = [positions[as_text(value)] for value in group.values]
            low = request.low_on_a_log(mean, low) if is_log else low
            ends += canvas.points_with_bars(axes, series.name, style, at, (mean, low, high), along)
            if is_log and request.band != "quantiles" and (fit := group.fit(series)):
                slopes[series.name] = plus_minus(fit[0], fit[2], like=1)
        least = ends if is_log else [0, *ends]
        limits.append(padded(np.nanmin(least), np.nanmax(ends), is_log) if ends else (1, 2))
        has_room = not request.width and (canvas.owns_figure or is_roomy(axes))
        if slopes and len(groups) > 1 and request.legend and has_room:
            _list_beside(canvas, axes, slopes)
    measures = [request.findings.ranked(group.envs[0])[0].score_name for group in groups]
    canvas.scale("y", is_log, [with_centre(f"Final {measure}", request.band) for measure in measures], limits)
    _tick_values(canvas, key, values, list(positions.values()), is_log, are_numbers)
    if is_log and len(groups) == 1 and slopes:
        has_seeds = len(request.findings.seeds) > 1
        title = "Fitted exponent, with its 95% interval" if has_seeds else "Fitted exponent"
        return canvas.finish(legend, title, slopes)
    return canvas.finish(legend)


def has_log_axes(request: Request) -> bool:
    """Choose log axes by default if all values and regrets are above zero and the values at least double."""
    groups = sweeps(request.envs, swept_key(request.envs, request.x))
    values = [value for group in groups for value in group.values]
    outcomes = [one for series in request.lines for group in groups for one in group.outcomes(series)]
    are_positive = all(is_number(value) and value > 0 for value in values)
    can = are_positive and all(o.scores.mean() > 0 for o in outcomes)
    if request.log and not can:
        raise ValueError(
            "log=True needs a setting whose values are numbers above zero, and means above zero."
        )
    if request.log is not None:
        return request.log
    return can and max(values) >= 2 * min(values) and all(outcome.knows_regret for outcome in outcomes)


def _list_beside(canvas: Canvas, axes: Axes, slopes: dict[str, str]) -> None:
    styles = [canvas.styles[name] for name in slopes]
    handles = [Line2D([], [], color=style["color"], marker=style["marker"], linestyle="") for style in styles]
    spacing = {"handlelength": 0.8, "handletextpad": 0.4, "borderaxespad": 0.2}
    style: dict[str, Any] = SMALL | spacing | (BESIDE if canvas.owns_figure else {})
    listed = axes.legend(handles, list(slopes.values()), title="Exponent", **style)
    if not canvas.owns_figure:
        axes.add_artist(listed)  # or the legend of names would replace it
    canvas.right = 7.6
    canvas.height = max(canvas.height, 1.3 * (len(slopes) + 1))


def _tick_values(
    canvas: Canvas, key: str, values: list[object], positions: list[float], is_log: bool, are_numbers: bool
) -> None:
    """Put ticks at the values that were run, unless those would crowd each other."""
    low, high = padded(min(positions), max(positions), is_log) if are_numbers else (-0.5, len(values) - 0.5)
    if low == 0:
        low = -0.05 * high
    canvas.scale("x", is_log, [key] * len(canvas.panels), [(low, high)] * len(canvas.panels))
    texts = [
        PLAIN(v) if is_number(v) and abs(v) >= 1000 else text
        for v, text in zip(values, rounded_values(values), strict=True)
    ]
    shares = np.sort(np.log(positions) / np.log(high / low) if is_log else np.array(positions) / (high - low))
    room = canvas.width * np.diff(shares).min(initial=1) / 0.6
    if are_numbers and room < max(map(len, texts)) + 0.5:
        return
    if not are_numbers:
        canvas.named_sides.add("x")
    lettered = [canvas.text(text, max(8, int(room))) for text in texts]
    for axes in canvas.panels:
        axes.set_xticks(positions, [text for text, _ in lettered], parse_math=lettered[0][1])
