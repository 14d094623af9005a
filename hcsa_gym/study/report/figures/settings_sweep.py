"""A sweep over a setting of the agents has a panel for each env."""

import numpy as np
from matplotlib.figure import Figure

from hcsa_gym.choices.syntax import as_text, grouped, rounded_settings, varying_settings
from hcsa_gym.study.report.figures.canvas import Canvas, padded
from hcsa_gym.study.report.figures.request import Request, with_centre
from hcsa_gym.study.results.grid import is_number
from hcsa_gym.study.results.series import Series
from hcsa_gym.study.results.summary import Outcome


def varied_settings(request: Request) -> list[str]:
    """Return the settings that take several numbers for some agent."""
    keys = []
    for outcomes in grouped(request.tried, lambda outcome: outcome.agent).values():
        for key in varying_settings([outcome.settings for outcome in outcomes]):
            if all(is_number(outcome.all_settings.get(key)) for outcome in outcomes):
                keys.append(key)
    return list(dict.fromkeys(keys))


def settings_sweep(request: Request, key: str) -> Figure:
    """Draw a line for each agent and each value of its other settings, on any tuning seeds."""
    lines = _lines(request, key)
    algorithms = {series.agent: series.algorithm for series in request.findings.series}
    series = [
        Series(name, own[0].agent, algorithms[own[0].agent], {own[0].env: own[0]})
        for name, own in lines.items()
    ]
    canvas = Canvas.of_envs(request)
    styles = canvas.styles_of(series)
    values = [_value(outcome, key) for own in lines.values() for outcome in own]
    is_log = request.log is not False and 0 < 8 * min(values) <= max(values)
    if request.log and min(values) <= 0:
        raise ValueError(f"log=True needs values of {key} above zero.")
    is_log |= bool(request.log)
    limits = []
    for axes, env in zip(canvas.panels, request.envs, strict=True):
        ends = [0.0]
        for name, own in lines.items():
            points = sorted((one for one in own if one.env == env.label), key=lambda one: _value(one, key))
            if points:
                at, scores = [_value(one, key) for one in points], np.array([one.scores for one in points]).T
                variances = np.array([one.log_variance * one.unit**2 for one in points])
                ends += canvas.points_with_bars(
                    axes, name, styles[name], at, request.spread(scores, request.band, variances)
                )
        limits.append(padded(np.nanmin(ends), np.nanmax(ends)))
    where = " in tuning" if request.findings.tuned else ""
    labels = [with_centre(f"Final {leader.score_name}{where}", request.band) for leader in request.leaders]
    canvas.scale("y", False, labels, limits)
    across = padded(min(values), max(values), is_log)
    canvas.scale(
        "x",
        is_log,
        [key] * len(labels),
        [across if across[0] else (-0.05 * across[1], across[1])] * len(labels),
    )
    return canvas.finish(styles)


def _lines(request: Request, key: str) -> dict[str, list[Outcome]]:
    """Return the outcomes of each line, by its name. An agent that does not vary the setting has none."""
    lines = {}
    for agent, outcomes in grouped(request.tried, lambda outcome: outcome.agent).items():
        varying = varying_settings([outcome.settings for outcome in outcomes])
        if key not in varying or not all(is_number(outcome.all_settings.get(key)) for outcome in outcomes):
            continue
        others = [other for other in varying if other != key]
        groups = _alike_in(others, outcomes)
        held = [{other: group[0].all_settings.get(other) for other in others} for group in groups]
        for group, parts in zip(groups, rounded_settings(held), strict=True):
            lines[f"{agent} ({', '.join(parts)})" if parts else agent] = group
    return lines


def _alike_in(keys: list[str], outcomes: list[Outcome]) -> list[list[Outcome]]:
    return list(grouped(outcomes, lambda one: tuple(as_text(one.settings.get(key)) for key in keys)).values())


def _value(outcome: Outcome, key: str) -> float:
    return float(str(outcome.all_settings[key]))
