"""A linear model, a smooth one and a forest, averaged by how well they have predicted."""

import dataclasses

import numpy as np

from agents._core.inputs import locate
from agents.common import Bools, Cost, Floats, Ints, Layout, kernel
from agents.models.ensemble.bonuses import LEADING_WEIGHT, PLAIN_BONUS
from agents.models.ensemble.features import FeatureUnits
from agents.models.ensemble.linear import LinearPart
from agents.models.ensemble.rewards import RewardRange
from agents.models.ensemble.smooth import SmoothPart, StoredRows
from agents.models.ensemble.stacking import FOREST, LINEAR, PARTS, SMOOTH, Stack
from agents.models.forest import Forest
from agents.models.forest_rows import REWARD, ROW, WEIGHT
from agents.models.protocol import RewardModel

_ROWS_FOR_IMPORTANCES, _LEAST_IMPORTANCE = 32, 0.2  # the latter in shares of the mean importance


class Ensemble(RewardModel):
    """The forest keeps the rows. Whenever they have doubled, the units are revised and the ridges refitted.

    That ends when the forest is full. Whenever it then drops rows, the smooth part checks that the rewards
    have not changed. The smooth part rests whenever the forest does.
    """

    provides = ("means", "widths")
    remembers_rows = True
    fits_noise_as_a_line = True  # its other parts get weight only as they predict new rows
    attributes_in_file = ["linear", "smooth", "forest", "stack", "units", "reward_range", "rounds"]

    def setup(self) -> None:
        self.smooth = SmoothPart(self.blueprint)  # first, since it may be refused as too large
        self.forest = Forest().built_for(self.blueprint)
        self.linear = LinearPart(self.blueprint, self.forest.max_rows)
        self.stack = Stack(self.linear.plays, longest_rest=self.forest.max_rows)
        self.units = FeatureUnits(self.learners, self.dim, whitens=self.blocks > 1)
        self.reward_range = RewardRange(self.learners)
        self.rounds = 0
        self._zeros = np.zeros(self.learners)
        self._contexts, self._features = np.zeros((2, self.learners, 1, self.dim))  # those played last
        self._blocks, self._targets = np.zeros(self.learners, np.int64), np.zeros(self.learners)

    def leader_names(self) -> list[str]:
        """Name each learner's linear part if it has half the weight, or else the heavier of the others."""
        linear = np.take(self.linear.names, self.linear.leaders)
        others = np.where(self.stack.weights[FOREST] > self.stack.weights[SMOOTH], "forest", "rbf")
        return np.where(self._linear_leads(), linear, others).tolist()

    def means(self, contexts: Floats) -> Floats:
        contexts, all_arms = self.blueprint.inputs.contexts_and_mask(contexts, None)
        means = self.linear.means(self.units.of(contexts, all_arms), self.stack.weights[LINEAR])
        self._add_other_parts(means, contexts, None, self._zeros, np.zeros(means.shape))
        return means + self.reward_range.baseline[:, None]

    def predict(self, contexts: Floats) -> tuple[Floats, Floats]:
        """Return the means, and the widths of the linear part where it leads, or else of the smooth one."""
        contexts, all_arms = self.blueprint.inputs.contexts_and_mask(contexts, None)
        means, linear_leads = self.means(contexts), self._linear_leads()
        linear_widths = self.linear.widths(self.units.of(contexts, all_arms))
        smooth_widths = np.zeros(means.shape)
        self.smooth.add_to(
            means, contexts, None, self._zeros, np.where(linear_leads, 0.0, 1.0), smooth_widths
        )
        return means, np.where(linear_leads[:, None], linear_widths, smooth_widths)

    def upper_bounds(self, contexts: Floats, mask: Bools, is_guarded: Bools) -> Floats:
        """Return means plus bonuses, less the baseline. Arms that cannot come first may lack some bonus."""
        features, weights, error = self.units.of(contexts, mask), self.stack.weights[LINEAR], self.stack.error
        scores = self.linear.means(features, weights)
        if self.blocks > 1:
            bonuses = self.linear.add_count_bonuses(scores, error)
            bonuses[self.forest.is_resting] = 0  # the smooth part's widths are out of date
        else:
            bonuses = np.zeros(scores.shape)
        if not self.forest.is_everyone_resting():
            self._add_other_parts(
                scores, contexts, mask, PLAIN_BONUS * error * ~self._linear_leads(), bonuses
            )
        self.linear.add_bonuses(scores, bonuses, features, mask, is_guarded, weights, error)
        return scores

    def learn_round(self, contexts: Floats, arms: Ints, rewards: Floats, mask: Bools) -> None:
        self.rounds += 1
        offer = self.units.of(contexts, mask, observes=True)
        weights, revised = self.reward_range.observe(rewards, self.rounds, self.is_repeat)
        blocks, targets, baseline = self._blocks, self._targets, self.reward_range.baseline
        out = (self._contexts, self._features, blocks, targets)
        _pick_played(contexts, offer, arms, rewards, baseline, weights, self.blocks, out)

        predictions = np.zeros((PARTS, self.learners))
        is_resting = self.forest.is_resting
        scored = self._zeros if self.is_repeat else weights
        if self.rounds == 1:  # there is no baseline yet; the round is learned again below
            scored, targets = self._zeros, self._zeros
        self.linear.score((self._features, blocks, targets, scored), self.rounds, predictions[LINEAR])
        self.linear.learn(offer, mask, (self._features, blocks, targets, weights), self.rounds)
        if not self.forest.is_everyone_resting():
            self.smooth.learn((self._contexts, blocks, targets, weights), is_resting, predictions[SMOOTH])
            self.forest.predict_played(self._contexts, blocks, baseline, predictions[FOREST])
        thinned = self.forest.add_rows(self._contexts, arms[:, None], rewards[:, None], weights[:, None])

        woken = self.stack.score(predictions, targets, scored, self.reward_range, is_resting, self.rounds)
        for learner in woken:
            self.forest.regrow(learner)
            self._refit_smooth_part(learner)
        for learner in thinned:
            if not is_resting[learner] and self.smooth.follow_a_change(learner, self._rows_of(learner)):
                self.stack.restart(learner, self.rounds)
        due = {*revised, *self.units.lost_intercepts(baseline)}
        for learner in range(self.learners) if self.rounds.bit_count() == 1 else due:
            if self.forest.rows.outcome_counts[learner] == self.rounds:  # it still has them all
                self._relearn(learner, is_revised=learner in revised)

    def cost(self, layout: Layout) -> Cost:
        wider = dataclasses.replace(layout, dim=SmoothPart.dim_for(layout.dim))
        costs = [Cost.of_matrices(wider), Forest().cost(layout), *[Cost.of_matrices(layout)] * 4]
        return Cost(sum(cost.microseconds for cost in costs), sum(cost.floats for cost in costs))

    def _linear_leads(self) -> Bools:
        return self.stack.weights[LINEAR] >= LEADING_WEIGHT

    def _add_other_parts(
        self, scores: Floats, contexts: Floats, mask: Bools | None, of_widths: Floats, doubts: Floats
    ) -> None:
        """Add the means of the forest and of the smooth part, which also turns the doubts into bonuses."""
        weights = self.stack.weights
        self.forest.add_means(scores, contexts, weights[FOREST], self.reward_range.baseline)
        self.smooth.add_to(scores, contexts, mask, weights[SMOOTH], of_widths, doubts)

    def _rows_of(self, learner: int) -> StoredRows:
        contexts, outcomes = self.forest.rows.of(learner)
        indices, blocks = outcomes[:, ROW].astype(np.int64), self.forest.rows.blocks_of(outcomes)
        targets = outcomes[:, REWARD] - self.reward_range.baseline[learner]
        return StoredRows(contexts, indices, blocks, targets, outcomes[:, WEIGHT])

    def _relearn(self, learner: int, is_revised: bool) -> None:
        """Refit in the latest units. ``is_revised`` says that an old reward has become wild or ordinary."""
        outcomes = self.forest.rows.of(learner)[1]
        has_intercept = self.units.has_intercept(learner)
        outcomes[:, WEIGHT] = self.reward_range.revise(learner, outcomes[:, REWARD], has_intercept)
        contexts, indices, blocks, targets, weights = self._rows_of(learner)
        features, factors = self.units.revise(learner, contexts)
        self.linear.relearn(learner, (features[indices], blocks, targets, weights), factors)
        if is_revised:
            self.stack.restart(learner, self.rounds)
            self.linear.losses[learner] = 0
            self.forest.regrow(learner)
        if not self.forest.is_resting[learner]:
            self._refit_smooth_part(learner)

    def _refit_smooth_part(self, learner: int) -> None:
        """Refit the smooth part, with each feature counting as much as it matters to the forest."""
        stretch = self.units.scales[learner]
        if self.rounds >= _ROWS_FOR_IMPORTANCES:
            stretch = stretch * (self.dim * self.forest.importances(learner) + _LEAST_IMPORTANCE)
        self.smooth.relearn(learner, self._rows_of(learner), stretch)


@kernel
def _pick_played(
    contexts: Floats, features: Floats, arms: Ints, rewards: Floats, baseline: Floats, weights: Floats,
    n_blocks: int, out: tuple[Floats, Floats, Ints, Floats],
) -> None:  # fmt: skip
    """Write the rows played. A wild round's features and target are 0, and teach a ridge nothing."""
    played_contexts, played_features, blocks, targets = out
    for n, arm in enumerate(arms):
        blocks[n], row = locate(arm, n_blocks)
        targets[n] = weights[n] * (rewards[n] - baseline[n])
        for i in range(contexts.shape[2]):
            played_contexts[n, 0, i] = contexts[n, row, i]
            played_features[n, 0, i] = weights[n] * features[n, row, i]
