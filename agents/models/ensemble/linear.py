"""The ensemble's linear part: a ridge that never forgets, and three that do."""

import math

import numpy as np

from agents._core.algebra import dot
from agents._core.blueprint import Blueprint
from agents._core.state import Arrays, Stateful
from agents.common import Bools, Floats, Ints, inlined, kernel
from agents.models.coverage import CoveredRidge
from agents.models.ensemble.bonuses import add_bonuses, add_count_bonuses
from agents.models.evidence import EvidenceRidge, Prior, Rows

_PRIOR = Prior(noise_weight=1.0, noise_share=0.2, signal_weight=12.0, signal_share=1.0)
_SHARED_PRIOR = _PRIOR._replace(signal_share=1.7)  # the arms played show less of a parameter that all share
_MEMORIES = (80, 10, 2.5)  # in rounds, for each feature
_FEWEST_FEATURES = 4
_STATIONARY_WAIT, _FORGETTING_WAIT = 16, 64
_FEATURES_A_WAIT = 4  # so that refits cost O(dim^2) a round, like everything else
_FADE = 0.997
_MARGIN = 2.0  # large errors by which a forgetting ridge must lead, to count as much as the first


class LinearPart(Stateful):
    """The ridges share the estimate by how well each has been predicting. The best one gives the widths.

    One that forgets starts after about half its memory, since until then it would only repeat the first.
    That is at a power of two, when the ensemble refits them all.
    """

    attributes_in_file = ["ridges", "losses", "shares", "plays"]

    def __init__(self, blueprint: Blueprint, max_rows: int) -> None:
        learners, blocks, dim = blueprint.shape
        size = max(dim * math.sqrt(blocks), _FEWEST_FEATURES)
        memories = [round(rounds * size) for rounds in _MEMORIES]
        self.names = ["linear", *(f"linear, memory {memory}" for memory in memories)]
        latest = int(math.log2(max_rows))  # the ensemble then still has all its rows
        self.starts = (0, *(2 ** min(round(math.log2(memory / 2)), latest) for memory in memories))
        stationary, prior = (CoveredRidge, _SHARED_PRIOR) if blocks == 1 else (EvidenceRidge, _PRIOR)
        common = {"prior": prior, "shortest_wait": dim // _FEATURES_A_WAIT}
        planned = [stationary(longest_wait=_STATIONARY_WAIT, **common)]
        for memory in memories:
            planned.append(EvidenceRidge(longest_wait=_FORGETTING_WAIT, discount=1 - 1 / memory, **common))
        self.ridges = [ridge.built_for(blueprint) for ridge in planned]
        self.losses = np.zeros((learners, 2, len(planned)))  # faded sums of errors^2, and of errors^4
        self.shares = np.zeros((learners, len(planned)))
        self.shares[:, 0] = 1
        self.leaders = np.zeros(learners, np.int64)  # the ridges with the largest shares
        self.plays = np.zeros((learners, blocks))  # each block's rounds
        first = self.ridges[0]
        offered_root = first.offered.root if isinstance(first, CoveredRidge) else first.root
        roots, noises = zip(*((ridge.root, ridge.noise) for ridge in self.ridges), strict=True)
        self._all = (roots, noises, offered_root)
        self._first = (first.coef, first.penalty, first.relative_penalty, first.unit, self.plays)
        self._coefs = tuple(ridge.coef for ridge in self.ridges)
        self._forgetting = list(zip(self.ridges[1:], self.starts[1:], strict=True))
        self._scratch = first.scratch

    def means(self, features: Floats, weights: Floats) -> Floats:
        """Return each arm's mean times this part's weight."""
        means = np.empty((len(features), self.plays.shape[1] * features.shape[1]))
        _means(self._coefs, self.shares, weights, features, self._scratch, means)
        return means

    def widths(self, features: Floats) -> Floats:
        """Return each arm's width under its learner's leading ridge."""
        widths = np.empty((len(features), self.plays.shape[1] * features.shape[1]))
        for leader in set(self.leaders.tolist()):
            led = np.flatnonzero(self.leaders == leader)
            widths[led] = self.ridges[leader].predict_for(led, features[led])[1]
        return widths

    def add_count_bonuses(self, scores: Floats, errors: Floats) -> Floats:
        """Add a bonus for each arm's own rounds, and return the smooth part's guard at the leverage 1."""
        doubts, first = np.empty(scores.shape), self.ridges[0]
        add_count_bonuses(scores, errors, first.noise, self._first, first.dim, doubts)
        return doubts

    def add_bonuses(
        self, scores: Floats, others: Floats, features: Floats, mask: Bools, is_guarded: Bools,
        weights: Floats, errors: Floats,
    ) -> None:  # fmt: skip
        """Add the larger of this part's bonus and the other one. ``weights`` are this part's."""
        ridges = (self._all, self._first, self.leaders, self._scratch, np.empty((4, mask.shape[1])))
        add_bonuses(scores, others, features, mask, is_guarded, weights, errors, *ridges)

    def score(self, played: Rows, rounds: int, out: Floats) -> None:
        """Add to each ridge's loss, and share anew. ``out`` gets the predictions under the old shares."""
        _score(
            self._coefs, self.starts, rounds, *played, self.losses, self.shares, self.leaders, self.plays, out
        )

    def learn(self, offer: Floats, mask: Bools, played: Rows, rounds: int) -> None:
        """Learn a round. ``played`` has one row for each learner, which is 0 where its weight is."""
        features, blocks, targets, _ = played
        first = self.ridges[0]
        if isinstance(first, CoveredRidge):
            first.learn_from_offer(offer, mask, features, blocks, targets)
        else:
            first.learn_round(features, blocks, targets, mask)
        for ridge, start in self._forgetting:
            if rounds > start:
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
        self.leaders[:] = self.shares.argmax(axis=1)


@kernel
def _means(
    coefs: tuple[Floats, ...], shares: Floats, weights: Floats, features: Floats, scratch: Floats, out: Floats
) -> None:
    dim, mixed = features.shape[2], scratch[0]
    for n, block in np.ndindex(coefs[0].shape[:2]):
        mixed[:] = 0.0
        for index, coef in enumerate(coefs):
            for i in range(dim if shares[n, index] else 0):
                mixed[i] += shares[n, index] * coef[n, block, i]
        for row in range(features.shape[1]):
            out[n, block + row] = weights[n] * dot(features[n, row], mixed, dim)


@kernel
def _score(
    coefs: tuple[Floats, ...], starts: tuple[int, ...], rounds: int,
    features: Floats, blocks: Ints, targets: Floats, weights: Floats,
    all_losses: Floats, all_shares: Floats, leaders: Ints, plays: Floats, predictions: Floats,
) -> None:  # fmt: skip
    for n, shares in enumerate(all_shares):
        losses, squared_losses = all_losses[n, 0], all_losses[n, 1]
        plays[n, blocks[n]] += 1
        for index in range(len(coefs)):
            coef = coefs[index if rounds > starts[index] else 0]
            prediction = dot(features[n, 0], coef[n, blocks[n]], features.shape[2])
            predictions[n] += shares[index] * prediction
            if weights[n]:
                loss = (targets[n] - prediction) ** 2
                losses[index] = _FADE * losses[index] + loss
                squared_losses[index] = _FADE * squared_losses[index] + loss**2
        # Each loss weighted by itself: where errors are rare, this is the size of one of them.
        large_error = squared_losses[0] / losses[0] if losses[0] else 0.0
        leader, least_loss = 0, losses[0]
        shares[0] = least_loss
        for index in range(1, len(coefs)):
            shares[index] = losses[index] + _MARGIN * large_error if rounds > starts[index] else math.inf
            if shares[index] < least_loss:
                leader, least_loss = index, shares[index]
        leaders[n] = leader
        _losses_to_shares(shares, least_loss, variance=(1 - _FADE) * losses[leader])


@inlined
def _losses_to_shares(losses: Floats, least_loss: float, variance: float) -> None:
    """Replace the losses by shares in proportion to their likelihoods under Gaussian noise."""
    for index, loss in enumerate(losses):
        losses[index] = math.exp((least_loss - loss) / (2 * variance)) if loss > least_loss else 1.0
    total = sum(losses)
    for index in range(len(losses)):
        losses[index] /= total
