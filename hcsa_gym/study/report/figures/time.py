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
    """Return each line's name in the legend. A folder that does not record a batch has NaN for it."""
    batches = {line.name: np.mean([one.batch for one in line.outcomes.values()]) for line in request.lines}
    known = {name: batch for name, batch in batches.items() if batch >= 1}
    names = {name: name for name in batches}
    if known and max(known.values()) > _LIKE_BATCHES * min(known.values()):
        names |= {name: f"{name} (batch of {batch:,.0f})" for name, batch in known.items()}
    return names
