"""HCSA+TS in closed form. docs/methods/hcsa-ts.md has the derivation."""

import inspect
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents._core.algebra import absorb, add_outer, colour, dot, factor, whiten
from agents._core.choice import pick_best
from agents._core.inputs import locate, rechecked
from agents._core.simd import aligned_zeros
from agents._core.span_rounds import collect_rewards, has_huge_contexts, offer_in
from agents._core.state import NewArms
from agents.common import (
    LARGEST,
    Bools,
    Floats,
    Ints,
    Layout,
    Span,
    inlined,
    is_overridden,
    kernel,
    merged,
    one_hot,
    setting,
)
from agents.hcsa.common import HCSAAgent
from agents.hcsa.schedule import augmentation_budget, exploration_scale, max_trials
from agents.models.gram import Gram
from agents.models.linear import LinearModel, means_into, predict_into

_ALL_COUPLED, _SOME_FAILED, _SCORE_IS_NAN = range(3)  # the outcomes of a choice


class HCSATS(HCSAAgent):
    r"""HCSA+TS: Thompson sampling on an estimate that counts the contexts of all arms, played or not.

    Source: Kim (2025), Adaptive Data Augmentation for Thompson Sampling, arXiv 2506.14479. This is a closed
        form, whose time and memory do not grow with the round; docs/methods/hcsa-ts.md derives it.
    Rule: The estimate is $e = r + V^{-1} r$, where $r$ is the ridge estimate with the penalty gamma. $V$
        gains $\max(x_\text{max}^2, 1) I + x x^\top$ in an augmentation round, and the Gram matrix of all arms
        in any other. Each arm's score is an independent draw from $N(x \cdot e, v^2 x^\top V^{-1} x)$, where
        $v$ shrinks slowly with the round. ``scale`` multiplies $v$. With ``gram=played``, the draws use the
        ridge's matrix $A$, of the played arms alone, in place of $V$.
    Guarantee: The paper states a regret of $O(d \sqrt{T} \log T)$ on any contexts.
    Fails: $V$ grows whichever arm is played, so the agent explores little. On fixed arms it can stall, as
        greedy does; docs/methods/paper.md has the measurements.
    """

    relative_cost = 2.0
    plays_spans = True
    bypassed_hooks = {"planned_model": "setup"}
    attributes_in_file = ["reference", "gram", "weighted_gram"]
    optional_settings = HCSAAgent.optional_settings | {
        "scale": setting(1.0, "multiplies the paper's v_t", at_least=0),
        "gram": setting("paper", "played draws with the ridge's matrix, not V", choices=("paper", "played")),
    }

    @classmethod
    def idle_settings(cls, layout: Layout, settings: Mapping[str, Any]) -> dict[str, str]:
        calls_ours = "scores" in inspect.unwrap(cls.scores).__code__.co_names
        is_idle = is_overridden(cls, "scores") and not calls_ours and "scale" not in cls.declared_settings
        idle = {"scale": "the built-in scores, or a setting scale that yours declare and use"}
        return super().idle_settings(layout, settings) | (idle if is_idle else {})

    def setup(self) -> None:
        super().setup()
        self.model = LinearModel().built_for(self.blueprint)  # V_0 = 0 has no inverse: draw with I at first
        self.reference = LinearModel(ridge=self.gamma).built_for(self.blueprint)
        self.gram = aligned_zeros(*self.model.root.shape)
        self._arms = np.empty(self.blueprint.learners, np.int64)
        self._everyone = np.ones(self.blueprint.learners, np.bool_)
        self._failed = np.empty(self.blueprint.learners, np.bool_)
        self._cells = 0
        self._has_users_scores = is_overridden(type(self), "scores")
        # A subclass may have settings of its own under these names.
        own = {
            name: value
            for name, value in self.resolved_settings.items()
            if name not in self.declared_settings
        }
        self._multiple = own.get("scale", 1.0)
        self._drawn_with: LinearModel | None = self.reference if own.get("gram") == "played" else None
        self.weighted_gram: Gram | None = None
        if is_overridden(type(self), "gram_weights"):
            if self._drawn_with is not None:
                raise ValueError(f"{type(self).__name__} has its own gram_weights, so leave gram= out.")
            self._drawn_with = self.weighted_gram = Gram(ridge=self.gamma).built_for(self.blueprint)
        if self._drawn_with is not None:
            self.model.root[:] = self._drawn_with.root

    def gram_weights(self, contexts: Floats, played: Floats, mask: Bools) -> Floats:
        """Say how much each arm adds to the matrix of the draws. A subclass may define it.

        That matrix is then gamma I plus the weighted sum of x x' over all rounds and arms, in place of V.
        The estimate stays the paper's.

        Args:
            contexts: As in ``scores``.
            played: Of the shape (learners, arms), with 1 for the arm that was played and 0 for the others.
            mask: As in ``scores``.

        Returns:
            A weight of at least 0 for each learner and arm. Those of unavailable arms are not used.
        """
        return played

    def start_new_arms(self, new_arms: NewArms) -> None:
        """Give them that arm's V too, which counts unplayed rounds. A small V would double the estimate."""
        super().start_new_arms(new_arms)
        self.gram[0, new_arms.blocks] = self.gram[0, new_arms.best_block]
        self.model.root[0, new_arms.blocks] = self.model.root[0, new_arms.best_block]
        if self._drawn_with is not None:
            self.model.root[:] = self._drawn_with.root

    def scores(self, contexts: Floats, mask: Bools) -> Floats:
        means, widths = self.model.predict(contexts)
        scale = self._multiple * exploration_scale(self.updates, mask.shape[1], self.delta)
        return means + scale * widths * self.random.normal(mask.shape[1])

    @rechecked
    def choose(self, contexts: Floats, mask: Bools) -> Ints:
        model, arms, failed = self.model, self._arms, self._failed
        if mask.size != self._cells:
            self._cells = mask.size
            self._spare = np.empty((2, *mask.shape))
        if self._has_users_scores:
            scores = self.scores(contexts, mask)
            self._spare[0] = self.blueprint.inputs.by_learner("scores", scores, mask.shape[1])
            normals = None
        else:
            normals = self.random.normals.take(mask.shape[1])
        uniforms = self.random.choices.take(2)
        outcome = _choose(
            contexts, mask, normals, uniforms, self.updates + 1, self.gamma, self.delta, self._multiple,
            model.root, model.coef, model.scratch, self._spare, arms, failed,
        )  # fmt: skip
        if outcome == _SCORE_IS_NAN:
            raise ValueError("HCSATS gave an available arm the score NaN.")
        self.failure.waiting = False
        if outcome == _SOME_FAILED:
            self.failure.keep(contexts, arms, failed)
        return arms

    @rechecked
    def learn(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        model, reference = self.model, self.reference
        coupled = self.coupled_learners(contexts, arms) if self.failure.waiting else self._everyone
        self.augmented_rounds += _learn(
            contexts, arms, rewards, mask, coupled,
            self.updates + 1, self.gamma, self.delta, self.augmented_rounds,
            self.x_max is None, self.largest_norm,
            reference.root, reference.coef, self.gram, model.root, model.coef, model.scratch,
        )  # fmt: skip
        if self.weighted_gram is not None:
            self._add_users_weights(self.weighted_gram, contexts, arms, mask, coupled)
        if self._drawn_with is not None:
            model.root[:] = self._drawn_with.root

    def play_checked_span(self, span: Span) -> int:
        model, reference, random = self.model, self.reference, self.random
        drawn_with = self._drawn_with or model
        normals = random.normals.coming(span.masks.shape[2], len(span.arrived))
        played, self.augmented_rounds = _play(
            span, normals, random.choices.coming(2, len(normals)),
            self.updates + 1, self.gamma, self.delta, self._multiple, self.augmented_rounds,
            self.x_max is None, self.largest_norm,
            reference.root, reference.coef, self.gram, model.root, drawn_with.root, model.coef, model.scratch,
            np.empty((2, *span.payoffs.shape[1:])), np.empty(model.learners),
            self._failed, np.empty_like(self._failed), self.failed_couplings,
        )  # fmt: skip
        random.normals.skip(played)
        random.choices.skip(played)
        if played:
            self.failure.waiting = False
            model.root[:] = drawn_with.root
        return played

    def _add_users_weights(
        self, sums: Gram, contexts: Floats, arms: Ints, mask: Bools, coupled: Bools
    ) -> None:
        given = self.gram_weights(contexts, one_hot(arms, mask.shape[1]), mask)
        checked = self.blueprint.inputs.by_learner("gram_weights", given, mask.shape[1])
        weights = np.where(mask & coupled[:, None], checked, 0.0)
        if not 0 <= weights.min() <= weights.max() <= LARGEST:
            raise ValueError("gram_weights must give each available arm a finite weight of at least 0.")
        sums.add(contexts, weights, np.zeros(weights.shape))
        sums.solve(self.gamma)


# One kernel for each step, with flat arguments: for one learner, calls cost more than the arithmetic.
_augmentation_budget = inlined(augmentation_budget)
_exploration_scale = inlined(exploration_scale)
_max_trials = inlined(max_trials)


@merged
def _choose(
    contexts: Floats, mask: Bools, normals: Floats | None, uniforms: Floats,
    t: int, gamma: float, delta: float, multiple: float,
    root: Floats, estimate: Floats, scratch: Floats, spare: Floats, arms: Ints, failed: Bools,
) -> int:  # fmt: skip
    """Choose the arms. Hypothetical actions ignore the candidates, so resampling is one draw and one coin.

    With ``normals``, it does the work of ``HCSATS.scores`` too. Without, the scores are in ``spare[0]``.
    """
    scores, widths = spare[0], spare[1]
    if normals is not None:
        predict_into(root, estimate, contexts, scratch, scores, widths)
        scale = multiple * _exploration_scale(t - 1, mask.shape[1], delta)
        for n in range(len(arms)):
            for arm in range(mask.shape[1]):
                scores[n, arm] += scale * widths[n, arm] * normals[n, arm]
    chance_to_fail, any_failed = (1 - gamma) ** _max_trials(t, gamma, delta), False
    for n in range(len(arms)):
        failed[n] = uniforms[n, 1] < chance_to_fail
        any_failed |= failed[n]
    if not pick_best(scores, mask, uniforms, arms):
        return _SCORE_IS_NAN
    return _SOME_FAILED if any_failed else _ALL_COUPLED


@merged
def _learn(
    contexts: Floats, arms: Ints, rewards: Floats, mask: Bools, coupled: Bools,
    t: int, gamma: float, delta: float, augmented_rounds: int, tracks_norm: bool, x_max: Floats,
    ridge_root: Floats, ridge: Floats, gram: Floats, root: Floats, estimate: Floats, scratch: Floats,
) -> int:  # fmt: skip
    """Learn one round, and return 1 if it was an augmentation round, and otherwise 0."""
    learners, rows, dim = contexts.shape
    blocks = gram.shape[1]
    augments = augmented_rounds < _augmentation_budget(t, blocks * dim, gamma, delta)
    for n in range(learners):
        if tracks_norm:
            x_max[n] = max(x_max[n], _largest_norm(contexts[n], mask[n]))
        if not coupled[n]:
            continue
        played_block, row = locate(arms[n], blocks)
        absorb(ridge_root[n, played_block], ridge[n, played_block], contexts[n, row], rewards[n], scratch)
        first, last = (row, row + 1) if augments else (0, rows)
        for block in range(blocks):
            v, r = gram[n, block], ridge[n, block]
            if augments:
                for i in range(dim):
                    v[i, i] += max(x_max[n], 1.0) ** 2
            if block == played_block or not augments:
                add_outer(v, contexts[n][first:last], mask[n, block + first :])
            factor(v, 0.0, dim, scratch, root[n, block])
            whiten(root[n, block], r, dim, scratch[0])
            colour(root[n, block], scratch[0], dim, 1.0, r, estimate[n, block])  # r + V^-1 r
    return int(augments)


@kernel
def _play(
    span: Span, normals: Floats, uniforms: Floats,
    t: int, gamma: float, delta: float, multiple: float, augmented_rounds: int,
    tracks_norm: bool, x_max: Floats,
    ridge_root: Floats, ridge: Floats, gram: Floats, root: Floats, drawn_root: Floats, estimate: Floats,
    scratch: Floats, spare: Floats, rewards: Floats, failed: Bools, coupled: Bools, failed_couplings: Ints,
) -> tuple[int, int]:  # fmt: skip
    """Return the rounds played, and all augmentation rounds so far.

    It stops before a round that is bound for an error, or whose failed coupling would wait for a reward.
    """
    learned = 0
    for index in range(len(uniforms)):
        row = span.first + index
        if has_huge_contexts(span, row):
            return index, augmented_rounds
        contexts, mask = offer_in(span, row)
        outcome = _choose(
            contexts, mask, normals[index], uniforms[index], t + learned, gamma, delta, multiple,
            drawn_root, estimate, scratch, spare, span.arms[row], failed,
        )  # fmt: skip
        is_answered_at_once = learned == row and span.arrived[index] == row + 1
        if outcome == _SCORE_IS_NAN or (outcome == _SOME_FAILED and not is_answered_at_once):
            return index, augmented_rounds
        for n in range(len(failed)):
            coupled[n] = not failed[n]
            failed_couplings[n] += failed[n]
        while learned < span.arrived[index]:
            collect_rewards(span, learned, rewards)
            late_contexts, late_mask = offer_in(span, learned)
            augmented_rounds += _learn(
                late_contexts, span.arms[learned], rewards, late_mask, coupled,
                t + learned, gamma, delta, augmented_rounds, tracks_norm, x_max,
                ridge_root, ridge, gram, root, estimate, scratch,
            )  # fmt: skip
            learned += 1
        if span.slots[index] >= 0:
            means_into(estimate, contexts, span.estimates[span.slots[index]])
    return len(uniforms), augmented_rounds


@merged
def _largest_norm(contexts: Floats, mask: Bools) -> float:
    square = 0.0
    for row in range(len(contexts)):
        if mask[row] or len(contexts) == 1:
            square = max(square, dot(contexts[row], contexts[row], contexts.shape[1]))
    return math.sqrt(square)
