"""The features in units of their own, so that those in which they are given do not matter."""

import math

import numpy as np

from agents._core.algebra import SPARE_ROWS, add_outer, factor, whiten
from agents._core.simd import aligned_zeros, padded
from agents._core.state import Stateful
from agents.common import Bools, Floats, inlined, kernel

_COUNT, _NONZERO, _SUM, _SQUARES = range(4)


class FeatureUnits(Stateful):
    """A feature's unit is its root mean square where it is not 0, so that an indicator keeps its size.

    ``scales`` are the inverse units. With ``whitens``, the scaled features are also decorrelated: a ridge
    then finds a signal in their small differences as soon as one in their sum. Both change only in
    ``revise``, except that a feature gets its first scale when it first appears.
    """

    attributes_in_file = ["scales", "sums", "whitening"]

    def __init__(self, learners: int, dim: int, whitens: bool) -> None:
        self.scales, self.sums = np.zeros((learners, dim)), np.zeros((learners, 4, dim))
        size = padded(dim) if whitens else 0
        self.whitening = aligned_zeros(learners, size, size)
        self.whitening[:, range(size), range(size)] = 1
        self._scratch = aligned_zeros(SPARE_ROWS + size, size)

    def of(self, contexts: Floats, mask: Bools, observes: bool = False) -> Floats:
        """Return checked contexts in these units. With ``observes``, they also count towards later units."""
        features = np.empty(contexts.shape)
        _convert(contexts, mask, self.scales, self.sums, observes, self.whitening, self._scratch, features)
        return features

    def revise(self, learner: int, rows: Floats) -> tuple[Floats, Floats]:
        """Take the units from all contexts so far, of which ``rows`` were played.

        Returns the rows in the new units, and the factors by which the scales have changed.
        """
        scales, sums = self.scales[learner], self.sums[learner]
        is_seen = scales > 0
        new_scales = np.sqrt(sums[_NONZERO, is_seen]) / np.sqrt(sums[_SQUARES, is_seen])
        factors = np.ones(len(scales))
        factors[is_seen] = new_scales / scales[is_seen]
        scales *= factors
        features = rows * scales
        if self.whitening.size:
            root = self.whitening[learner]
            _fit_whitening(features, np.ones(len(rows)), aligned_zeros(*root.shape), self._scratch, root)
        return features, factors

    def has_intercept(self, learner: int) -> bool:
        """Return whether some feature has always had one value, other than 0."""
        return _has_intercept(self.sums[learner])

    def lost_intercepts(self, baselines: Floats) -> list[int]:
        """Return the learners that have a baseline, though no feature is constant any more."""
        if not _has_any_lost_its_intercept(self.sums, baselines):
            return []
        return [n for n in np.flatnonzero(baselines).tolist() if not self.has_intercept(n)]


@kernel
def _has_intercept(sums: Floats) -> bool:
    for i in range(sums.shape[1] - 1, -1, -1):  # a table's is the last
        if sums[_SUM, i] ** 2 > (1 - 1e-9) * sums[_COUNT, i] * sums[_SQUARES, i]:
            return True
    return False


@kernel
def _has_any_lost_its_intercept(sums: Floats, baselines: Floats) -> bool:
    has_lost = False
    for n, baseline in enumerate(baselines):
        has_lost |= baseline != 0 and not _has_intercept(sums[n])
    return has_lost


@kernel
def _convert(
    contexts: Floats, mask: Bools, scales: Floats, sums: Floats, observes: bool,
    whitening: Floats, scratch: Floats, out: Floats,
) -> None:  # fmt: skip
    learners, rows, dim = contexts.shape
    for n in range(learners):
        for row in range(rows):
            for i in range(dim):
                out[n, row, i] = scales[n, i] * contexts[n, row, i]
            if observes and (rows == 1 or mask[n, row]):
                for i in range(dim):
                    x = contexts[n, row, i]
                    sums[n, _COUNT, i] += 1
                    sums[n, _NONZERO, i] += x != 0
                    sums[n, _SUM, i] += x
                    sums[n, _SQUARES, i] += x * x
        for i in range(dim):
            if scales[n, i] == 0:
                scale = _first_scale(contexts[n], mask[n], i)
                for row in range(rows):
                    out[n, row, i] = scale * contexts[n, row, i]
                scales[n, i] = scale if observes else 0.0
        if whitening.size:
            _whiten_rows(whitening[n], out[n], scratch[0])


@inlined
def _first_scale(contexts: Floats, mask: Bools, feature: int) -> float:
    """Return a feature's scale from one round alone, or 0 if the feature is 0 throughout."""
    nonzero = squares = 0.0
    for row in range(len(contexts)):
        if len(contexts) == 1 or mask[row]:
            nonzero += contexts[row, feature] != 0
            squares += contexts[row, feature] ** 2
    return math.sqrt(nonzero) / math.sqrt(squares) if squares else 0.0


@kernel
def _fit_whitening(features: Floats, ones: Floats, gram: Floats, scratch: Floats, root: Floats) -> None:
    """Fit the whitening to the second moments, shrunk towards I as in Chen, Wiesel, Eldar and Hero (2010).

    Few rows, or uncorrelated features, leave it near I. The features are whitened in place.
    """
    rows, dim = features.shape
    add_outer(gram, features, ones)
    trace = squares = 0.0
    for i in range(dim):
        trace += gram[i, i]
        for j in range(i, dim):
            squares += gram[i, j] ** 2 * (1 if i == j else 2)
    anisotropy = (rows + 1) * (squares - trace**2 / dim)
    shrinkage = (squares + trace**2) / anisotropy if anisotropy > squares + trace**2 else 1.0
    for i in range(dim):
        for j in range(i, dim):
            gram[i, j] *= (1 - shrinkage) * dim / trace if trace else 0.0
    factor(gram, shrinkage, dim, scratch, root)
    _whiten_rows(root, features, scratch[0])


@inlined
def _whiten_rows(root: Floats, features: Floats, scratch: Floats) -> None:
    for x in features:
        whiten(root, x, len(x), scratch)
        for i in range(len(x)):
            x[i] = scratch[i]
