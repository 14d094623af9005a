"""A finished experiment is read from its folder as findings, which are all that a report may know."""

import functools
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from agents.common import AGENTS, Floats, Ints, brief, clipped, counted, some, unknown, whole_number
from hcsa_gym.choices.syntax import agent_text, as_text, grouped, parse_agent, settings_text
from hcsa_gym.loop.measures import is_column_of
from hcsa_gym.loop.sampling_error import sampling_error_of
from hcsa_gym.study.experiment.plan import REFERENCE
from hcsa_gym.study.experiment.suite import suite_name
from hcsa_gym.study.results import grid, summary
from hcsa_gym.study.results.edges import edge_notes, pooled
from hcsa_gym.study.results.leaderboard import Leaderboard
from hcsa_gym.study.results.manifest import parse_manifest
from hcsa_gym.study.results.series import Series, series_of, shown_names
from hcsa_gym.study.results.statistics import arm_count, stalled_runs
from hcsa_gym.study.results.store import RECOVERY, Runs, Store
from hcsa_gym.study.results.summary import EnvEntry, Outcome, Row
from hcsa_gym.trace import Trace, scalar_column

_COLUMN_NAMES = {name for names in summary.COLUMNS.values() for name in names}

AgentSelection = str | Sequence[str] | None
REGRET, SIMPLE_REGRET, PREDICTION_ERROR = "regret", "simple_regret", "prediction_error"
_LAST_ROUNDS = 500  # as in Riquelme, Tucker and Snoek (2018)

_UNRANKED: Row = {"verdict": ""} | dict.fromkeys(("worst_tenth", "rank", "behind_best", "p_value"), math.nan)


