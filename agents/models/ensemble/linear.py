"""The ensemble's linear part: a ridge that never forgets, and two that do."""

import math

import numpy as np

from agents._core.algebra import dot
from agents._core.blueprint import Blueprint
from agents._core.inputs import locate
from agents._core.state import Arrays, Stateful
from agents.common import Bools, Floats, Ints, kernel
from agents.models.coverage import CoveredRidge
from agents.models.evidence import EvidenceRidge, Prior, Rows
from agents.models.linear import predict_into

LEADING_WEIGHT = 0.5
_PRIOR = Prior(noise_weight=1.0, noise_share=0.2, signal_weight=12.0, signal_share=1.0)
_MEMORIES = (10, 2.5)  # in rounds, for each feature
_FEWEST_FEATURES = 4
_LATEST_START = 8192  # while the ensemble still has all its rows
_STATIONARY_WAIT, _FORGETTING_WAIT = 16, 64
_FEATURES_A_WAIT = 4  # so that refits cost O(dim^2) a round, like everything else
_FADE = 0.995
_MARGIN = 2.0  # large errors by which a forgetting ridge must lead, so that one lucky round is not enough
_PLAIN_BONUS = 0.5
_COVERAGE_WEIGHT, _COVERAGE_WANTED = 0.8, 2.0  # c and k of sqrt(c log+(k w^2 / u^2))


class LinearPart(Stateful):
    """The ridge that has been predicting best speaks for all three.

    One that forgets starts after half its memory, since until then it would only repeat the first.
    """

    attributes_in_file = ["ridges", "losses", "leaders"]

    def __init__(self, blueprint: Blueprint) -> None:
        learners, blocks, dim = blueprint.shape
        size = max(dim * math.sqrt(blocks), _FEWEST_FEATURES)
        memories = [round(rounds * size) for rounds in _MEMORIES]
        self.names = ["linear", *(f"linear, memory {memory}" for memory in memories)]
        self.starts = (0, *(min(memory // 2, _LATEST_START) for memory in memories))
        shared = {"prior": _PRIOR, "shortest_wait": dim // _FEATURES_A_WAIT}
        stationary = CoveredRidge if blocks == 1 else EvidenceRidge
        planned = [stationary(longest_wait=_STATIONARY_WAIT, **shared)]
        for memory in memories:
            planned.append(EvidenceRidge(longest_wait=_FORGETTING_WAIT, discount=1 - 1 / memory, **shared))
        self.ridges = [ridge.built_for(blueprint) for ridge in planned]
        self.losses = np.zeros((learners, 2, len(planned)))  # faded sums of errors^2, and of errors^4
        self.leaders = np.zeros(learners, np.int64)  # indices into ridges
        first = self.ridges[0]
        self._offered_root = first.offered.root if isinstance(first, CoveredRidge) else first.root
        self._roots = tuple(ridge.root for ridge in self.ridges)
        self._coefs = tuple(ridge.coef for ridge in self.ridges)
        self._noises = tuple(ridge.noise for ridge in self.ridges)

    def predict(self, features: Floats, arms: int, weights: Floats) -> Floats:
        """Return each arm's mean times this part's weight and, where the part leads, its width and bonus."""
        out = np.zeros((3, len(features), arms))
        fits = (self._roots, self._coefs, self._noises)
        _predict(fits, self._offered_root, self.leaders, weights, features, self.ridges[0].scratch, out)
        return out

    def score(self, played: Rows, rounds: int, out: Floats) -> None:
        """Add to each ridge's loss, and choose the next leader. ``out`` gets the last one's predictions."""
        _score(self._coefs, self.starts, rounds, *played, self.losses, self.leaders, out)

    def learn(self, offer: Floats, mask: Bools, played: Rows, rounds: int) -> None:
        """Learn a round. ``played`` has one row for each learner, which is 0 where its weight is."""
        features, blocks, targets, _ = played
        for ridge, start in zip(self.ridges, self.starts, strict=True):
            if isinstance(ridge, CoveredRidge):
                ridge.learn_from_offer(offer, mask, features, blocks, targets)
            elif rounds > start:
                ridge.learn_round(features, blocks, targets, mask)
            else:
                ridge.rounds = ridge.discount * ridge.rounds + 1

    def relearn(self, learner: int, rows: Rows, factors: Floats) -> None:
        """Refit a learner to all the rows so far, whose features have been rescaled by ``factors``."""
        for ridge, start in zip(self.ridges, self.starts, strict=True):
            if isinstance(ridge, CoveredRidge):
                ridge.offered.gram[learner, 0, : ridge.dim, : ridge.dim] *= np.outer(factors, factors)
                ridge.offered.solve(ridge.relearn(learner, rows), slice(learner, learner + 1))
            elif len(rows[0]) >= start:
                ridge.relearn(learner, rows)

    def restore_arrays(self, arrays: Arrays) -> None:
        super().restore_arrays(arrays)
        if not np.isin(self.leaders, range(len(self.ridges))).all():
            raise ValueError("a leader is out of range")


@kernel
def _predict(
    fits: tuple[tuple[Floats, ...], ...], offered_root: Floats, leaders: Ints, weights: Floats,
    features: Floats, scratch: Floats, out: Floats,
) -> None:  # fmt: skip
    roots, coefs, noises = fits
    blocks, dim = offered_root.shape[1], features.shape[2]
    for n, leader in enumerate(leaders):
        x, means, widths, bonuses = features[n : n + 1], out[0][n:], out[1][n:], out[2][n:]
        if weights[n] < LEADING_WEIGHT:
            for arm in range(out.shape[2]):
                block, row = locate(arm, blocks)
                means[0, arm] = weights[n] * dot(x[0, row], coefs[leader][n, block], dim)
            continue
        follows_coverage = blocks == 1 and leader == 0
        if follows_coverage:
            predict_into(offered_root[n:], coefs[0][n:], x, scratch, means, bonuses)
        predict_into(roots[leader][n:], coefs[leader][n:], x, scratch, means, widths)
        for arm, width in enumerate(widths[0]):
            means[0, arm] *= weights[n]
            multiple = _PLAIN_BONUS
            if follows_coverage:
                offered_width = bonuses[0, arm]
                lag = _COVERAGE_WANTED * (width / offered_width) ** 2 if offered_width else 0.0
                multiple = math.sqrt(_COVERAGE_WEIGHT * math.log(lag)) if lag > 1 else 0.0
            bonuses[0, arm] = multiple * noises[leader][n] * width


@kernel
def _score(
    coefs: tuple[Floats, ...], starts: tuple[int, ...], rounds: int,
    features: Floats, blocks: Ints, targets: Floats, weights: Floats,
    all_losses: Floats, leaders: Ints, predictions: Floats,
) -> None:  # fmt: skip
    for n in range(len(leaders)):
        losses, squared_losses = all_losses[n, 0], all_losses[n, 1]
        for index in range(len(coefs)):
            coef = coefs[index if rounds > starts[index] else 0]
            prediction = dot(features[n, 0], coef[n, blocks[n]], features.shape[2])
            if index == leaders[n]:
                predictions[n] = prediction
            if weights[n]:
                loss = (targets[n] - prediction) ** 2
                losses[index] = _FADE * losses[index] + loss
                squared_losses[index] = _FADE * squared_losses[index] + loss**2
        # Each loss weighted by itself: where errors are rare, this is the size of one of them.
        large_error = squared_losses[0] / losses[0] if losses[0] else 0.0
        challenger = 1 + losses[1:].argmin()
        leaders[n] = challenger if losses[challenger] + _MARGIN * large_error < losses[0] else 0
