"""The model of an ``auto`` that version 0.1 saved, so that such an agent goes on exactly as it would have.

Its file holds sums and no rows, from which the present ensemble cannot be built. Never change what it does.
"""

import math
from collections.abc import Callable

import numpy as np

from agents._core.algebra import dot
from agents._core.fourier import FourierFeatures
from agents._core.inputs import Round, locate, offered_rows, played
from agents.common import Bools, Floats, Ints, kernel
from agents.models.coverage import CoveredRidge, shortfall
from agents.models.evidence import EvidenceRidge, Prior
from agents.models.linear import LinearModel
from agents.models.optimism import best_bounds
from agents.models.protocol import RewardModel
from agents.models.ridge import Ridge

_PRIOR = Prior(noise_weight=2.0, noise_share=0.2, signal_weight=12.0, signal_share=1.0)
_MEMORIES = (40, 10, 2.5)  # in rounds, for each feature
_FEWEST_FEATURES = 4
_STATIONARY_WAIT, _FORGETTING_WAIT = 16, 64
_FOURIER_PENALTY = 0.2  # the features have unit scale, so this has no units
_FADE = 0.995
_HEAD_START = 0.02  # of the linear model that never forgets, over that on Fourier features
_MARGIN = 2.0  # large errors by which a forgetting model must lead, so that one lucky round is not enough
_BASELINE_QUANTILE = 0.1
_FOURIER_BONUS, _STALL_RATE, _SHORTEST_STREAK = 0.7, 3.0, 20
# The weight c of a linear model's bonus. It is lower for a model that forgets, or has a part for each arm.
_WEIGHT, _LOWER_WEIGHT = 1.2, 0.2


