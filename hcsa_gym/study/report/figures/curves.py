"""These figures run over the rounds, with a panel for each env."""

from collections.abc import Callable
from typing import NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure

from agents.common import Floats, Ints, some
from hcsa_gym.loop.sampling_error import variances_by_round
from hcsa_gym.study.report.figures.canvas import Canvas, padded
from hcsa_gym.study.report.figures.request import Request, with_centre
from hcsa_gym.study.report.figures.style import LineStyle
from hcsa_gym.study.results.series import Series
from hcsa_gym.study.results.summary import Outcome
from hcsa_gym.trace import Trace

_POINTS = 200
_UNSETTLED = 0.05  # the share of a log's rounds in which the reward per round swings too widely to draw

# The rounds, a row for each seed, and the variance that a log adds.
Values = tuple[Ints | Floats, Floats, float | Floats] | None


class _Curve(NamedTuple):
    name: str
    rounds: Ints | Floats
    mean: Floats
    low: Floats
    high: Floats


def regret(request: Request) -> Figure:
    """Draw cumulative regret, or reward on an env that reports none. A log shows the reward per round."""
    panels = _panels(request, lambda outcome: _scores(request.findings.trace(outcome)))
    panels = _capped(panels, 1 if request.findings.is_a_share else np.inf)
    are_wide, floors = [], []
    for leader, curves in zip(request.leaders, panels, strict=True):
        finals = [curve.mean[-1] for curve in curves] or [0]
        may_be_log = leader.knows_regret and not request.findings.is_a_share
        is_wide = may_be_log and max(finals) > 8 * min(finals) > 0
        are_wide.append(is_wide and _bands_fit_a_log(curves, -1))
        below_finals = min((final for final in finals if final > 0), default=1) / 5
        shows_early_rounds = request.findings.manifest.has_log_checkpoints
        floors.append(min(_floor(curves), below_finals) if shows_early_rounds else below_finals)
    labels = list(map(curve_name, request.leaders))
    return _draw(request, panels, labels, _where_log(request, panels, are_wide, floors))


def curve_name(outcome: Outcome) -> str:
    """Name the curve that ``regret`` draws of an outcome."""
    if outcome.remeasured_as:
        return outcome.score_title
    return "Reward per round so far" if outcome.is_replay else f"Cumulative {outcome.measure}"


def reward(request: Request) -> Figure:
    """Draw the cumulative reward."""
    return _of_measure(request, "cumulative_reward", "Cumulative reward")


def optimal_share(request: Request) -> Figure:
    """Draw the share of the rounds so far with no regret."""
    return _of_measure(request, "optimal_share", "Share of optimal pulls", most=1)


def prediction_error(request: Request) -> Figure:
    """Draw the prediction error, averaged over near checkpoints since it depends on a round's contexts."""

    def values(outcome: Outcome) -> Values:
        trace = request.findings.trace(outcome)
        if trace.prediction_error is None:
            return None
        bins = np.array_split(np.arange(len(trace.rounds)), min(50, len(trace.rounds)))
        errors = np.stack([trace.prediction_error[:, members].mean(axis=1) for members in bins], axis=1)
        return np.array([trace.rounds[members].mean() for members in bins]), errors, 0.0

    panels = _panels(request, values)
    are_wide = []
    for curves in panels:
        means = np.concatenate([curve.mean for curve in curves] or [np.zeros(1)])
        are_wide.append(means.max() > 10 * means.min() > 0 and _bands_fit_a_log(curves, slice(None)))
    floors = _where_log(request, panels, are_wide, list(map(_floor, panels)))
    return _draw(request, panels, ["Prediction error"] * len(panels), floors)


def difference(request: Request) -> Figure:
    """Draw each agent less a baseline, seed by seed, so that the noise that they share cancels."""
    baseline = baseline_of(request)

    def values(outcome: Outcome) -> Values:
        other = baseline.outcomes.get(outcome.env)
        if other is None or other is outcome:
            return None
        return _scores(request.findings.trace(outcome), request.findings.trace(other))

    if all(series.name == baseline.name for series in request.lines):
        raise ValueError("A difference needs an agent beside its baseline.")
    panels = _panels(request, values, request.band or "interval")
    labels = [f"{leader.score_title} above the baseline" for leader in request.leaders]
    return _draw(request, panels, labels, [None] * len(panels), baseline)


def baseline_of(request: Request) -> Series:
    """Return the baseline that was asked for, or else the best series."""
    baseline = request.baseline
    found = request.best_first[:1] if baseline is None else request.findings.select_series(baseline)
    if len(found) > 1:
        raise ValueError(f"Give baseline= as one of: {some(series.name for series in found)}.")
    return found[0]


def _capped(panels: list[list[_Curve]], most: float) -> list[list[_Curve]]:
    return [[curve._replace(high=np.minimum(curve.high, most)) for curve in curves] for curves in panels]


def _of_measure(request: Request, name: str, label: str, most: float = np.inf) -> Figure:
    def values(outcome: Outcome) -> Values:
        trace = request.findings.trace(outcome)
        if getattr(trace, name) is None:
            return None
        rounds, kept = _thinned(trace.rounds, getattr(trace, name))
        return rounds, kept, variances_by_round(rounds, trace)

    panels = _panels(request, values)
    panels = _capped(panels, most)
    floors = _where_log(request, panels, [False] * len(panels), list(map(_floor, panels)))
    return _draw(request, panels, [label] * len(panels), floors)


