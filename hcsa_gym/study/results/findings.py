"""A finished experiment, read from its folder: all that a report may know."""

import functools
import math
from collections.abc import Sequence

from agents.common import AGENTS, brief, some, unknown
from hcsa_gym.choices.syntax import agent_text, as_text, grouped, parse_agent, settings_text
from hcsa_gym.data.logs.sampling_error import sampling_error_of
from hcsa_gym.study.experiment.plan import REFERENCE
from hcsa_gym.study.experiment.suite import suite_name
from hcsa_gym.study.results import grid, summary
from hcsa_gym.study.results.edges import edge_notes, pooled
from hcsa_gym.study.results.leaderboard import Leaderboard
from hcsa_gym.study.results.manifest import Manifest, whole_manifest
from hcsa_gym.study.results.series import Series, series_of, shown_names
from hcsa_gym.study.results.stalls import arm_count, stalled_runs
from hcsa_gym.study.results.store import RECOVERY, Runs, Store
from hcsa_gym.study.results.summary import EnvEntry, Outcome, Row
from hcsa_gym.trace import Trace

_COLUMN_NAMES = {name for names in summary.COLUMNS.values() for name in names}

AgentSelection = str | Sequence[str] | None


class Findings:
    """What was run and what came out. Traces are read when they are first needed."""

    has_a_best = True  # whether less of the measure is known to be better

    def __init__(self, store: Store) -> None:
        self.store, self.folder = store, store.folder
        manifest = store.read_manifest()
        if not manifest.get("complete"):
            raise ValueError(
                f"The experiment in {store.folder} has not finished. Run its command again to resume."
            )
        try:
            self._read(whole_manifest(manifest))
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"experiment.json in {store.folder} is damaged ({brief(error)}). {RECOVERY}"
            ) from error

    def _read(self, manifest: Manifest) -> None:
        self.manifest = manifest
        self.commands = [*manifest["added_to"], manifest["command"]]  # that repeat it, in order
        self.maths = manifest["maths"]
        self.seeds = manifest["seeds"]
        self.tuning_seeds = manifest["tuning_seeds"]
        self.failures = manifest["failures"]
        self.algorithms = {name: agent["algorithm"] for name, agent in manifest["agents"].items()}
        self.envs = [EnvEntry(**env) for env in manifest["envs"]]
        self._arm_counts = {env.label: arm_count(env.all_settings) for env in self.envs}
        self._is_suite = manifest["suite_version"] is not None
        self.suite_name = suite_name(manifest["suite_version"], manifest["suite_caution"])
        self.listed = [Outcome(**entry) for entry in manifest["reported"]]  # as ``reported``, but unread
        self.listed_as_tuned = [Outcome(**entry) for entry in manifest["tuned"]]

    @functools.cached_property
    def reported(self) -> list[Outcome]:
        """Every configuration on every env, in the order given."""
        return [self.measured(entry, self.seeds) for entry in self.listed]

    @functools.cached_property
    def tuned(self) -> list[Outcome]:
        """Those that competed on the tuning seeds, with their figures there."""
        return [self.measured(entry, self.tuning_seeds) for entry in self.listed_as_tuned]

    @functools.cached_property
    def leaderboard(self) -> Leaderboard | None:
        """None unless the experiment is a suite."""
        seeds = len(self.seeds)
        return Leaderboard(self.envs, self.reported, seeds, self.manifest) if self._is_suite else None

    @functools.cached_property
    def series(self) -> list[Series]:
        """The lines of a figure and the rows of a table, in the order given."""
        tuned = {outcome.label for outcome in self.listed_as_tuned}
        if self._is_suite:  # only the references differ by env
            tuned = {outcome.label for outcome in self.listed if outcome.agent == REFERENCE}
        return series_of(self.reported, tuned, self.manifest["agents"])

    @functools.cached_property
    def shown_names(self) -> dict[str, str]:
        """What to call each configuration that was reported or tuned, by its label."""
        return shown_names(self.listed_as_tuned + self.listed, self.manifest["agents"])

    @functools.cached_property
    def env_names(self) -> dict[str, str]:
        """What to call each env, by its label."""
        return grid.env_names(self.envs)

    @functools.cached_property
    def setting_columns(self) -> dict[str, Row]:
        """For each env's label, its values of the settings that vary, under names that no table has."""
        taken = _COLUMN_NAMES - {"horizon"}
        names = {key: f"env_{key}" if key in taken else key for key in grid.varying_keys(self.envs)}
        return {
            env.label: {name: _cell(grid.value_of(env, key)) for key, name in names.items()}
            for env in self.envs
        }

    @functools.cached_property
    def scalar_columns(self) -> dict[str, str]:
        """The names of what agents logged, each by a name that no other column or measure has."""
        taken = _COLUMN_NAMES | {"simple_regret", *self.setting_columns[self.envs[0].label]}
        names = dict.fromkeys(name for outcome in self.reported for name in outcome.scalar_names)
        columns = {}
        for name in names:
            column = name
            while column in taken or (column != name and column in names):
                column = f"agent_{column}"
            columns[column] = name
        return columns

    @functools.cached_property
    def edge_notes(self) -> list[str]:
        """On tuned settings that a wider grid would probably beat."""
        if self.manifest["suite_version"] == 1:
            return []  # its grids are part of its definition
        return edge_notes(pooled(self.tuned) if self._is_suite else self.tuned, self.manifest["agents"])

    def ranked(self, env: EnvEntry) -> list[Outcome]:
        """The reported outcomes on an env, best first."""
        return self._ranked[env.label]

    @functools.cached_property
    def _ranked(self) -> dict[str, list[Outcome]]:
        best_first = sorted(self.reported, key=lambda outcome: outcome.losses.mean())
        return {env.label: [] for env in self.envs} | grouped(best_first, lambda outcome: outcome.env)

    @functools.cached_property
    def standings(self) -> dict[str, list[summary.Standing]]:
        """Return the standings on each env, best first, by the env's label."""
        return {env.label: summary.standings(self.ranked(env)) for env in self.envs}

    def select_series(self, wanted: AgentSelection) -> list[Series]:
        """By a name or a label, or a list of them. None selects all."""
        if wanted is None:
            return self.series
        if wanted in ([], ()):
            raise ValueError("agents= is empty. Name at least one, or leave it out for all.")
        chosen: dict[str, Series] = {}
        for name in wanted if isinstance(wanted, list | tuple) else [wanted]:
            found = [series for series in self.series if series.name == name]
            found = found or [s for s in self.series if any(_fits(o, str(name)) for o in s.outcomes.values())]
            if not found:
                raise ValueError(unknown("agent", name, [series.name for series in self.series]))
            chosen |= {series.name: series for series in found}
        return list(chosen.values())

    def trace(self, outcome: Outcome) -> Trace:
        """With a row for each reported seed."""
        return self.runs(outcome, self.seeds).trace

    def with_suite_name(self, rows: list[Row]) -> list[Row]:
        """In a last column, if the experiment is a suite."""
        return [row | {"suite": self.suite_name} for row in rows] if self.suite_name else rows

    def leader(self, env: grid.EnvSelection) -> str:
        """Such as ``lin_ts:scale=0.1``, whatever label it was given."""
        ranked = self.ranked(self._one_env(env))
        if not ranked:
            raise ValueError("No agent has a result on this env.")
        algorithm = self.algorithms.get(ranked[0].agent, "")
        name = algorithm if algorithm in AGENTS else ranked[0].agent
        return agent_text(name, ranked[0].settings)

    def _one_env(self, wanted: grid.EnvSelection) -> EnvEntry:
        envs = grid.select_envs(self.envs, wanted)
        if len(envs) > 1:
            raise ValueError(
                f"These results hold several envs. Give env= as one of: {some(e.label for e in envs)}."
            )
        return envs[0]

    def find(self, agent: str, env: grid.EnvSelection) -> Outcome:
        """By an agent's name, a label such as ``lin_ts:scale=0.1``, or the name that is shown."""
        label = self._one_env(env).label
        entries = [entry for entry in self.listed if entry.env == label]
        matches = [e for e in entries if e.label == agent] or [e for e in entries if _fits(e, agent)]
        matches = matches or [e for e in entries if self.shown_names[e.label] == agent]
        if len(matches) != 1:
            raise ValueError(unknown("configuration", agent, [entry.label for entry in entries]))
        return matches[0]

    @functools.cached_property
    def holds_a_log(self) -> bool:
        """Whether some reported outcome comes from a replay."""
        return any(outcome.is_replay for outcome in self.reported)

    @functools.cached_property
    def summary_rows(self) -> list[Row]:
        return [
            standing.row()
            | {"horizon": env.horizon, "env_params": settings_text(env.settings) or "defaults"}
            | {"stalled": math.nan if standing.outcome.stalled is None else standing.outcome.stalled}
            | (summary.per_round(standing.outcome) if self.holds_a_log else {})
            | self.setting_columns[env.label]
            for env in self.envs
            for standing in self.standings[env.label]
        ]

    @property
    def summary_columns(self) -> list[str]:
        return list(dict.fromkeys([*summary.COLUMNS["summary"], *self.setting_columns[self.envs[0].label]]))

    @property
    def comparison_rows(self) -> list[Row]:
        return [row for env in self.envs for row in summary.comparison_rows(self.ranked(env))]

    @property
    def tuning_rows(self) -> list[Row]:
        return summary.tuning_rows(self.tuned, self.reported)

    @property
    def timing_rows(self) -> list[Row]:
        return [outcome.names() | {"microseconds_a_round": time} for outcome, time in self.timings()]

    def timings(self) -> list[tuple[Outcome, float]]:
        """Return each reported outcome with the microseconds a round that one seed's act and update took."""
        return [(one, one.microseconds_a_round(env.horizon)) for env in self.envs for one in self.ranked(env)]

    def runs(self, entry: Outcome, seeds: list[int]) -> Runs:
        """Every figure comes from these."""
        return self.store.read(entry.key, seeds)

    def measured(self, entry: Outcome, seeds: list[int]) -> Outcome:
        """With each seed's figures at the horizon."""
        runs = self.runs(entry, seeds)
        stalled = stalled_runs(runs.trace, self._arm_counts[entry.env])
        return entry._replace(
            losses=summary.final_losses(runs.trace),
            rewards=runs.trace.cumulative_reward[:, -1].copy(),
            knows_regret=runs.trace.cumulative_regret is not None,
            seconds=float(runs.seconds.mean()),
            is_replay=runs.trace.counted is not None,
            sampling_error=sampling_error_of(runs.trace),
            unit=1.0 if runs.trace.counted is None else 1 / int(runs.trace.rounds[-1]),
            scalar_names=tuple(runs.trace.scalars),
            stalled=None if stalled is None else int(stalled.sum()),
        )


def _cell(value: object) -> object:
    return as_text(value) if isinstance(value, list | dict) else value


def _fits(entry: Outcome, text: str) -> bool:
    if entry.agent == text or not text.startswith(f"{entry.agent}:"):
        return entry.agent == text
    wanted = parse_agent(text.removeprefix(entry.agent))[1]
    return all([entry.all_settings.get(key)] == values for key, values in wanted.items())
