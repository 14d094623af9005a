"""A suite's scores, with their intervals."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hcsa_gym.experiment.suite import LINEAR, REFERENCES, geometric_mean, ratio
from hcsa_gym.intervals import ERROR_RATE, mean_interval
from hcsa_gym.results.statistics import resampled_means
from hcsa_gym.results.summary import EnvEntry, Outcome
from hcsa_gym.trace import Floats


class Leaderboard:
    """``scores[label]`` has one score for each problem. It is NaN where the agent failed."""

    def __init__(self, envs: list[EnvEntry], outcomes: Sequence[Outcome], seeds: int) -> None:
        self.envs = envs
        found = {(outcome.label, outcome.env): outcome.losses for outcome in outcomes}
        failed = np.full(seeds, np.nan)
        regrets = {
            label: np.column_stack([found.get((label, env.label), failed) for env in self.envs])
            for label in dict.fromkeys(label for label, _ in found)
        }
        # The best in hindsight: one chosen on other seeds is sometimes poor, which flatters everyone.
        self._regrets, self._rivals = regrets, np.array([regrets[label] for label in REFERENCES])
        rivals = self._rivals.mean(axis=1)
        self.references = [REFERENCES[best] for best in rivals.argmin(axis=0)]
        self.reference_regrets = rivals.min(axis=0)
        self.scores = {
            label: ratio(own.mean(axis=0), self.reference_regrets) for label, own in regrets.items()
        }
        resampled = {label: resampled_means(own) for label, own in regrets.items()}
        reference = np.min([resampled[label] for label in REFERENCES], axis=0)
        self._resampled = {label: ratio(own, reference) for label, own in resampled.items()}
        self.tags = list(dict.fromkeys(tag for env in self.envs for tag in env.tags))
        self._has_intervals = seeds > 1
        self.labels = self.ranked(LINEAR if LINEAR in self.tags else None)

    def ranked(self, tag: str | None) -> list[str]:
        means = [geometric_mean(scores[self.tagged(tag)]) for scores in self.scores.values()]
        return [list(self.scores)[index] for index in np.argsort(means, kind="stable")]

    def tagged(self, tag: str | None) -> list[int]:
        return [index for index, env in enumerate(self.envs) if tag is None or tag in env.tags]

    def rows(self) -> list[dict[str, Any]]:
        """One for each agent on all problems, and on those of each tag."""
        return [self.row(label, tag) for tag in (None, *self.tags) for label in self.labels]

    def row(self, label: str, tag: str | None) -> dict[str, Any]:
        problems = self.tagged(tag)
        scores, resampled = self.scores[label][problems], self._resampled[label][:, problems]
        mean_low, mean_high = self._interval(geometric_mean(resampled))
        worst_low, worst_high = worst_score_interval(
            self._regrets[label][:, problems], self._rivals[:, :, problems]
        )
        return {
            "problems": tag or "all",
            "agent": label,
            "geometric_mean": float(geometric_mean(scores)),
            "geometric_mean_low": mean_low,
            "geometric_mean_high": mean_high,
            "worst": float(scores.max()),
            "worst_low": worst_low,
            "worst_high": worst_high,
            "worst_on": self.envs[problems[scores.argmax()]].label,
        }

    def problem_rows(self) -> list[dict[str, Any]]:
        return [
            {
                "problem": env.label,
                "reference": self.references[i],
                "reference_regret": float(self.reference_regrets[i]),
            }
            | {label: float(self.scores[label][i]) for label in self.labels}
            for i, env in enumerate(self.envs)
        ]

    def _interval(self, resampled: Floats) -> Sequence[float]:
        ends: list[float] = np.quantile(resampled, [ERROR_RATE / 2, 1 - ERROR_RATE / 2]).tolist()
        return ends if self._has_intervals else [np.nan, np.nan]


def worst_score_interval(regrets: Floats, references: Floats) -> tuple[float, float]:
    """A 95% interval for the largest score, from regrets by (seeds, problems) and a stack of those.

    The worst score is the largest ratio over all problems and all references. Each ratio gets bounds
    that hold together (Bonferroni; Student's t on the log ratio, paired by seed), and the interval runs
    from the largest lower bound to the largest upper one. A bootstrap of the maximum would be too high.
    """
    own, rivals = regrets + 1, references + 1
    scores = ratio(regrets.mean(axis=0), references.mean(axis=1))
    influence = own / own.mean(axis=0) - rivals / rivals.mean(axis=1, keepdims=True)
    _, below, above = mean_interval(influence.swapaxes(0, 1), ERROR_RATE / scores.size)
    with np.errstate(over="ignore"):  # two or three seeds may bound nothing
        return float((scores * np.exp(below)).max()), float((scores * np.exp(above)).max())