class ReleasedEnsemble(RewardModel):
    """Linear models, from one that never forgets to the shortest memory, and then one on Fourier features.

    A model's loss is the squared error of what it predicted before it learned the round, and old losses fade.
    All of them fit the reward less ``baseline``.
    """

    provides = ("means", "widths")
    names_in_file = {
        "steady": "stationary",
        "forgetting": "forgetting",
        "kernel": "fourier_ridge",
        "fourier": "fourier",
        "baseline": "baseline",
        "losses": "losses",
        "squared_losses": "squared_losses",
        "scored_rounds": "scored_rounds",
        "favourite": "favourite",
        "streak": "streak",
    }

    def setup(self) -> None:
        size = max(self.dim * math.sqrt(self.blocks), _FEWEST_FEATURES)
        self._memories = [round(rounds * size) for rounds in _MEMORIES]
        self.names = ["linear", *(f"linear, memory {rounds}" for rounds in self._memories), "rbf"]
        self._start_models()
        self.fourier = FourierFeatures(self.blueprint.seeds, self.dim)
        self.baseline = np.zeros(self.learners)
        self.favourite, self.streak = np.zeros((2, self.learners), np.int64)

    @property
    def linear(self) -> list[EvidenceRidge]:
        """The models before the last."""
        return [self.stationary, *self.forgetting]

    def leaders(self) -> Ints:
        """For each learner, the model with the least loss, after the head start and the margin."""
        leaders = np.empty(self.learners, np.int64)
        _find_leaders(self.losses, self.squared_losses, leaders)
        return leaders

    def leader_names(self) -> list[str]:
        return [self.names[leader] for leader in self.leaders()]

    def chance_to_wander(self, rounds: int) -> Floats:
        """Return the chance of a random arm. If one arm has always looked best, others may hide a prize."""
        has_long_streak = self.streak > max(rounds / 2, _SHORTEST_STREAK)
        return np.where(has_long_streak, _STALL_RATE / math.sqrt(rounds + 1), 0.0)

    def upper_bounds(self, contexts: Floats, mask: Bools) -> Floats:
        """The leader's: as in ``coverage_ucb`` for a linear one, and as in LinUCB for the last."""
        leaders, linear, scores = self.leaders(), self.linear, np.empty(mask.shape)
        for leader in set(leaders.tolist()):
            led = (leaders == leader).nonzero()[0]
            if leader < len(linear):
                scores[led] = self._linear_bounds(linear[leader], contexts[led], led)
            else:
                alphas = _FOURIER_BONUS * np.sqrt(self.losses[:, -1] / max(self.scored_rounds, 1))
                features = self.fourier.of(contexts, mask, led)
                scores[led] = best_bounds(self.fourier_ridge, led, features, mask, alphas)
        return scores

    def means(self, contexts: Floats) -> Floats:
        return self._ask_leaders(LinearModel.means, contexts) + self.baseline[:, None]

    def predict(self, contexts: Floats) -> tuple[Floats, Floats]:
        return self.means(contexts), self._ask_leaders(lambda model, x: model.predict(x)[1], contexts)

    def learn_round(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        self.fourier.warm_up.learn(Round(contexts, arms, rewards, mask), self._score_and_learn, self._restart)
        if self.blocks > 1:
            best = self.stationary.means(contexts).argmax(axis=1)
            self.streak = np.where(best == self.favourite, self.streak + 1, 0)
            self.favourite = best

    def _linear_bounds(self, model: EvidenceRidge, contexts: Floats, led: Ints) -> Floats:
        means, widths = model.predict_for(led, contexts)
        # Uniform play that forgot as much would have wider widths.
        widening = math.sqrt((self.stationary.rounds + 1) / (model.rounds + 1))
        lag = shortfall(widths, self.stationary.offered.predict_for(led, contexts)[1] * widening)
        weight = _WEIGHT if model is self.stationary and model.blocks == 1 else _LOWER_WEIGHT
        scores: Floats = means + model.noise[led, None] * widths * np.sqrt(weight * lag)
        return scores

    def _start_models(self) -> None:
        blueprint = self.blueprint
        wider = blueprint.with_layout(dim=FourierFeatures.dim_for(self.dim))
        self.fourier_ridge = Ridge(ridge=_FOURIER_PENALTY).built_for(wider)
        self.stationary = CoveredRidge(prior=_PRIOR, longest_wait=_STATIONARY_WAIT).built_for(blueprint)
        shared = {"prior": _PRIOR, "longest_wait": _FORGETTING_WAIT}
        discounts = [1 - 1 / rounds for rounds in self._memories]
        self.forgetting = [EvidenceRidge(discount=one, **shared).built_for(blueprint) for one in discounts]
        self.losses, self.squared_losses = np.zeros((2, self.learners, len(self.names)))
        self.scored_rounds = 0.0

    def _restart(self, rounds: list[Round]) -> None:
        self.fourier.fit_scales(rounds)
        self.baseline[:] = _baselines(rounds)
        self._start_models()

    def _ask_leaders(self, ask: Callable[[LinearModel, Floats], Floats], contexts: Floats) -> Floats:
        contexts, all_arms = self.blueprint.inputs.contexts_and_mask(contexts, None)
        leaders, answers = self.leaders(), np.empty(all_arms.shape)
        for leader in set(leaders.tolist()):
            if leader < len(self.linear):
                answer = ask(self.linear[leader], contexts)
            else:
                answer = ask(self.fourier_ridge, self.fourier.of(contexts, all_arms))
            answers[leaders == leader] = answer[leaders == leader]
        return answers

    def _score_and_learn(self, latest: Round) -> None:
        contexts, arms, rewards, mask = latest
        targets, sums = rewards - self.baseline, (self.losses, self.squared_losses)
        features = self.fourier.of(played(contexts, arms)[:, None], mask)
        blocks = arms if self.blocks > 1 else np.zeros_like(arms)
        on_features = self.fourier_ridge.blueprint.inputs.round(features, blocks, targets, None)
        _add_loss(self.fourier_ridge.coef, features, blocks, targets, sums, len(self.names) - 1)
        self.fourier_ridge.learn_round(*on_features)
        for index, model in enumerate(self.linear):
            _add_loss(model.coef, contexts, arms, targets, sums, index)
            model.learn_round(contexts, arms, targets, mask)
        self.scored_rounds = _FADE * self.scored_rounds + 1


def _baselines(rounds: list[Round]) -> Floats:
    """A low reward where some feature is a constant, which can carry the difference; otherwise 0."""
    contexts = np.concatenate([earlier.contexts for earlier in rounds], axis=1)
    offered = np.hstack([offered_rows(earlier.contexts, earlier.mask) for earlier in rounds])[:, :, None]
    least = contexts.min(axis=1, where=offered, initial=np.inf)
    most = contexts.max(axis=1, where=offered, initial=-np.inf)
    has_intercept = ((least == most) & (most != 0)).any(axis=1)
    low = np.quantile([earlier.rewards for earlier in rounds], _BASELINE_QUANTILE, axis=0, method="lower")
    return np.where(has_intercept, low, 0.0)


@kernel
def _add_loss(
    coef: Floats, contexts: Floats, arms: Ints, targets: Floats, sums: tuple[Floats, Floats], model: int
) -> None:
    losses, squared_losses = sums
    for n in range(len(arms)):
        block, row = locate(arms[n], coef.shape[1])
        loss = (targets[n] - dot(contexts[n, row], coef[n, block], contexts.shape[2])) ** 2
        losses[n, model] = _FADE * losses[n, model] + loss
        squared_losses[n, model] = _FADE * squared_losses[n, model] + loss**2


@kernel
def _find_leaders(all_losses: Floats, squared_losses: Floats, leaders: Ints) -> None:
    last = all_losses.shape[1] - 1
    for n, losses in enumerate(all_losses):
        leader = last if (1 + _HEAD_START) * losses[last] < losses[0] else 0
        # Each loss weighted by itself: where errors are rare, this is the size of one of them.
        large_error = squared_losses[n, leader] / losses[leader] if losses[leader] else 0.0
        challenger = 1 + losses[1:last].argmin()
        leaders[n] = challenger if losses[challenger] + _MARGIN * large_error < losses[leader] else leader
