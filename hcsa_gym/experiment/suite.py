"""The suite's scores: regret relative to the best tuned LinUCB or LinTS on each problem."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from hcsa_gym.experiment.plan import Experiment, Pairing
from hcsa_gym.experiment.statistics import ERROR_RATE, resampled_means
from hcsa_gym.trace import Floats

if TYPE_CHECKING:
    from hcsa_gym.experiment.results import Results

LINEAR = "linear"
REFERENCES = [f"{name}={value}" for name in ("lin_ucb:alpha", "lin_ts:scale") for value in (0.01, 0.1, 1)]


def ratio(regret: Any, reference: Any) -> Any:
    """1 is added to both, so that a regret near zero does not decide the ranking."""
    return (regret + 1) / (reference + 1)


def geometric_mean(scores: Floats) -> Any:
    return np.exp(np.log(scores).mean(axis=-1))


def require_references(experiment: Experiment) -> None:
    if not experiment.tuning_seeds or not {agent.label for agent in experiment.agents} >= set(REFERENCES):
        raise ValueError(
            f"A file with suite_version needs tune_seeds and the agents {', '.join(REFERENCES)}."
        )


def best_single_settings(experiment: Experiment, losses: Mapping[Pairing, float]) -> list[Pairing]:
    """The references and, for each other agent, the settings with the best mean and the best worst case."""
    envs = [env.label for env in experiment.envs if LINEAR in env.tags] or [e.label for e in experiment.envs]
    regret = {(pairing.agent.label, pairing.env.label): loss for pairing, loss in losses.items()}
    table = {
        a.label: np.array([regret.get((a.label, env), np.inf) for env in envs]) for a in experiment.agents
    }
    reference = np.min([table[label] for label in REFERENCES], axis=0)
    chosen = set(REFERENCES)
    for name in {pairing.agent.name for pairing in losses}:
        labels = [agent.label for agent in experiment.agents if agent.name == name]
        scores = ratio(np.array([table[label] for label in labels]), reference)
        chosen |= {labels[geometric_mean(scores).argmin()], labels[scores.max(axis=1).argmin()]}
    return [pairing for pairing in losses if pairing.agent.label in chosen]


class Leaderboard:
    """``scores[label]`` has one score for each problem. It is NaN where the agent failed."""

    def __init__(self, results: "Results") -> None:
        self.envs = results._envs
        found = {(outcome.label, outcome.env): outcome.losses for outcome in results._reported}
        failed = np.full(len(results.seeds), np.nan)
        regrets = {
            label: np.column_stack([found.get((label, env.label), failed) for env in self.envs])
            for label in dict.fromkeys(label for label, _ in found)
        }
        # The best in hindsight: one chosen on other seeds is sometimes poor, which flatters everyone.
        rivals = np.array([regrets[label].mean(axis=0) for label in REFERENCES])
        self.references = [REFERENCES[best] for best in rivals.argmin(axis=0)]
        self.reference_regrets = rivals.min(axis=0)
        self.scores = {
            label: ratio(own.mean(axis=0), self.reference_regrets) for label, own in regrets.items()
        }
        resampled = {label: resampled_means(own) for label, own in regrets.items()}
        reference = np.min([resampled[label] for label in REFERENCES], axis=0)
        self._resampled = {label: ratio(own, reference) for label, own in resampled.items()}
        self.tags = list(dict.fromkeys(tag for env in self.envs for tag in env.tags))
        self._has_intervals = len(results.seeds) > 1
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
        worst_low, worst_high = self._interval(resampled.max(axis=1))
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
