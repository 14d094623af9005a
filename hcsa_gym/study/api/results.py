"""Users meet a study's results through this module."""

import html
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from agents.common import Floats, Ints, unknown
from hcsa_gym.study.report.markup import as_html, as_latex, as_markdown, as_plain
from hcsa_gym.study.report.rankings import at_a_glance, overview
from hcsa_gym.study.report.tables import Table
from hcsa_gym.study.results.findings import REGRET, SIMPLE_REGRET, AgentSelection, Findings, remeasured
from hcsa_gym.study.results.grid import EnvSelection, select_envs, varying_keys
from hcsa_gym.study.results.series import count_wins
from hcsa_gym.study.results.store import Store
from hcsa_gym.study.results.summary import COLUMNS
from hcsa_gym.study.results.sweeps import exponent_rows, is_positive, round_exponent_rows
from hcsa_gym.trace import METRICS, Trace, measures

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class Results:
    """The results of ``compare``. Print it for the ranking. Traces are read when they are asked for.

    A configuration is one agent with one value for each setting. docs/reference/results.md explains the
    measures and the columns.

    Attributes:
        seeds: The seeds that are reported.
        tuning_seeds: The seeds on which settings were chosen.
        failures: The agents that failed, with their errors.
    """

    def __init__(self, findings: Findings) -> None:
        self._findings = findings
        self.seeds, self.tuning_seeds = findings.seeds, findings.tuning_seeds
        self.failures = findings.failures

    @property
    def path(self) -> Path:
        """The results folder."""
        return self._findings.folder

    def summary(
        self, *, measure: str = REGRET, relative_to: str | None = None, last: int | None = None
    ) -> "DataFrame":
        """Rank the configurations on each env.

        Args:
            measure: ``"regret"``; ``"simple_regret"``, the mean regret a round over the last rounds;
                ``"prediction_error"``; or the name of one of the ``measures``, or of something that the
                agents logged, such as ``"loss"``.
            relative_to: An agent's name. Figures are then in per cent of that agent's mean on the same env.
            last: The rounds of ``"simple_regret"``. By default 500, or half of a shorter run.

        Returns:
            A row for each configuration and env, best first, with its mean, interval and verdict.
        """
        findings = remeasured(self._findings, measure, relative_to, last)
        return _frame(findings.summary_rows, findings.summary_columns)

    def wins(
        self,
        *,
        env: EnvSelection = None,
        agents: AgentSelection = None,
        measure: str = REGRET,
        last: int | None = None,
    ) -> "DataFrame":
        """Count the envs on which one agent is clearly better than another.

        Args:
            env: Which envs to count: a label, a list of labels or a dict of settings. By default all.
            agents: Which agents to show, by their names or labels. By default all.
            measure: As in ``summary``.
            last: As in ``summary``.

        Returns:
            Agents by agents. An agent's wins are in its row, and its losses in its column.
        """
        import pandas as pd  # slow to import

        findings = remeasured(self._findings, measure, None, last)
        if not findings.is_ranked:
            raise ValueError(
                f"Neither less nor more of {measure!r} is known to be better, so no agent wins. Use table()."
            )
        series = findings.select_series(agents)
        names = pd.Index([line.name for line in series])
        counts = count_wins(select_envs(findings.envs, env), series)
        return pd.DataFrame(counts, names.rename("winner"), names.rename("loser"))

    def best(self, env: EnvSelection = None) -> str:
        """Name the leading agent.

        Args:
            env: If there are several envs, the label or the settings of one.

        Returns:
            The agent with its settings, as ``compare``, ``evaluate`` and ``Policy.fit`` take it.
        """
        return self._findings.leader(env)

    def per_seed(self) -> "DataFrame":
        """Give each seed's figures at the horizon.

        Returns:
            A row for each run, with the columns ``env``, each env setting that varies, ``agent``, ``params``,
            ``seed``, ``regret`` and ``reward``.
        """
        seeds = np.array(self.seeds)
        parts = [{"seed": seeds, "regret": o.regrets, "reward": o.rewards} for o in self._findings.reported]
        return _joined(self._findings, parts, COLUMNS["per_seed"])

    def curves(self) -> "DataFrame":
        """Give each seed's figures at each checkpoint.

        Returns:
            A row for each run and ``round``, named as in ``per_seed``, with a ``Trace``'s measures, the
            ``measures`` that were asked for, and what the agents logged.
        """
        findings = self._findings
        parts = []
        for trace in map(findings.trace, findings.reported):
            rounds, seeds = np.meshgrid(trace.rounds, findings.seeds)
            absent = np.full(rounds.shape, np.nan)
            part = dict.fromkeys(METRICS, absent) | measures(trace) | {"seed": seeds, "round": rounds}
            part |= {key: trace.scalars.get(name, absent) for key, name in findings.scalar_columns.items()}
            parts.append(part)
        return _joined(findings, parts, [*COLUMNS["curves"], *findings.scalar_columns])

    def exponents(
        self, x: str | None = None, *, env: EnvSelection = None, first_round: int | None = None
    ) -> "DataFrame":
        """Fit the slope of log regret on the log of an env setting, or of the round.

        Args:
            x: That setting, by default the only one that varies; or ``"round"``, which needs only one env.
            env: Which envs to use: a label, a list of labels or a dict of settings. By default all.
            first_round: With ``"round"``, where the fit starts. By default at a tenth of the horizon.

        Returns:
            Each agent's ``exponent``, with its 95% interval from ``ci_low`` to ``ci_high``.
        """
        envs = select_envs(self._findings.envs, env)
        is_a_setting = "round" in varying_keys(envs) and is_positive(envs, "round")
        if x == "round" and not is_a_setting:
            return _frame(round_exponent_rows(self._findings, envs, first_round))
        if first_round is not None:
            raise ValueError('first_round= belongs to exponents("round"). Leave it out.')
        return _frame(exponent_rows(envs, self._findings.series, x))

    def comparisons(self) -> "DataFrame":
        """Compare every two configurations on their common seeds.

        Returns:
            A row for each pair and env, with the paired difference, its interval and its p-value.
        """
        return _frame(self._findings.comparison_rows, COLUMNS["comparisons"])

    def tuning(self) -> "DataFrame":
        """Show what ``tune=True`` tried.

        Returns:
            A row for each configuration and env, with its mean on the tuning seeds and whether it was chosen.
        """
        return _frame(self._findings.tuning_rows, COLUMNS["tuning"])

    def timing(self) -> "DataFrame":
        """Show how long the agents took, as measured during the run.

        Returns:
            A row for each configuration and env, with the microseconds of one seed's ``act`` and ``update``,
            and the ``batch``: how many rounds shared a call. ``compare(batched=False)`` times all alike.
        """
        return _frame(self._findings.timing_rows, COLUMNS["timing"])

    def leaderboard(self) -> "DataFrame":
        """Give the scores of a folder that ``hcsa-gym suite`` wrote.

        Returns:
            A row for each agent on all problems, and on those of each tag.
        """
        if self._findings.leaderboard is None:
            raise ValueError(f"{self.path} has no leaderboard. `hcsa-gym suite` makes one.")
        return _frame(self._findings.with_suite_name(self._findings.leaderboard.rows()))

    def trace(self, agent: str, env: EnvSelection = None) -> Trace:
        """Read one configuration's measurements.

        Args:
            agent: An agent's name, or a label such as ``"lin_ts:scale=0.1"``.
            env: If there are several envs, the label or the settings of one.

        Returns:
            Its arrays, with a row for each seed.
        """
        return self._findings.trace(self._findings.find(agent, env))

    def plot(
        self,
        kind: str = "regret",
        *,
        ax: Any = None,
        env: EnvSelection = None,
        agents: AgentSelection = None,
        x: str | None = None,
        baseline: str | None = None,
        log: bool | None = None,
        band: str | None = None,
        maths: bool | None = None,
        legend: bool = True,
        quantiles: tuple[float, float] | None = None,
        measure: str = REGRET,
        relative_to: str | None = None,
        last: int | None = None,
        width: float | None = None,
        highlight: AgentSelection = None,
        colors: Mapping[str, Any] | None = None,
    ) -> "Figure":
        """Draw one of the report's figures in your own Matplotlib style.

        Args:
            kind: regret, reward, prediction_error, optimal_share, difference, sweep, spread, sensitivity,
                time or, for a suite, heat_map. A measure's name draws that over the rounds.
            ax: Your own Axes to draw in, or an array with one for each panel.
            env: Which envs to show: a label, a list of labels or a dict of settings. By default all.
            agents: Which agents to show, by their names or labels. By default all.
            x: For a sweep, a setting of the envs or of the agents; by default the only one that varies.
            baseline: For a difference, the agent to subtract; by default the best.
            log: Whether the scale is logarithmic; by default, in panels whose figures span decades.
            band: ``"interval"`` for the 95% interval of the mean, ``"standard_error"`` for one standard error
                of it, ``"deviation"`` for one standard deviation over seeds, or ``"quantiles"`` for the
                median between two quantiles.
            maths: Draw what labels hold between dollar signs as maths.
            legend: False leaves it out. Each line keeps its label, for a legend of your own.
            quantiles: The two of that band; by default 0.1 and 0.9.
            measure: As in ``summary``.
            relative_to: As in ``summary``.
            last: As in ``summary``.
            width: The figure's width in inches, for print. Its text is then at least 7 points, and the panels
                wrap into rows.
            highlight: An agent, or a list of them, to draw thicker and on top.
            colors: A Matplotlib colour for each of some agents, by name.

        Returns:
            The Matplotlib figure. Write it to a file with its ``savefig``.
        """
        from hcsa_gym.study.report.figures import KINDS, Request, draw  # Matplotlib is slow to import

        measured = (SIMPLE_REGRET, *self._findings.scalar_columns, *self._findings.manifest.measures)
        if kind not in list(KINDS) and kind in measured:
            kind, measure = "regret", kind
        findings = remeasured(self._findings, measure, relative_to, last)
        options: dict[str, object] = {
            "ax": ax,
            "x": x,
            "baseline": baseline,
            "log": log,
            "band": band,
            "maths": maths,
        }
        options |= {"quantiles": quantiles, "measure": None if findings is self._findings else measure}
        options |= {"width": width, "highlight": highlight, "colors": colors}
        return draw(kind, Request.of(findings, env, agents, legend=legend, **options))

    def table(
        self,
        kind: str = "markdown",
        *,
        env: EnvSelection = None,
        agents: AgentSelection = None,
        transpose: bool | None = None,
        maths: bool | None = None,
        measure: str = REGRET,
        relative_to: str | None = None,
        last: int | None = None,
        label: str | None = None,
        wide: bool = False,
    ) -> str:
        """Write the final figures as a table of agents by envs.

        Args:
            kind: ``"markdown"`` or ``"latex"``.
            env: Which envs to show: a label, a list of labels or a dict of settings. By default all.
            agents: Which agents to show, by their names or labels. By default all.
            transpose: Give each env a row. By default that happens where they are too many for columns.
            maths: Keep what labels hold between dollar signs as maths.
            measure: As in ``summary``.
            relative_to: As in ``summary``.
            last: As in ``summary``.
            label: In LaTeX, the name by which the paper refers to it, such as ``"tab:regret"``.
            wide: In LaTeX, let it span both columns of a page that has two.

        Returns:
            The table's text. A cell is the mean ± half its 95% interval. The best mean on an env is bold, and
            a dagger marks those that are not clearly worse and never stalled.
        """
        if kind not in ["markdown", "latex"]:
            raise ValueError(unknown("kind of table", kind, ["markdown", "latex"]))
        if kind != "latex" and (label is not None or wide):
            raise ValueError('label= and wide= are for a table of the kind "latex".')
        findings = remeasured(self._findings, measure, relative_to, last)
        table = overview(findings, select_envs(findings.envs, env), findings.select_series(agents), transpose)
        maths = findings.maths if maths is None else maths
        return as_latex([table], maths, label, wide) if kind == "latex" else as_markdown([table], maths)

    def _at_a_glance(self) -> tuple[list[Table], list[str]]:
        tables, notes = at_a_glance(self._findings)
        return tables, [note for note in notes if note not in self._findings.told]

    def __repr__(self) -> str:
        tables, notes = self._at_a_glance()
        return "\n\n".join([*map(as_plain, tables), "\n".join(notes)]).strip()

    def _repr_html_(self) -> str:
        tables, notes = self._at_a_glance()
        parts = [*map(as_html, tables), *(f"<p>{html.escape(note)}</p>" for note in notes)]
        return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def load_results(path: str | PathLike[str]) -> Results:
    """Open the results folder of ``compare``, or of a command such as ``hcsa-gym suite``.

    Args:
        path: The folder.

    Returns:
        Its results, as ``compare`` returned them.
    """
    return Results(Findings(Store(Path(path))))


def _frame(rows: Sequence[Mapping[str, object]], columns: Sequence[str] = ()) -> "DataFrame":
    import pandas as pd  # slow to import

    return pd.DataFrame(rows) if rows else pd.DataFrame(columns=columns)


def _joined(
    findings: Findings, parts: Sequence[Mapping[str, Floats | Ints]], columns: list[str]
) -> "DataFrame":
    """Stack each reported outcome's part, with its names in front."""
    import pandas as pd  # slow to import

    settings = findings.setting_columns
    names = [{"env": one.env, **settings[one.env], **one.names()} for one in findings.reported]
    if not parts:
        return _frame([], ["env", *settings[findings.envs[0].label], "agent", "params", *columns])
    rows = np.repeat(np.arange(len(parts)), [part["seed"].size for part in parts])
    figures = {name: np.concatenate([part[name].ravel() for part in parts]) for name in columns}
    frame = _frame(names).take(rows).reset_index(drop=True)
    return pd.concat([frame, pd.DataFrame(figures)], axis=1)
