"""A finished experiment, read from its folder: all that a report may know."""

import functools
from typing import Any

from agents.common import brief, some, unknown
from hcsa_gym.experiment.syntax import parse_agent, settings_text
from hcsa_gym.results import summary
from hcsa_gym.results.leaderboard import Leaderboard
from hcsa_gym.results.manifest import check_manifest
from hcsa_gym.results.store import RECOVERY, Store
from hcsa_gym.results.summary import EnvEntry, Outcome, Row
from hcsa_gym.trace import Trace


class Findings:
    """What was run and what came out. Traces are read when they are first needed."""

    def __init__(self, store: Store) -> None:
        self._store, self.folder = store, store.folder
        manifest = store.read_manifest()
        if not manifest.get("complete"):
            raise ValueError(
                f"The experiment in {store.folder} has not finished. Run its command again to resume."
            )
        try:
            check_manifest(manifest)
            self._read(manifest)
        except (KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"experiment.json in {store.folder} is damaged ({brief(error)}). {RECOVERY}"
            ) from error

    def _read(self, manifest: dict[str, Any]) -> None:
        self.title: str = manifest["title"]
        self.command: str = manifest["command"]
        self.file_text: str = manifest["file_text"]
        self.band: str = manifest["band"]
        self.versions: dict[str, str] = manifest["versions"]
        self.seeds: list[int] = manifest["seeds"]
        self.tuning_seeds: list[int] = manifest["tuning_seeds"]
        self.failures: list[str] = manifest["failures"]
        self.envs = [EnvEntry(**env) for env in manifest["envs"]]
        self._is_suite = manifest["suite_version"] is not None
        self._reported = [Outcome(**entry) for entry in manifest["reported"]]
        self._tuned = [Outcome(**entry) for entry in manifest["tuned"]]

    @functools.cached_property
    def reported(self) -> list[Outcome]:
        """Every configuration on every env, in the order given."""
        return [self._measured(entry, self.seeds) for entry in self._reported]

    @functools.cached_property
    def tuned(self) -> list[Outcome]:
        """Those that competed on the tuning seeds, with their figures there."""
        return [self._measured(entry, self.tuning_seeds) for entry in self._tuned]

    @functools.cached_property
    def leaderboard(self) -> Leaderboard | None:
        """None unless the experiment is a suite."""
        return Leaderboard(self.envs, self.reported, len(self.seeds)) if self._is_suite else None

    def ranked(self, env: EnvEntry) -> list[Outcome]:
        """The reported outcomes on an env, best first."""
        outcomes = [outcome for outcome in self.reported if outcome.env == env.label]
        return sorted(outcomes, key=lambda outcome: outcome.losses.mean())

    def trace(self, outcome: Outcome) -> Trace:
        """With a row for each reported seed."""
        return self._store.read(outcome.key, self.seeds).trace

    def find(self, agent: str, env: str | None) -> Outcome:
        """By an agent's name, or a label such as ``lin_ts:scale=0.1``."""
        labels = [entry.label for entry in self.envs]
        if env is None and len(labels) > 1:
            raise ValueError(f"These results hold several envs. Give env= as one of: {some(labels)}.")
        if env is not None and env not in labels:
            raise ValueError(unknown("env", env, labels))
        entries = [entry for entry in self._reported if entry.env == (env or labels[0])]
        matches = [e for e in entries if e.label == agent] or [e for e in entries if _fits(e, agent)]
        if len(matches) != 1:
            raise ValueError(unknown("configuration", agent, [entry.label for entry in entries]))
        return matches[0]

    @functools.cached_property
    def summary_rows(self) -> list[Row]:
        return [
            row | {"horizon": env.horizon, "env_params": settings_text(env.settings) or "defaults"}
            for env in self.envs
            for row in summary.summary_rows(self.ranked(env))
        ]

    @property
    def comparison_rows(self) -> list[Row]:
        return [row for env in self.envs for row in summary.comparison_rows(self.ranked(env))]

    @property
    def tuning_rows(self) -> list[Row]:
        return summary.tuning_rows(self.tuned, self.reported)

    @property
    def timing_rows(self) -> list[Row]:
        return [row for env in self.envs for row in summary.timing_rows(self.ranked(env), env.horizon)]

    def _measured(self, entry: Outcome, seeds: list[int]) -> Outcome:
        runs = self._store.read(entry.key, seeds)
        return entry._replace(
            losses=summary.final_losses(runs.trace),
            rewards=runs.trace.cumulative_reward[:, -1].copy(),
            knows_regret=runs.trace.cumulative_regret is not None,
            seconds=float(runs.seconds.mean()),
        )


def _fits(entry: Outcome, text: str) -> bool:
    if entry.agent == text or not text.startswith(f"{entry.agent}:"):
        return entry.agent == text
    grid = parse_agent(text.removeprefix(entry.agent))[1]
    return all([entry.all_settings.get(key)] == values for key, values in grid.items())
