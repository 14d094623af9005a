"""A request says what a figure is to show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.colors import is_color_like

from agents.common import Floats, brief, unknown
from hcsa_gym.intervals import mean_interval
from hcsa_gym.study.experiment.plan import BANDS
from hcsa_gym.study.results.findings import AgentSelection, Findings
from hcsa_gym.study.results.grid import EnvSelection, select_envs, stem
from hcsa_gym.study.results.series import Series
from hcsa_gym.study.results.summary import EnvEntry, Outcome

QUANTILES = (0.1, 0.9)
_MOST_CURVES = 10


@dataclass(frozen=True)
class Request:
    """A request holds the options of ``Results.plot``. None leaves one to the figure or the experiment."""

    findings: Findings
    envs: list[EnvEntry]
    series: list[Series]
    are_chosen: bool  # whether the user named the agents
    ax: object = None
    x: str | None = None
    baseline: str | None = None
    log: bool | None = None
    band: str | None = None
    quantiles: Sequence[float] | None = None
    measure: str | None = None  # set if the findings are under another one than the regret
    maths: bool | None = None
    legend: bool = True
    for_report: bool = False
    width: float | None = None  # in inches
    highlight: AgentSelection = None
    colors: Mapping[str, Any] | None = None

    @classmethod
    def of(
        cls, findings: Findings, env: EnvSelection = None, agents: AgentSelection = None, **options: Any
    ) -> "Request":
        """Ask for the selected agents, on those of the selected envs where one has a result."""
        if options.get("band") not in (None, *BANDS):
            raise ValueError(unknown("band", options["band"], BANDS))
        if options.get("log") not in (None, True, False):
            raise ValueError("log must be True, False, or None to let the figures decide.")
        if (quantiles := options.get("quantiles")) is not None:
            ends = np.asarray(quantiles)
            if ends.shape != (2,) or ends.dtype.kind not in "iuf" or not 0 <= ends[0] <= 0.5 <= ends[1] <= 1:
                raise ValueError("quantiles must be two shares around the median, such as (0.25, 0.75).")
            if options.get("band") not in (None, "quantiles"):
                raise ValueError("quantiles= belongs to band='quantiles'. Leave one of the two out.")
            options |= {"band": "quantiles", "quantiles": ends.astype(float).tolist()}
        _check_looks(options.get("width"), options.get("ax"), options.get("colors"))
        series = findings.select_series(agents)
        selected = select_envs(findings.envs, env)
        envs = [one for one in selected if any(one.label in s.outcomes for s in series)]
        return cls(findings, envs, series, agents is not None, **options)

    @property
    def leaders(self) -> list[Outcome]:
        """Return the best outcome on each env, which says what that env measures."""
        return [self.findings.ranked(env)[0] for env in self.envs]

    @property
    def band_of_curves(self) -> str:
        """Return the band that was asked for, or else the experiment's own choice."""
        return self.band or self.findings.manifest.band

    @property
    def tried(self) -> list[Outcome]:
        """Return the agents' outcomes at each of their settings, on the tuning seeds if there were any."""
        agents = {series.agent for series in self.series}
        return [one for one in self.findings.tuned or self.findings.reported if one.agent in agents]

    @property
    def lines(self) -> list[Series]:
        """Return every series or, where those would hide each other, each agent's best."""
        if self.are_chosen or len(self.series) <= _MOST_CURVES:
            return self.series
        best = {series.agent: series.name for series in reversed(self.best_first)}
        return [series for series in self.series if best[series.agent] == series.name]

    @property
    def best_first(self) -> list[Series]:
        """Sort the series by the sum of their ranks on the envs. A missing result counts as last."""
        places = [one for env in self.envs for one in enumerate(self.findings.ranked(env))]
        ranks = {(outcome.env, outcome.label): rank for rank, outcome in places}

        def total(series: Series) -> int:
            outcomes = [(env.label, series.outcomes.get(env.label)) for env in self.envs]
            return sum(ranks[env, outcome.label] if outcome else len(ranks) for env, outcome in outcomes)

        return sorted(self.series, key=total)

    def log_scales(self, are_wide: list[bool]) -> list[bool]:
        """Choose each panel's scale. Those of one grid are compared, so all are log or none is."""
        if self.log is not None:
            return [self.log] * len(self.envs)
        narrow = {stem(env) for env, is_wide in zip(self.envs, are_wide, strict=True) if not is_wide}
        return [stem(env) not in narrow for env in self.envs]

    def spread(
        self, values: Floats, band: str | None, log_variance: float | Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return the mean or the median over seeds, and the ends of its band."""
        if band == "quantiles":
            low, median, high = np.quantile(values, np.insert(self.quantiles or QUANTILES, 1, 0.5), axis=0)
            return median, low, high
        mean, low, high = mean_interval(values, log_variance=log_variance)
        if band == "deviation" and len(values) > 1:
            half = np.std(values, axis=0, ddof=1)
            return mean, mean - half, mean + half
        if band == "standard_error" and len(values) > 1:
            half = np.sqrt(np.var(values, axis=0, ddof=1) / len(values) + log_variance)
            return mean, mean - half, mean + half
        return mean, low, high

    def low_on_a_log(self, centre: Floats, low: Floats) -> Floats:
        """Return the lower end of a band for a log axis, which one that nears 0 would flood."""
        return np.where((low > 0) & (self.band_of_curves == "quantiles"), low, np.maximum(low, centre / 5))


def _check_looks(width: object, ax: object, colors: object) -> None:
    if width is not None and not (isinstance(width, int | float | np.number) and 2 <= float(width) <= 100):
        raise ValueError(f"width must be a number of inches from 2 to 100, such as 3.25; got {brief(width)}.")
    if width is not None and ax is not None:
        raise ValueError("Give either width= or ax=, whose figure has its own size.")
    if not isinstance(colors, Mapping | None):
        raise ValueError(f"colors must be a dict such as {{'Ours': 'crimson'}}, got {brief(colors)}.")
    for name, colour in (colors or {}).items():
        if not is_color_like(colour):
            raise ValueError(
                f"colors= gives {brief(name)} {brief(colour)}, which is no colour of Matplotlib's."
            )


def with_centre(label: str, band: str | None) -> str:
    """Return an axis's label, which says so if the lines are medians."""
    return f"{label} (median)" if band == "quantiles" else label
