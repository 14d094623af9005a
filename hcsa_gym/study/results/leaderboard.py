"""A leaderboard holds a suite's scores, with their intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from agents.common import Floats
from hcsa_gym.intervals import ERROR_RATE, mean_interval
from hcsa_gym.study.experiment.plan import REFERENCE
from hcsa_gym.study.experiment.suite import (
    LINEAR,
    MINIMAX,
    REFERENCES,
    classes,
    classmates,
    geometric_mean,
    ratio,
    row_name,
    worst,
)
from hcsa_gym.study.results.manifest import Manifest
from hcsa_gym.study.results.statistics import resampled_means
from hcsa_gym.study.results.summary import EnvEntry, Outcome, Row


class Leaderboard:
    """``scores[label]`` has one score for each problem. It is NaN where the agent failed or cannot play."""

    def __init__(
        self, envs: list[EnvEntry], outcomes: Sequence[Outcome], seeds: int, manifest: Manifest
    ) -> None:
        self.envs = envs
        self.version = manifest.suite_version
        self.one_shape = manifest.one_shape
        self.ranks_by_worst = self.version == MINIMAX
        self._found = {(row_name(outcome.agent, outcome.label), outcome.env): outcome for outcome in outcomes}
        failed = np.full(seeds, np.nan)
        regrets = {}
        for label in dict.fromkeys(label for label, _ in self._found):
            found = [self._found.get((label, env.label)) for env in envs]
            regrets[label] = np.column_stack([outcome.losses if outcome else failed for outcome in found])
        # Version 1 takes the best of six in hindsight.
        candidates = REFERENCES if self.version == 1 else [REFERENCE]
        self._regrets = regrets
        self._rivals = np.array([regrets[label] for label in candidates])
        yardstick = np.min
        if self.ranks_by_worst:  # it takes the reference's worst in the class
            members = classmates(self.version, [env.tags for env in envs])
            self._rivals, yardstick = regrets[REFERENCE][:, members].swapaxes(0, 1), np.max
        rivals = self._rivals.mean(axis=1)
        if self.version == 1:
            self.references = [REFERENCES[best] for best in rivals.argmin(axis=0)]
        else:
            self.references = [manifest.references[env.label] for env in envs]
        self.reference_regrets = yardstick(rivals, axis=0)
        regrets.pop(REFERENCE, None)
        reference = yardstick([resampled_means(by_seed) for by_seed in self._rivals], axis=0)
        self.scores, self._resampled = {}, {}
        for label, by_seed in regrets.items():
            self.scores[label] = ratio(by_seed.mean(axis=0), self.reference_regrets)
            self._resampled[label] = ratio(resampled_means(by_seed), reference)
        self.tags = list(dict.fromkeys(tag for env in envs for tag in env.tags))
        if self.ranks_by_worst:
            self.tags.sort(key=lambda tag: ("=" in tag, tag))  # the kinds, then the sizes, then the noise
        self._has_intervals = seeds > 1
        self.labels = self.ranked(LINEAR if LINEAR in self.tags and self.version == 1 else None)

    def ranked(self, tag: str | None) -> list[str]:
        """Return the labels, best first, on the problems of a tag or on all."""
        criterion = worst if self.ranks_by_worst else geometric_mean
        overall = [criterion(scores[self._counted(label, tag)]) for label, scores in self.scores.items()]
        return [list(self.scores)[index] for index in np.argsort(overall, kind="stable")]

    def tagged(self, tag: str | None) -> list[int]:
        return [index for index, env in enumerate(self.envs) if tag is None or tag in env.tags]

    def rows(self) -> list[Row]:
        """Return a row for each agent on all problems, and on those of each tag."""
        return [self.row(label, tag) for tag in (None, *self.tags) for label in self.labels]

    def row(self, label: str, tag: str | None) -> dict[str, Any]:
        problems = self._counted(label, tag)
        scores, resampled = self.scores[label][problems], self._resampled[label][:, problems]
        ends = np.quantile(self._mean(resampled, problems), [ERROR_RATE / 2, 1 - ERROR_RATE / 2]).tolist()
        mean_low, mean_high = ends if self._has_intervals else (np.nan, np.nan)
        regrets, rivals = self._regrets[label][:, problems], self._rivals[:, :, problems]
        worst_low, worst_high = worst_score_interval(regrets, rivals, self.ranks_by_worst)
        envs = [self.envs[index] for index in problems]
        played = [(env, self._found[label, env.label]) for env in envs if (label, env.label) in self._found]
        times = [outcome.microseconds_a_round(env.horizon) for env, outcome in played]
        return {
            "problems": tag or "all",
            "agent": label,
            "geometric_mean": float(self._mean(scores, problems)),
            "geometric_mean_low": mean_low,
            "geometric_mean_high": mean_high,
            "worst": float(scores.max()),
            "worst_low": worst_low,
            "worst_high": worst_high,
            "worst_on": envs[scores.argmax()].label,
            "scored_on": int(np.isfinite(scores).sum()),
            "microseconds_a_round": float(geometric_mean(np.array(times))) if times else np.nan,
            "stalled": sum(outcome.stalled or 0 for _, outcome in played),
        }

    def problem_rows(self) -> list[Row]:
        rows: list[Row] = []
        for index, env in enumerate(self.envs):
            reference_regret = float(self.reference_regrets[index])
            reference = {"reference": self.references[index], "reference_regret": reference_regret}
            scores = {label: float(self.scores[label][index]) for label in self.labels}
            rows.append({"problem": env.label, **reference, **scores})
        return rows

    def _mean(self, scores: Floats, problems: list[int]) -> Floats:
        """Return the geometric mean of the classes' scores, over the last axis."""
        groups = classes(self.version, [self.envs[index].tags for index in problems])
        return geometric_mean(np.stack([worst(scores[..., group]) for group in groups], axis=-1))

    def _counted(self, label: str, tag: str | None) -> list[int]:
        """Return the problems that count. For an agent of one shape, they are those that have it, if any."""
        problems = self.tagged(tag)
        played = [index for index in problems if np.isfinite(self.scores[label][index])]
        return played if played and label in self.one_shape else problems


def worst_score_interval(regrets: Floats, references: Floats, of_worst: bool = False) -> tuple[float, float]:
    """Return a 95% interval for the worst score, from regrets by (seeds, problems) and a stack of those.

    The worst score is the largest ratio over all problems and all references. Each ratio gets bounds
    that hold together (Bonferroni; Student's t on the log ratio, paired by seed), and the interval runs
    from the largest lower bound to the largest upper one. A bootstrap of the maximum would be too high.
    With ``of_worst``, each problem has the least of its ratios, which is that to the worst reference.
    """
    agents, rivals = regrets + 1, references + 1
    scores = ratio(regrets.mean(axis=0), references.mean(axis=1))
    influence = agents / agents.mean(axis=0) - rivals / rivals.mean(axis=1, keepdims=True)
    _, below, above = mean_interval(influence.swapaxes(0, 1), ERROR_RATE / scores.size)
    with np.errstate(over="ignore"):  # two or three seeds may bound nothing
        bounds = scores * np.exp([below, above])
    low, high = (bounds.min(axis=1) if of_worst else bounds.max(axis=1)).max(axis=1)
    return float(low), float(high)
