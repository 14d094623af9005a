"""A finished experiment, read from its folder."""

import functools
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from agents._settings import unknown
from hcsa_gym.experiment.store import Store
from hcsa_gym.experiment.suite import Leaderboard
from hcsa_gym.experiment.summary import Outcome, comparison_rows, summary_rows, timing_rows, tuning_rows
from hcsa_gym.experiment.syntax import parse_agent, settings_text
from hcsa_gym.trace import Floats, Trace

if TYPE_CHECKING:
    from pandas import DataFrame


class EnvEntry(NamedTuple):
    label: str
    id: str
    settings: dict[str, Any]
    all_settings: dict[str, Any]
    horizon: int
    tags: list[str]


class Results:
    """The results of ``compare``. Traces are read from the folder when they are asked for."""

    _scratch: Any = None  # keeps a temporary folder alive

    def __init__(self, store: Store) -> None:
        self._store = store
        manifest = self._manifest = store.read_manifest()
        if not manifest.get("complete"):
            raise ValueError(
                f"The experiment in {store.folder} has not finished. Run its command again to resume."
            )
        try:
            self._envs = [EnvEntry(**env) for env in manifest["envs"]]
            self._entries = {
                stage: [Outcome(**entry) for entry in manifest[stage]] for stage in ("reported", "tuned")
            }
            self.seeds: list[int] = manifest["seeds"]
            self.tuning_seeds: list[int] = manifest["tuning_seeds"]
            self.failures: list[str] = manifest["failures"]
        except (KeyError, TypeError) as error:
            raise ValueError(
                f"experiment.json in {store.folder} is damaged ({error}). Rerun its command."
            ) from error

    @property
    def path(self) -> Path:
        return self._store.folder

    def summary(self) -> "DataFrame":
        """One row a configuration, best first on each env. docs/results.md explains the columns."""
        return _frame(self._summary)

    def comparisons(self) -> "DataFrame":
        """The paired difference of every two configurations on an env."""
        return _frame(self._comparisons)

    def tuning(self) -> "DataFrame":
        """Every setting that was tried on the tuning seeds, and which was chosen."""
        return _frame(self._tuning)

    def timing(self) -> "DataFrame":
        """Microseconds a round for one seed's act and update, as measured during the run."""
        return _frame(self._timing)

    def leaderboard(self) -> "DataFrame":
        """The suite's scores: a row for each agent on all problems, and on those of each tag."""
        if self._leaderboard is None:
            raise ValueError(f"{self.path} has no leaderboard. `hcsa-gym suite` makes one.")
        return _frame(self._leaderboard.rows())

    def trace(self, agent: str, env: str | None = None) -> Trace:
        """The traces, a row a seed, of an agent's name or a label such as ``lin_ts:scale=0.1``."""
        labels = [entry.label for entry in self._envs]
        if env is None and len(labels) > 1:
            raise ValueError(f"These results hold several envs. Give env= as one of: {', '.join(labels)}.")
        if env is not None and env not in labels:
            raise ValueError(unknown("env", env, labels))
        entries = [entry for entry in self._entries["reported"] if entry.env == (env or labels[0])]
        matches = [e for e in entries if e.label == agent] or [e for e in entries if _fits(e, agent)]
        if len(matches) != 1:
            raise ValueError(unknown("configuration", agent, [entry.label for entry in entries]))
        return self._store.read(matches[0].key, self.seeds).trace

    def _outcomes(self, env: EnvEntry) -> list[Outcome]:
        """Best first."""
        return [outcome for outcome in self._reported if outcome.env == env.label]

    @functools.cached_property
    def _reported(self) -> list[Outcome]:
        measured = [self._measured(entry, self.seeds) for entry in self._entries["reported"]]
        return sorted(measured, key=lambda outcome: outcome.losses.mean())

    @functools.cached_property
    def _leaderboard(self) -> Leaderboard | None:
        return None if self._manifest["suite_version"] is None else Leaderboard(self)

    @functools.cached_property
    def _tuned(self) -> list[Outcome]:
        return [self._measured(entry, self.tuning_seeds) for entry in self._entries["tuned"]]

    @functools.cached_property
    def _summary(self) -> list[dict[str, Any]]:
        return [
            row | {"horizon": env.horizon, "env_params": settings_text(env.settings) or "defaults"}
            for env in self._envs
            for row in summary_rows(self._outcomes(env))
        ]

    @property
    def _comparisons(self) -> list[dict[str, Any]]:
        return [row for env in self._envs for row in comparison_rows(self._outcomes(env))]

    @property
    def _tuning(self) -> list[dict[str, Any]]:
        return tuning_rows(self._tuned, self._reported)

    @property
    def _timing(self) -> list[dict[str, Any]]:
        return [row for env in self._envs for row in timing_rows(self._outcomes(env), env.horizon)]

    def _measured(self, entry: Outcome, seeds: list[int]) -> Outcome:
        runs = self._store.read(entry.key, seeds)
        trace = runs.trace
        return entry._replace(
            losses=final_losses(trace),
            rewards=trace.cumulative_reward[:, -1].copy(),
            knows_regret=trace.cumulative_regret is not None,
            seconds=float(runs.seconds.mean()),
        )


def _fits(entry: Outcome, text: str) -> bool:
    if entry.agent == text or not text.startswith(f"{entry.agent}:"):
        return entry.agent == text
    grid = parse_agent(text.removeprefix(entry.agent))[1]
    return all([entry.all_settings.get(key)] == values for key, values in grid.items())


def final_losses(trace: Trace) -> Floats:
    """What agents are ranked by, least first: regret, or where that is unknown, minus the reward."""
    return (
        -trace.cumulative_reward[:, -1]
        if trace.cumulative_regret is None
        else trace.cumulative_regret[:, -1].copy()
    )


def load_results(path: str | PathLike[str]) -> Results:
    """Open the results folder of ``compare``, ``hcsa-gym run``, ``paper`` or ``suite``."""
    return Results(Store(Path(path).expanduser()))


def _frame(rows: list[dict[str, Any]]) -> "DataFrame":
    import pandas as pd

    return pd.DataFrame(rows)