class Findings:
    """Findings say what was run and what came out. Traces are read when they are first needed."""

    has_a_best = True  # whether less of the measure is known to be better
    is_ranked = True  # a logged number is ranked as a loss would be, but not a measure with no direction
    is_a_share = False  # then a log scale does not suit it
    told: Sequence[str] = ()  # the notes that the user has had as warnings

    def __init__(self, store: Store) -> None:
        self.store, self.folder = store, store.folder
        stored = store.read_manifest()
        if not stored.get("complete"):
            raise ValueError(
                f"The experiment in {store.folder} has not finished. Run its command again to resume."
            )
        try:
            self.manifest = manifest = parse_manifest(stored)
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"experiment.json in {store.folder} is damaged ({brief(error)}). {RECOVERY}"
            ) from error
        self.commands = [*manifest.added_to, manifest.command]  # that repeat it, in order
        self.maths = manifest.maths
        self.seeds = manifest.seeds
        self.tuning_seeds = manifest.tuning_seeds
        self.failures = manifest.failures
        self.envs = manifest.envs
        self._arm_counts = {env.label: arm_count(env.all_settings) for env in self.envs}
        self._is_suite = manifest.suite_version is not None
        self.suite_name = suite_name(manifest.suite_version, manifest.suite_caution)
        self.listed = manifest.reported  # as ``reported``, but unread
        self.listed_as_tuned = manifest.tuned

    @functools.cached_property
    def reported(self) -> list[Outcome]:
        """Return every configuration on every env, in the order given."""
        return [self.measured(entry, self.seeds) for entry in self.listed]

    @functools.cached_property
    def tuned(self) -> list[Outcome]:
        """Return the outcomes that competed on the tuning seeds, with their figures there."""
        return [self.measured(entry, self.tuning_seeds) for entry in self.listed_as_tuned]

    @functools.cached_property
    def leaderboard(self) -> Leaderboard | None:
        """Return the leaderboard, or None unless the experiment is a suite."""
        seeds = len(self.seeds)
        return Leaderboard(self.envs, self.reported, seeds, self.manifest) if self._is_suite else None

    @functools.cached_property
    def series(self) -> list[Series]:
        """Return the lines of a figure and the rows of a table, in the order given."""
        tuned = {outcome.label for outcome in self.listed_as_tuned}
        if self._is_suite:  # only the references differ by env
            tuned = {outcome.label for outcome in self.listed if outcome.agent == REFERENCE}
        return series_of(self.reported, tuned, self.manifest.agents)

    @functools.cached_property
    def shown_names(self) -> dict[str, str]:
        """Return what to call each configuration that was reported or tuned, by its label."""
        return shown_names(self.listed_as_tuned + self.listed, self.manifest.agents)

    @functools.cached_property
    def env_names(self) -> dict[str, str]:
        """Return what to call each env, by its label."""
        return grid.env_names(self.envs)

    @functools.cached_property
    def setting_columns(self) -> dict[str, Row]:
        """Return each env's values of the settings that vary, under names that no table has."""
        taken = _COLUMN_NAMES - {"horizon"}
        names = {key: f"env_{key}" if key in taken else key for key in grid.varying_keys(self.envs)}
        return {env.label: {name: _cell(env, key) for key, name in names.items()} for env in self.envs}

    @functools.cached_property
    def scalar_columns(self) -> dict[str, str]:
        """Return the names of the measures and of what agents logged, each by a name that is not taken."""
        taken = _COLUMN_NAMES | {"simple_regret", *self.setting_columns[self.envs[0].label]}
        logged = dict.fromkeys(name for outcome in self.reported for name in outcome.scalar_names)
        in_parts = {self.measure_of(name) for name in logged} - logged.keys()
        names = dict.fromkeys(name for name in self.manifest.measures if name not in in_parts) | logged
        return {scalar_column(name, taken, names): name for name in names}

    def measure_of(self, scalar: str) -> str | None:
        """Return the name of the measure that a scalar is, or is a part of. None means that it was logged."""
        return next((name for name in self.manifest.measures if is_column_of(scalar, name)), None)

    @property
    def measure_columns(self) -> list[str]:
        """Return the columns of the measures that were asked for, and that some agent could give."""
        given = {name for outcome in self.reported for name in outcome.scalar_names}
        given &= self.manifest.measures.keys()
        return [column for column, name in self.scalar_columns.items() if name in given]

    @functools.cached_property
    def edge_notes(self) -> list[str]:
        """Return the notes on tuned settings that a wider grid would probably beat."""
        if self.manifest.suite_version == 1:
            return []  # its grids are part of its definition
        contest = pooled(self.tuned, self.envs, self.manifest.suite_version) if self._is_suite else self.tuned
        return edge_notes(contest, self.manifest.agents, self.env_names)

    @functools.cached_property
    def _ranked(self) -> dict[str, list[Outcome]]:
        return grouped(sorted(self.reported, key=lambda one: one.losses.mean()), lambda one: one.env)

    def ranked(self, env: EnvEntry) -> list[Outcome]:
        """Return the reported outcomes on an env, best first."""
        return self._ranked.get(env.label, [])

    @functools.cached_property
    def standings(self) -> dict[str, list[summary.Standing]]:
        """Return the standings on each env, best first, by the env's label."""
        return {env.label: summary.standings(self.ranked(env)) for env in self.envs}

    def select_series(self, wanted: AgentSelection) -> list[Series]:
        """Select series by a name or a label, or a list of them. None selects all."""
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
        """Read an outcome's trace, with a row for each reported seed."""
        return self.runs(outcome, self.seeds).trace

    def with_suite_name(self, rows: list[Row]) -> list[Row]:
        """Add the suite's name to the rows as a last column, if the experiment is a suite."""
        return [row | {"suite": self.suite_name} for row in rows] if self.suite_name else rows

    def leader(self, env: grid.EnvSelection) -> str:
        """Name the best agent on an env as in ``lin_ts:scale=0.1``, whatever label it was given."""
        ranked = self.ranked(self._one_env(env))
        if not ranked:
            raise ValueError("No agent has a result on this env.")
        about = self.manifest.agents.get(ranked[0].agent)
        name = about.algorithm if about and about.algorithm in AGENTS else ranked[0].agent
        return agent_text(name, ranked[0].settings)

    def _one_env(self, wanted: grid.EnvSelection) -> EnvEntry:
        envs = grid.select_envs(self.envs, wanted)
        if len(envs) > 1:
            raise ValueError(
                f"These results hold several envs. Give env= as one of: {some(e.label for e in envs)}."
            )
        return envs[0]

    def find(self, agent: str, env: grid.EnvSelection) -> Outcome:
        """Find an outcome by its agent, a label such as ``lin_ts:scale=0.1``, or its shown name."""
        label = self._one_env(env).label
        entries = [entry for entry in self.listed if entry.env == label]
        matches = [e for e in entries if e.label == agent] or [e for e in entries if _fits(e, agent)]
        matches = matches or [e for e in entries if self.shown_names[e.label] == agent]
        if len(matches) != 1:
            raise ValueError(unknown("configuration", agent, [entry.label for entry in entries]))
        return matches[0]

    @functools.cached_property
    def holds_a_log(self) -> bool:
        """Return whether some reported outcome comes from a replay."""
        return any(outcome.is_replay for outcome in self.reported)

    @functools.cached_property
    def summary_rows(self) -> list[Row]:
        return [
            standing.row()
            | ({} if self.is_ranked else _UNRANKED)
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
        chosen = {(outcome.env, outcome.label) for outcome in self.reported}
        return [
            outcome.names()
            | {"seeds": len(outcome.losses), "ranked_by": outcome.measure}
            | dict(zip(("mean", "ci_low", "ci_high"), outcome.interval(), strict=True))
            | {"chosen": (outcome.env, outcome.label) in chosen}
            for outcome in self.tuned
        ]

    @property
    def timing_rows(self) -> list[Row]:
        return [
            one.names() | {"microseconds_a_round": time, "batch": one.batch} for one, time in self.timings()
        ]

    def timings(self) -> list[tuple[Outcome, float]]:
        """Return each reported outcome with the microseconds a round that one seed's act and update took."""
        return [(one, one.microseconds_a_round(env.horizon)) for env in self.envs for one in self.ranked(env)]

    def runs(self, entry: Outcome, seeds: list[int]) -> Runs:
        """Read an outcome's runs, from which every figure comes."""
        return self.store.read(entry.key, seeds)

    def measured(self, entry: Outcome, seeds: list[int]) -> Outcome:
        """Return the outcome with each seed's figures at the horizon."""
        runs = self.runs(entry, seeds)
        stalled = stalled_runs(runs.trace, self._arm_counts[entry.env])
        scalars = runs.trace.scalars
        blank = [name for name in self.manifest.measures if np.isnan(scalars.get(name, np.nan)).all()]
        return entry._replace(
            losses=summary.final_losses(runs.trace),
            rewards=runs.trace.cumulative_reward[:, -1].copy(),
            knows_regret=runs.trace.cumulative_regret is not None,
            seconds=float(runs.seconds.mean()),
            batch=float(runs.batch.mean()),
            is_replay=runs.trace.counted is not None,
            sampling_error=sampling_error_of(runs.trace),
            unit=1.0 if runs.trace.counted is None else 1 / int(runs.trace.rounds[-1]),
            scalar_names=tuple(name for name in scalars if name not in blank),
            knows_error=runs.trace.prediction_error is not None,
            stalled=None if stalled is None else int(stalled.sum()),
        )


def _cell(env: EnvEntry, key: str) -> object:
    value = grid.value_of(env, key)
    return as_text(value) if isinstance(value, list | dict) else value


def _fits(entry: Outcome, text: str) -> bool:
    if entry.agent == text or not text.startswith(f"{entry.agent}:"):
        return entry.agent == text
    wanted = parse_agent(text.removeprefix(entry.agent))[1]
    return all([entry.all_settings.get(key)] == values for key, values in wanted.items())


def remeasured(
    findings: Findings, measure: str = REGRET, relative_to: str | None = None, last: int | None = None
) -> Findings:
    """Return the findings with another measure in the regret's place. ``Results`` documents the options."""
    if last is not None and measure != SIMPLE_REGRET:
        raise ValueError(f"last= is the number of rounds of measure='{SIMPLE_REGRET}'. Give that too.")
    if measure == REGRET and relative_to is None:
        return findings
    return _Remeasured(findings, measure, relative_to, None if last is None else whole_number("last", last))


class _Remeasured(Findings):
    def __init__(self, plain: Findings, measure: str, relative_to: str | None, last: int | None) -> None:
        super().__init__(plain.store)
        known = [REGRET, SIMPLE_REGRET, PREDICTION_ERROR, *plain.scalar_columns]
        if measure not in known and (parts := [name for name in known if is_column_of(name, str(measure))]):
            raise ValueError(f"The measure {measure} has parts. Name one of them: {some(parts)}.")
        if measure not in known:
            raise ValueError(unknown("measure", measure, known))
        self._plain, self._measure, self._last = plain, measure, last
        self._scalar = plain.scalar_columns.get(measure)
        built_in = self.manifest.measures.get(self.measure_of(self._scalar or "") or "")
        self.is_a_share = built_in in ("coverage", "arm_shares")
        self.has_a_best = self._scalar is None or built_in == "estimation_error"
        self.is_ranked = self.has_a_best or built_in is None
        if measure not in (REGRET, SIMPLE_REGRET):
            self.listed = list(filter(self._has_the_measure, plain.reported))
            self.listed_as_tuned = list(filter(self._has_the_measure, plain.tuned))
            if not self.listed:
                raise ValueError(f"No agent in these results could give {clipped(measure)}.")
        elif lacking := [outcome.env for outcome in plain.reported if not outcome.knows_regret]:
            raise ValueError(f"{clipped(lacking[0])} reports no regret, so it has no such measure.")
        self._baseline = None if relative_to is None else self._baseline_named(relative_to)
        self._baselines_curves: dict[str, tuple[Ints, Floats]] = {}

    def runs(self, entry: Outcome, seeds: list[int]) -> Runs:
        runs = super().runs(entry, seeds)
        values = self._values(runs)
        if self._baseline is not None:
            means = np.interp(runs.trace.rounds, *self._baselines_curve(entry.env))
            values = 100 * values / np.where(means == 0, np.nan, means)
        return runs._replace(trace=replace(runs.trace, cumulative_regret=values, counted=None))

    def measured(self, entry: Outcome, seeds: list[int]) -> Outcome:
        name = self._measure
        if name == SIMPLE_REGRET:
            rounds = super().runs(entry, seeds).trace.rounds
            name = f"simple regret of the last {counted(int(self._windows(rounds)[1][-1]), 'round')}"
        if name == PREDICTION_ERROR:
            name = "prediction error"
        if self._baseline is not None:
            name += f", in % of {self._baseline.name}'s"
        stalled = self._plain.measured(entry, seeds).stalled  # by the regret, whatever is shown
        outcome = super().measured(entry, seeds)
        is_simple = self._measure == SIMPLE_REGRET
        return outcome._replace(remeasured_as=name, is_of_last_rounds=is_simple, stalled=stalled)

    def _has_the_measure(self, outcome: Outcome) -> bool:
        if self._measure == PREDICTION_ERROR:
            return outcome.knows_error
        return self._scalar in (None, *outcome.scalar_names)

    def _values(self, runs: Runs) -> Floats:
        trace = runs.trace
        if self._scalar is not None:
            return trace.scalars[self._scalar]
        if self._measure == PREDICTION_ERROR:
            assert trace.prediction_error is not None
            return trace.prediction_error
        assert trace.cumulative_regret is not None
        if self._measure == REGRET:
            return trace.cumulative_regret
        starts, lengths = self._windows(trace.rounds)
        from_zero = np.pad(trace.cumulative_regret, [(0, 0), (1, 0)])
        return (trace.cumulative_regret - from_zero[:, starts]) / lengths

    def _windows(self, rounds: Ints) -> tuple[Ints, Ints]:
        """Return for each checkpoint the latest one far enough before it, and the rounds between them."""
        wanted = self._last or min(_LAST_ROUNDS, max(rounds[-1] // 2, 1))
        from_zero = np.append(0, rounds)
        starts = np.searchsorted(from_zero, np.maximum(rounds - min(wanted, rounds[-1]), 0), side="right") - 1
        return starts, rounds - from_zero[starts]

    def _baseline_named(self, name: str) -> Series:
        try:
            found = self._plain.select_series([name])
        except ValueError as error:
            found = [series for series in self._plain.series if series.algorithm == name]
            if not found:
                raise ValueError(
                    f"relative_to: {error} To use another, run it first, with add=True."
                ) from None
        if len(found) > 1:
            raise ValueError(f"Give relative_to= as one of: {some(series.name for series in found)}.")
        return found[0]

    def _baselines_curve(self, env: str) -> tuple[Ints, Floats]:
        """Return the baseline's checkpoints on an env, and its mean there over the reported seeds."""
        assert self._baseline is not None
        if env not in self._baselines_curves:
            outcome = self._baseline.outcomes.get(env)
            runs = None
            if outcome is not None and self._has_the_measure(outcome):
                runs = super().runs(outcome, self.seeds)
            if runs is None or not (means := self._values(runs).mean(axis=0))[-1]:
                raise ValueError(
                    f"On {clipped(env)}, the {self._measure} of {brief(self._baseline.name)} is 0 or "
                    "unknown, so nothing can be a share of it. Choose another relative_to=."
                )
            self._baselines_curves[env] = runs.trace.rounds, means
        return self._baselines_curves[env]
