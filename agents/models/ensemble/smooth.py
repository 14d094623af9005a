"""The ensemble's smooth part: a ridge on random Fourier features."""

import math
from typing import NamedTuple

import numpy as np

from agents._core.algebra import absorb, dot, whiten
from agents._core.blueprint import Blueprint
from agents._core.fourier import map_row, random_directions, scales_for
from agents._core.inputs import locate
from agents._core.simd import aligned_zeros
from agents._core.state import Stateful
from agents.common import Bools, Floats, Ints, inlined, kernel
from agents.models.ensemble.bonuses import leverage
from agents.models.evidence import Rows
from agents.models.gram import fit_rows
from agents.models.linear import LinearModel

_FREQUENCIES = 64
_PENALTY = 0.15  # the features have unit scale, so this has no units
_ROWS_FOR_THE_BANDWIDTH = 64

_Map = tuple[Floats, Floats, Floats]
_Fit = tuple[Floats, Floats, Floats]


class StoredRows(NamedTuple):
    """These are the contexts that a learner has kept. The other arrays have an entry for each outcome."""

    contexts: Floats
    context_indices: Ints
    blocks: Ints
    targets: Floats
    weights: Floats


class SmoothPart(Stateful):
    """It takes contexts as they are given, and multiplies each feature by its ``stretch``."""

    attributes_in_file = ["ridge", "stretch", "scales"]

    def __init__(self, blueprint: Blueprint) -> None:
        learners, _, dim = blueprint.shape
        wider = blueprint.with_layout(dim=self.dim_for(dim))
        self.ridge = LinearModel(ridge=_PENALTY).built_for(wider)
        self.stretch, self.scales = np.zeros((learners, dim)), np.zeros((learners, 2))
        self._map: _Map = (self.stretch, random_directions(blueprint.seeds, dim, _FREQUENCIES), self.scales)
        self._fit: _Fit = (self.ridge.root, self.ridge.coef, self.ridge.scratch)

    @staticmethod
    def dim_for(dim: int) -> int:
        """Return the number of features: a cosine and a sine for each frequency, and the context itself."""
        return 2 * _FREQUENCIES + dim

    def add_to(
        self, scores: Floats, contexts: Floats, mask: Bools | None, of_means: Floats, of_widths: Floats,
        doubts: Floats,
    ) -> None:  # fmt: skip
        """Add a multiple of each learner's means to its scores, and turn each arm's doubt into its bonus.

        That is the doubt times the leverage, plus a multiple of the width. Widths are most of the cost. So
        with a mask, a bonus is 0 where adding it could not change which of its arms comes first.
        """
        features = np.empty((contexts.shape[1], self.ridge.dim))
        _add_to(scores, contexts, mask, of_means, of_widths, self._map, self._fit, features, doubts)

    def learn(self, played: Rows, is_resting: Bools, out: Floats) -> None:
        """Learn the rows played, and write into ``out`` what was predicted for them beforehand."""
        _learn(*played, is_resting, self._map, self._fit, np.empty((1, self.ridge.dim)), out)

    def relearn(self, learner: int, rows: StoredRows, stretch: Floats) -> None:
        """Replace all that a learner knows by a fit to some rows."""
        self.stretch[learner] = stretch
        self.scales[learner] = scales_for(rows.contexts[-_ROWS_FOR_THE_BANDWIDTH:] * stretch)
        for block in range(self.ridge.blocks):
            fit = self.ridge.root[learner, block], self.ridge.coef[learner, block]
            self._fit_block(learner, block, rows, fit)

    def follow_a_change(self, learner: int, rows: StoredRows) -> bool:
        """Refit each block that no longer suits the latest rows to those alone, and return whether one was.

        A fit to some rows is closer to them than it will be to new ones. Mallows' Cp allows for that, so a
        block keeps all that it has learned while the rewards stay as they were.
        """
        ridge, has_changed = self.ridge, False
        root, coef = aligned_zeros(*ridge.root.shape[2:]), aligned_zeros(ridge.coef.shape[2])
        for block in range(ridge.blocks):
            features, targets = self._fit_block(learner, block, rows, (root, coef))
            old_loss = np.sum((features @ ridge.coef[learner, block, : ridge.dim] - targets) ** 2)
            new_loss = np.sum((features @ coef[: ridge.dim] - targets) ** 2)
            parameters = ridge.dim - _PENALTY * np.sum(root**2)
            if old_loss * (len(targets) - parameters) > new_loss * (len(targets) + parameters):
                ridge.root[learner, block], ridge.coef[learner, block], has_changed = root, coef, True
        return has_changed

    def _fit_block(
        self, learner: int, block: int, rows: StoredRows, fit: tuple[Floats, Floats]
    ) -> tuple[Floats, Floats]:
        """Write the root and the coefficients of a block's rows, and return their features and targets."""
        ridge = self.ridge
        indices = np.flatnonzero((rows.blocks == block) & (rows.weights > 0))
        features, targets = np.empty((len(indices), ridge.dim)), rows.targets[indices]
        _map_rows(self._map, learner, rows.contexts[rows.context_indices[indices]], ridge.scratch, features)
        sums = aligned_zeros(*ridge.root.shape[2:]), aligned_zeros(ridge.coef.shape[2])
        fit_rows(features, targets, rows.weights[indices], _PENALTY, sums, fit, ridge.scratch)
        return features, targets


