"""From a log and a policy to the importance weights and predictions that the estimators need."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from agents.common import Codes, Floats
from hcsa_gym.data.logs.log import Log
from hcsa_gym.offline.evaluation.differences import Disagreement
from hcsa_gym.offline.evaluation.estimators import RewardScale, WeightedLog
from hcsa_gym.offline.evaluation.folds import Folds
from hcsa_gym.offline.evaluation.reward_models import CrossFittedModel
from hcsa_gym.offline.evaluation.ridge import cross_fitted_ridge
from hcsa_gym.offline.evaluation.target_policies import TargetPolicy
from hcsa_gym.offline.policy.progress import Progress


class Weighting:
    """Holds the folds and the reward model, which all policies share. Rewards are scaled to [0, 1]."""

    def __init__(
        self,
        log: Log,
        scale: RewardScale,
        least_propensity: float,
        folds: Folds,
        reward_model: Any,
        seed: int,
    ) -> None:
        self._log, self._least_propensity, self._folds = log, least_propensity, folds
        self._rewards, self._progress = scale.to_unit(log.rewards), Progress("The reward model")
        self._scale, self._model = scale, None
        if reward_model is None:
            self._coefficients = cross_fitted_ridge(log, self._rewards, folds, self._progress)
        else:
            self._model = CrossFittedModel(log, folds, reward_model, seed, self._progress)

    def of_logging_policy(self) -> WeightedLog:
        ones, zeros = np.ones(len(self._rewards)), np.zeros(len(self._rewards))
        return WeightedLog(ones, self._rewards, zeros, zeros, (0, 0), 1, self._log.clusters)

    def of(self, target: TargetPolicy, baseline: TargetPolicy | None = None) -> tuple[WeightedLog, Any]:
        """The log as the target sees it, and its ``Disagreement`` with any baseline."""
        log = self._log
        weights, of_logged_arm, of_policy, shares = np.zeros((4, log.table.rows))
        least, most, most_probability, largest_gaps = 1.0, 0.0, 0.0, np.zeros(2)
        for fold, rows, probabilities, baselines in self._blocks(target, baseline):
            predictions, logged = self._predicted(fold, rows), (np.arange(len(rows)), log.arms[rows])
            weights[rows] = probabilities[logged] / log.propensities[rows]
            of_logged_arm[rows] = predictions[logged]
            of_policy[rows] = np.einsum("ik,ik->i", probabilities, predictions)
            least, most = min(least, predictions.min()), max(most, predictions.max())
            most_probability = max(most_probability, probabilities.max())
            if baselines is not None:
                gaps = probabilities - baselines
                shares[rows] = np.abs(gaps).sum(axis=1) / 2
                largest_gaps = np.maximum(largest_gaps, (gaps.max(), -gaps.min()))
        weighted = WeightedLog(
            weights, self._rewards, of_logged_arm, of_policy, (least, most),
            self._weight_of(most_probability), log.clusters,
        )  # fmt: skip
        return weighted, Disagreement(shares, *map(self._weight_of, largest_gaps)) if baseline else None

    def _blocks(
        self, target: TargetPolicy, baseline: TargetPolicy | None
    ) -> Iterator[tuple[int, Codes, Floats, Any]]:
        """Each block's fold and rows, and both policies' probabilities there."""
        progress = self._progress
        for fold, (training, held_out) in enumerate(self._folds):
            progress.stage = f"{target.name}, fold {fold + 1} of {len(self._folds)}"
            probabilities_in = target.prepare(training, progress)
            baselines_in = baseline.prepare(training, progress) if baseline else lambda rows: None
            blocks = list(self._log.rounds.blocks(np.sort(held_out)))
            for rows in progress.through(blocks, len(blocks), "scoring"):
                yield fold, rows, probabilities_in(rows), baselines_in(rows)

    def _weight_of(self, probability: float) -> float:
        """The largest that an arm with this probability could have had."""
        return probability / self._least_propensity if self._least_propensity else math.inf

    def _predicted(self, fold: int, rows: Codes) -> Any:
        if self._model is not None:
            return self._scale.to_unit(self._model.predict(fold, rows))
        return self._log.rounds.linear_values(rows, self._coefficients[fold]).clip(0, 1)
