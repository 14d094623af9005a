"""The doubly robust estimator's prediction of each arm's reward, from a model that the user chooses."""

import functools
from typing import Any

import numpy as np

import agents
from agents.common import Codes, Floats, short_text
from hcsa_gym.data.logs.log import Log
from hcsa_gym.offline.evaluation.folds import Folds
from hcsa_gym.offline.policy.progress import Progress

_MOST_KEPT = 50_000_000  # predictions. Beyond, as with a large catalogue, each policy has them made again


class CrossFittedModel:
    """Each fold's predictions come from a model that has learned only the other folds."""

    def __init__(self, log: Log, folds: Folds, reward_model: Any, seed: int, progress: Progress) -> None:
        rounds = self._rounds = log.rounds
        self._models: list[Any] = []
        self._kept: dict[int, Floats] = {}
        layout = rounds.layout(holds_costs=log.holds_costs)
        for training, _ in progress.through(folds, len(folds), "fitting"):
            model = agents.make("greedy", seed=seed, reward_model=reward_model, **layout.keywords()).model
            for rows in rounds.blocks(training, only_played=True):
                played = rounds.played(rows, log.arms[rows])
                model.update_rows(played[None], log.blocks[None, rows], log.rewards[None, rows])
            model.catch_up()
            self._models.append(model)

    def predict(self, fold: int, rows: Codes) -> Floats:
        """Of the shape (rows, arms), for one of the blocks of a fold's rows."""
        if rows[0] in self._kept:
            return self._kept[rows[0]]
        rounds = self._rounds
        predictions = rounds.predictions(rows, functools.partial(self._means, fold))
        if len(rounds) * rounds.n_arms <= _MOST_KEPT:
            self._kept[rows[0]] = predictions
        return predictions

    def _means(self, fold: int, contexts: Floats) -> Floats:
        model, blocks = self._models[fold], self._rounds.layout().blocks
        means = np.asarray(model.row_means(contexts[None]))
        if means.shape != (1, blocks, len(contexts)) or not np.isfinite(means).all():
            raise ValueError(
                f"The reward model {short_text(model)} must predict a number for each arm and row."
            )
        return np.asarray(means[0])
