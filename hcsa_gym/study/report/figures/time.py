"""This figure sets each agent's final regret against the time that it takes for a round."""

import numpy as np
from matplotlib.figure import Figure

from hcsa_gym.study.report.figures.canvas import Canvas, padded
from hcsa_gym.study.report.figures.request import Request, with_centre

_LIKE_BATCHES = 2  # within this factor, batches do not explain a difference in time


def regret_against_time(request: Request) -> Figure:
    """Draw a point with error bars for each configuration. Its name gives its batch, if those differ."""
    canvas = Canvas.of_envs(request)
    names = _names_with_batches(request)
    legend, times, ends = {}, [], []
    for axes, env in zip(canvas.panels, request.envs, strict=True):
        drawn = []
        for series in request.lines:
            if (outcome := series.outcomes.get(env.label)) is None:
                continue
            name = names[series.name]
            style = legend[name] = canvas.styles[series.name] | {"linestyle": "none"}
            variance = np.array([outcome.log_variance * outcome.unit**2])
            mean, low, high = request.spread(outcome.scores[:, None], request.band, variance)
            low = request.low_on_a_log(mean, low) if request.log else low
            times.append(outcome.microseconds_a_round(env.horizon))
            drawn += canvas.points_with_bars(axes, name, style, times[-1:], (mean, low, high))
        ends.append(drawn if request.log else [0, *drawn])
    if request.log and min(map(np.nanmin, ends)) <= 0:
        raise ValueError("log=True needs figures above zero.")
    is_log = bool(request.log)
    labels = [with_centre(f"Final {leader.score_name}", request.band) for leader in request.leaders]
    canvas.scale("y", is_log, labels, [padded(np.nanmin(one), np.nanmax(one), is_log) for one in ends])
    across = (min(times) / 1.5, max(times) * 1.5)
    canvas.scale("x", True, ["Microseconds a round"] * len(labels), [across] * len(labels))
    return canvas.finish(legend)


def _names_with_batches(request: Request) -> dict[str, str]:
    """Return each line's name in the legend, with its batches if those within some panel are unlike."""
    panels = [_known_batches(request, env.label) for env in request.envs]
    names = {line.name: line.name for line in request.lines}
    if not any(max(panel.values()) > _LIKE_BATCHES * min(panel.values()) for panel in panels if panel):
        return names
    for name in names:
        if batches := [panel[name] for panel in panels if name in panel]:
            least, most = _roughly(min(batches)), _roughly(max(batches))
            count = most if least == most else f"{least} to {most}"
            names[name] += f" ({count} {'round' if count == '1' else 'rounds'} a call)"
    return names


def _known_batches(request: Request, env: str) -> dict[str, float]:
    batches = {line.name: line.outcomes[env].batch for line in request.lines if env in line.outcomes}
    return {name: batch for name, batch in batches.items() if not np.isnan(batch)}


def _roughly(batch: float) -> str:
    """Keep two digits, since the length of a span follows the clock."""
    return f"{float(f'{batch:.2g}'):,.0f}"
