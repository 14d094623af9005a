"""The report's figures, each with a panel for every env."""

import io
import math
import textwrap
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from hcsa_gym.intervals import mean_interval
from hcsa_gym.report.style import DASHES, styles
from hcsa_gym.results.findings import Findings
from hcsa_gym.results.summary import EnvEntry, Outcome
from hcsa_gym.trace import Floats

RC: Any = {
    "font.size": 9,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "grid.color": "#e6e6e6",
    "text.parse_math": False,  # users' names may hold a $
    "pdf.fonttype": 42,
}
_MOST_CURVES = 10
_POINTS = 100
_PLAIN = FuncFormatter(lambda value, _: f"{value:,.0f}" if abs(value) >= 1000 else f"{value:g}")


class Picture(NamedTuple):
    """A figure's files."""

    name: str
    caption: str
    png: bytes
    pdf: bytes
    inches: float


def picture(name: str, caption: str, figure: Figure) -> Picture:
    """Render a figure."""
    png, pdf = io.BytesIO(), io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(png, format="png", dpi=150, pil_kwargs={"compress_level": 3})
        figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return Picture(name, caption, png.getvalue(), pdf.getvalue(), figure.get_figwidth())


class Figures:
    """Draws an experiment's findings."""

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self._styles = styles(outcome.agent for outcome in findings.reported + findings.tuned)
        self._envs = [env for env in findings.envs if findings.ranked(env)]
        self._shows_deviation = findings.band == "deviation"

    def pictures(self) -> Iterator[Picture]:
        if not self._envs:
            return
        band = "one standard deviation" if self._shows_deviation else "its 95% confidence band"
        over_seeds = (
            f"mean over seeds, with {band}" if len(self._findings.seeds) > 1 else "one seed, so no band"
        )
        measure = self._findings.reported[0].measure
        with mpl.rc_context(RC):
            first = picture(measure, f"Cumulative {measure}: {over_seeds}.", self._curves(self._draw_regret))
        yield first
        with mpl.rc_context(RC):
            errors = self._curves(self._draw_error)
            if any(axes.lines for axes in errors.axes):
                what = "Squared error of the estimated mean rewards, summed over arms"
                yield picture("prediction_error", f"{what}: {over_seeds}.", errors)
            spread = self._rows(self._findings.ranked, self._draw_spread)
            yield picture("spread", "The final figure of each seed; the bar is the median.", spread)
            if any(self._rival_settings(env) for env in self._envs):
                where = "tuning" if self._findings.tuning_seeds else "reported"
                caption = f"Sensitivity to settings: mean and 95% interval on the {where} seeds."
                yield picture(
                    "sensitivity", caption, self._rows(self._rival_settings, self._draw_sensitivity)
                )

    def _panels(self, left: float, height: float, below: float) -> tuple[Figure, list[Axes]]:
        """Margins are set by hand, in inches: automatic layout would double the time of a small run."""
        columns = 1 if len(self._envs) == 1 else 2 if len(self._envs) <= 6 else 3
        rows = math.ceil(len(self._envs) / columns)
        cell = (max(6.4 if columns == 1 else 5.0, left + 3.4), height + 1.0)
        width, total = columns * cell[0], rows * cell[1] + below
        figure, panels = Figure(figsize=(width, total)), []
        for index, env in enumerate(self._envs):
            row, column = divmod(index, columns)
            box = (column * cell[0] + left, total - (row + 1) * cell[1] + 0.55, cell[0] - left - 0.3, height)
            axes = figure.add_axes((box[0] / width, box[1] / total, box[2] / width, box[3] / total))
            axes.set_title(textwrap.fill(short(env.label, 90), 45), y=1.0)
            panels.append(axes)
        return figure, panels

    def _curves(self, draw: Callable[[Axes, EnvEntry], list[Outcome]]) -> Figure:
        names = list(dict.fromkeys(self._legend_name(o) for env in self._envs for o in self._shown(env)))
        width = 6.4 if len(self._envs) == 1 else 10
        columns = max(1, min(len(names), int(width / (0.75 + 0.07 * max(map(len, names))))))
        columns = math.ceil(len(names) / math.ceil(len(names) / columns))  # rows of equal length
        figure, panels = self._panels(0.8, 3.0, 0.15 + 0.21 * math.ceil(len(names) / columns))
        handles = {}
        for axes, env in zip(panels, self._envs, strict=True):
            for outcome in draw(axes, env):
                handles[self._legend_name(outcome)] = Line2D([], [], **self._line(outcome))
            axes.set(xlabel="Round", xlim=(0, env.horizon))
            axes.xaxis.set(major_locator=MaxNLocator(5, integer=True), major_formatter=_PLAIN)
            axes.grid()
        figure.legend(list(handles.values()), list(handles), loc="lower center", ncols=columns, frameon=False)
        return figure

    def _rows(
        self, listed: Callable[[EnvEntry], list[Outcome]], draw: Callable[[Axes, int, Outcome], None]
    ) -> Figure:
        lists = [listed(env) for env in self._envs]
        longest = max(len(short(outcome.label)) for outcomes in lists for outcome in outcomes)
        figure, panels = self._panels(0.35 + 0.072 * longest, 0.3 + 0.24 * max(map(len, lists)), 0)
        for axes, outcomes in zip(panels, lists, strict=True):
            for row, outcome in enumerate(outcomes):
                draw(axes, row, outcome)
            axes.set_yticks(range(len(outcomes)), [short(outcome.label) for outcome in outcomes])
            axes.set_ylim(len(outcomes) - 0.4, -0.6)
            is_wide = _spans_decades([outcome.scores for outcome in outcomes])
            _scale(axes, "x", is_wide, f"Final {outcomes[0].measure}" if outcomes else "")
            axes.grid(axis="x")
        return figure

    def _draw_regret(self, axes: Axes, env: EnvEntry) -> list[Outcome]:
        outcomes = self._shown(env)
        for place, outcome in enumerate(outcomes):
            trace = self._findings.trace(outcome)
            values = trace.cumulative_reward if trace.cumulative_regret is None else trace.cumulative_regret
            kept = np.unique(np.linspace(0, len(trace.rounds) - 1, 2 * _POINTS).astype(int))
            self._band(axes, outcome, place / len(outcomes), trace.rounds[kept], values[:, kept])
        # A few panels are read side by side, so they share one kind of scale.
        beside = self._envs if len(self._envs) <= 6 else [env]
        is_wide = any(_spans_decades([o.scores for o in self._shown(other)]) for other in beside)
        is_wide = is_wide and outcomes[0].knows_regret and outcomes[0].scores.mean() > 0
        bottom = outcomes[0].scores.mean() / 5 if is_wide else 0 if outcomes[0].knows_regret else None
        _scale(axes, "y", is_wide, f"Cumulative {outcomes[0].measure}", (bottom, None))
        return outcomes

    def _draw_error(self, axes: Axes, env: EnvEntry) -> list[Outcome]:
        outcomes, drawn, means = self._shown(env), [], []
        for place, outcome in enumerate(outcomes):
            trace = self._findings.trace(outcome)
            if trace.prediction_error is not None:
                # One round's error depends on its contexts, so neighbouring checkpoints are averaged.
                bins = np.array_split(np.arange(len(trace.rounds)), min(_POINTS // 2, len(trace.rounds)))
                values = np.stack(
                    [trace.prediction_error[:, members].mean(axis=1) for members in bins], axis=1
                )
                self._band(
                    axes, outcome, place / len(outcomes), [trace.rounds[m].mean() for m in bins], values
                )
                drawn.append(outcome)
                means.extend(values.mean(axis=0))
        # A band of one deviation often reaches zero, and would fill a log scale.
        is_log = (
            bool(means)
            and min(means) > 0
            and max(means) > (100 if self._shows_deviation else 10) * min(means)
        )
        _scale(
            axes, "y", is_log, "Prediction error", (min(means) / 2, max(means) * 2) if is_log else (0, None)
        )
        return drawn

    def _draw_spread(self, axes: Axes, row: int, outcome: Outcome) -> None:
        scores = outcome.scores
        offsets = np.linspace(-0.25, 0.25, len(scores)) if len(scores) > 1 else 0
        colour = self._styles[outcome.agent].colour
        axes.plot(scores, row + offsets, "o", color=colour, markersize=3, alpha=0.6, markeredgewidth=0)
        axes.plot([np.median(scores)] * 2, [row - 0.36, row + 0.36], color=colour, linewidth=2)

    def _draw_sensitivity(self, axes: Axes, row: int, outcome: Outcome) -> None:
        mean, low, high = mean_interval(outcome.scores)
        style = self._styles[outcome.agent]
        axes.plot([low, high], [row, row], color=style.colour)
        axes.plot(mean, row, color=style.colour, marker=style.marker, markersize=5)

    def _band(self, axes: Axes, outcome: Outcome, stagger: float, rounds: Any, values: Floats) -> None:
        mean, low, high = mean_interval(values)
        if self._shows_deviation and len(values) > 1:
            deviation = values.std(axis=0, ddof=1)
            low, high = mean - deviation, mean + deviation
        line = self._line(outcome)
        axes.fill_between(rounds, low, high, color=line["color"], alpha=0.12, linewidth=0)
        step = max(1, len(mean) // 5)
        axes.plot(rounds, mean, markevery=(int(step * stagger), step), **line)

    def _line(self, outcome: Outcome) -> dict[str, Any]:
        style = self._styles[outcome.agent]
        siblings = list(dict.fromkeys(e.label for e in self._findings.reported if e.agent == outcome.agent))
        dash = "-" if self._is_tuned_by_env() else DASHES[siblings.index(outcome.label) % len(DASHES)]
        return {
            "color": style.colour,
            "marker": style.marker,
            "markersize": 4,
            "linestyle": dash,
            "linewidth": 1.4,
        }

    def _is_tuned_by_env(self) -> bool:
        return bool(self._findings.tuning_seeds) and len(self._envs) > 1

    def _legend_name(self, outcome: Outcome) -> str:
        return short(outcome.agent if self._is_tuned_by_env() else outcome.label)

    def _shown(self, env: EnvEntry) -> list[Outcome]:
        """Every configuration or, where those would hide each other, each agent's best."""
        outcomes = self._findings.ranked(env)
        best = {outcome.agent: outcome.label for outcome in reversed(outcomes)}
        return [o for o in outcomes if len(outcomes) <= _MOST_CURVES or best[o.agent] == o.label]

    def _rival_settings(self, env: EnvEntry) -> list[Outcome]:
        """The configurations of agents that have several, in the order given."""
        outcomes = [o for o in self._findings.tuned or self._findings.reported if o.env == env.label]
        return [o for o in outcomes if sum(other.agent == o.agent for other in outcomes) > 1]


def _spans_decades(samples: Sequence[Floats]) -> bool:
    means = [float(sample.mean()) for sample in samples]
    return bool(means) and min(sample.min() for sample in samples) > 0 and max(means) > 8 * min(means)


def _scale(axes: Axes, side: str, is_log: bool, label: str, limits: Any = (None, None)) -> None:
    axis = axes.xaxis if side == "x" else axes.yaxis
    if is_log:
        axes.set(**{f"{side}scale": "log"})
    axes.autoscale_view()
    axes.set(**{f"{side}lim": limits})
    if is_log:
        low, high = axis.get_view_interval()
        steps = (1, 3) if high < 1000 * low else (1,)
        axis.set(major_locator=LogLocator(subs=steps), minor_locator=NullLocator())
    else:
        axis.set_major_locator(MaxNLocator(5))
    axis.set_major_formatter(_PLAIN)
    axis.set_label_text(f"{label} (log scale)" if is_log else label)


def short(text: str, length: int = 44) -> str:
    """Without its middle, if it is too long."""
    return text if len(text) <= length else f"{text[: length // 2 - 2]}...{text[-length // 2 + 1 :]}"
