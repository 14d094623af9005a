"""This figure sets each agent's final regret against the time that it takes for a round."""

import numpy as np
from matplotlib.figure import Figure

from hcsa_gym.study.report.figures.canvas import Canvas, padded
from hcsa_gym.study.report.figures.request import Request, with_centre


def regret_against_time(request: Request) -> Figure:
    """Draw a point with error bars for each configuration. Its name says if its seeds shared their calls."""
    canvas = Canvas.of_envs(request)
    batches = {one.batch for series in request.lines for one in series.outcomes.values()}
    are_mixed = 1 in batches and any(batch > 1 for batch in batches)
    legend, times, ends = {}, [], []
    for axes, env in zip(canvas.panels, request.envs, strict=True):
        drawn = []
        for series in request.lines:
            if (outcome := series.outcomes.get(env.label)) is None:
                continue
            name = series.name + (" (batched)" if are_mixed and outcome.batch > 1 else "")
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