@kernel
def _map_rows(feature_map: _Map, learner: int, contexts: Floats, scratch: Floats, out: Floats) -> None:
    stretch, directions, scales = feature_map
    stretched = scratch[0][: contexts.shape[1]]
    for row in range(len(contexts)):
        for i in range(len(stretched)):
            stretched[i] = stretch[learner, i] * contexts[row, i]
        map_row(stretched, directions[learner], scales[learner], out[row])


@kernel
def _learn(
    contexts: Floats, blocks: Ints, targets: Floats, weights: Floats, is_resting: Bools,
    feature_map: _Map, fit: _Fit, features: Floats, predictions: Floats,
) -> None:  # fmt: skip
    root, coef, scratch = fit
    for n, block in enumerate(blocks):
        if weights[n] and not is_resting[n]:
            _map_rows(feature_map, n, contexts[n], scratch, features)
            predictions[n] = dot(features[0], coef[n, block], features.shape[1])
            absorb(root[n, block], coef[n, block], features[0], targets[n], scratch)


@kernel
def _add_to(
    all_scores: Floats, contexts: Floats, mask: Bools | None, of_means: Floats, of_widths: Floats,
    feature_map: _Map, fit: _Fit, features: Floats, all_doubts: Floats,
) -> None:  # fmt: skip
    root, coef, scratch = fit
    for n, scores in enumerate(all_scores):
        doubts = all_doubts[n]
        has_bonuses = of_widths[n] > 0 or max(doubts) > 0
        if of_means[n] or has_bonuses:
            _map_rows(feature_map, n, contexts[n], scratch, features)
            for arm in range(len(scores)):
                block, row = locate(arm, root.shape[1])
                scores[arm] += of_means[n] * dot(features[row], coef[n, block], features.shape[1])
        if not has_bonuses:
            continue
        if mask is None:
            for arm, doubt in enumerate(doubts):
                doubts[arm] = _bonus(_squared_width(root[n], features, arm, scratch), of_widths[n], doubt)
        else:
            _to_contested_bonuses(doubts, scores, mask[n], of_widths[n], root[n], features, scratch)


@inlined
def _to_contested_bonuses(
    doubts: Floats, scores: Floats, mask: Bools, multiple: float, roots: Floats, features: Floats,
    scratch: Floats,
) -> None:  # fmt: skip
    top = -1
    for arm in range(len(scores)):
        if mask[arm] and (top < 0 or scores[arm] > scores[top]):
            top = arm
    doubts[top] = _bonus(_squared_width(roots, features, top, scratch), multiple, doubts[top])
    best = scores[top] + doubts[top]
    for arm, doubt in enumerate(doubts):
        if arm == top:
            continue
        x = features[locate(arm, len(roots))[1]]
        # No width exceeds that of an arm never played; the last factor allows for rounding.
        most = _bonus(dot(x, x, len(x)) / _PENALTY, multiple, doubt) * (1 + 1e-9)
        doubts[arm] = 0.0
        if mask[arm] and scores[arm] + most >= best:
            doubts[arm] = _bonus(_squared_width(roots, features, arm, scratch), multiple, doubt)
            best = max(best, scores[arm] + doubts[arm])


@inlined
def _bonus(squared_width: float, multiple: float, doubt: float) -> float:
    return multiple * math.sqrt(squared_width) + doubt * leverage(squared_width)


@kernel
def _squared_width(roots: Floats, features: Floats, arm: int, scratch: Floats) -> float:
    block, row = locate(arm, len(roots))
    return whiten(roots[block], features[row], features.shape[1], scratch[0])