def _scores(trace: Trace, less: Trace | None = None) -> Values:
    """Return what agents are ranked by, round by round: for one agent, or for one less another."""
    rounds, values = trace.rounds, _totals(trace)
    if less is not None:
        rounds, here, there = np.intersect1d(rounds, less.rounds, return_indices=True)
        values = values[:, here] - _totals(less)[:, there]
    rounds, values = _thinned(rounds, values)
    if trace.counted is None:
        return rounds, values, 0.0
    settled = rounds >= _UNSETTLED * rounds[-1]
    rounds, values = rounds[settled], values[:, settled]
    variances = variances_by_round(rounds, trace, less)
    return rounds, values / rounds, variances / rounds**2


def _totals(trace: Trace) -> Floats:
    return trace.cumulative_reward if trace.cumulative_regret is None else trace.cumulative_regret


def _thinned(rounds: Ints, values: Floats) -> tuple[Ints, Floats]:
    kept = np.unique(np.linspace(0, len(rounds) - 1, _POINTS).round().astype(int))
    return rounds[kept], values[:, kept]


def _panels(
    request: Request, values: Callable[[Outcome], Values], band: str | None = None
) -> list[list[_Curve]]:
    band = band or request.band_of_curves
    panels: list[list[_Curve]] = [[] for _ in request.envs]
    for series in request.lines:
        for curves, env in zip(panels, request.envs, strict=True):
            if env.label in series.outcomes and (found := values(series.outcomes[env.label])):
                curves.append(_Curve(series.name, found[0], *request.spread(found[1], band, found[2])))
    if not any(panels):
        raise ValueError("These results do not hold that measure: the env or the agents do not report it.")
    return panels


def _where_log(
    request: Request, panels: list[list[_Curve]], are_wide: list[bool], floors: list[float]
) -> list[float | None]:
    """Return the floors of the panels that get a log scale, and None for the others."""
    if request.log and any(curves and max(curve.mean.max() for curve in curves) <= 0 for curves in panels):
        raise ValueError("log=True needs figures above zero, and a panel has none.")
    are_log = request.log_scales(are_wide)
    return [floor if is_log else None for floor, is_log in zip(floors, are_log, strict=True)]


def _bands_fit_a_log(curves: list[_Curve], points: int | slice) -> bool:
    """Return whether few bands reach zero, since one that does would fill a log scale."""
    return bool(np.mean(np.hstack([curve.low[points] for curve in curves]) <= 0) < 0.05)


def _floor(curves: list[_Curve]) -> float:
    return float(min((c.mean[c.mean > 0].min() for c in curves if c.mean.max() > 0), default=1) / 2)


def _draw(
    request: Request,
    panels: list[list[_Curve]],
    labels: list[str],
    floors: list[float | None],
    baseline: Series | None = None,
) -> Figure:
    """Draw the panels. ``floors`` are the lower ends of their log scales, and None for a linear one."""
    canvas = Canvas.of_envs(request)
    are_replays = [leader.is_replay for leader in request.leaders]
    limits = []
    legend: dict[str, LineStyle] = {}
    if baseline:
        legend[f"{baseline.name} (baseline)"] = canvas.styles[baseline.name] | {"marker": "", "zorder": 1.5}
    thin = mpl.rcParams["lines.linewidth"] * 0.35
    for index, (axes, curves) in enumerate(zip(canvas.panels, panels, strict=True)):
        for turn, curve in enumerate(curves):
            style = legend.setdefault(curve.name, canvas.styles[curve.name])
            # Where bands overlap, their colours mix to grey. Their edges still tell them apart.
            edge = {"edgecolor": (style["color"], 0.6), "linewidth": thin} if baseline else {"linewidth": 0}
            shade = (style["color"], 0.08 if baseline else 0.13)
            low = curve.low if floors[index] is None else request.low_on_a_log(curve.mean, curve.low)
            axes.fill_between(curve.rounds, low, curve.high, facecolor=shade, **edge)
            step = max(1, len(curve.mean) // (2 if canvas.is_dense else 5))
            with_markers = (step * turn // len(curves), step)
            axes.plot(curve.rounds, curve.mean, label=curve.name, markevery=with_markers, **style)
        if not curves:
            axes.text(0.5, 0.5, "no results", transform=axes.transAxes, ha="center", va="center")
        elif baseline:
            axes.axhline(0, **legend[f"{baseline.name} (baseline)"])
        # Rivals' rewards per round lie close together, and far from 0.
        shows_zero = baseline or not curves or not are_replays[index]
        ends = np.concatenate([[0] if shows_zero else [], *(part for curve in curves for part in curve[2:])])
        is_positive = shows_zero and not baseline and not any((curve.mean < 0).any() for curve in curves)
        least = 0 if is_positive else np.nanmin(ends)
        high = np.nanmax(ends)
        floor = floors[index]
        limits.append(padded(least, high) if floor is None else (floor, 1.3 * max(high, 2 * floor)))
    steps = ["Counted round" if is_replay else "Round" for is_replay in are_replays]
    if request.findings.manifest.has_log_checkpoints:
        canvas.scale("x", True, steps, [(1, max(env.horizon, 2)) for env in request.envs])
    else:
        canvas.scale("x", False, steps, [(0, env.horizon) for env in request.envs])
    labels = [with_centre(label, request.band if baseline else request.band_of_curves) for label in labels]
    canvas.scale("y", [floor is not None for floor in floors], labels, limits)
    return canvas.finish(legend)
