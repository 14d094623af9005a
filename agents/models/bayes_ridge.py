"""A ridge regression that also learns its noise, with the conjugate normal-inverse-gamma prior."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import gammaincinv

from agents._core.algebra import absorb_weighted, dot, whiten
from agents._core.probabilities import DRAWS, sampled_wins
from agents._core.random import Random
from agents.common import Bools, Configurable, Floats, Ints, Probabilities, kernel, setting
from agents.models.linear import LinearModel

_ROUNDING = 1e-12  # of the largest entry: what a penalty must be at least, to keep a matrix definite


class NoisePrior(Configurable):
    """The settings that the model shares with its agents. The defaults are Riquelme et al.'s."""

    ridge: float = setting(0.25, "penalty of the ridge regression", above=0)
    a: float = setting(6.0, "shape of the prior on the noise's variance", above=0)
    b: float = setting(6.0, "its scale: the variance is about b / a at first", above=0)


class BayesRidge(NoisePrior, LinearModel):
    """In each block, s^2 is InvGamma(a + n / 2, b + (y.y - r'Ar) / 2), and theta is N(r, s^2 A^-1)."""

    attributes_in_file = ["counts", "residuals"]

    def setup(self) -> None:
        super().setup()
        self.counts, self.residuals = np.zeros((2, self.learners, self.blocks))  # n, and y.y - r'Ar

    def learn(self, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats) -> None:
        sums = (self.counts, self.residuals)
        _learn_rows(self.root, self.coef, sums, contexts, blocks, rewards, weights, self.scratch)

    def refit(self, contexts: Floats, blocks: Floats, rewards: Floats, weights: Floats) -> None:
        """Fit the model to these rows alone. With many rows that is far quicker than ``learn``."""
        dim = self.dim
        for n, block in np.ndindex(self.learners, self.blocks):
            rows = np.flatnonzero(blocks[n] == block)
            roots = np.sqrt(weights[n, rows])
            x, y = contexts[n, rows] * roots[:, None], rewards[n, rows] * roots
            gram = x.T @ x
            gram[range(dim), range(dim)] += max(self.ridge, _ROUNDING * gram.max())
            root = solve_triangular(np.linalg.cholesky(gram), np.eye(dim), lower=True, check_finite=False)
            whitened = root @ (y @ x)
            self.root[n, block, :dim, :dim] = root
            self.coef[n, block, :dim] = whitened @ root
            self.counts[n, block] = roots @ roots
            self.residuals[n, block] = max(y @ y - whitened @ whitened, 0)

    def posterior_draw(self, contexts: Floats, scale: float, random: Random) -> Floats:
        """Return each arm's reward under one draw of the variance and then of theta."""
        shapes, rates = self._noise_posterior()
        gammas = gammaincinv(shapes, random.uniform(self.blocks))
        deviations = np.sqrt(rates / np.maximum(gammas, 1e-100))
        normals = random.normal(self.parameters) * deviations.repeat(self.dim, axis=1)
        return self.sample(contexts, scale, normals)

    def winning_probabilities(self, contexts: Floats, scale: float, mask: Bools) -> Probabilities:
        """Return how often each arm is the best under the draws of ``posterior_draw``."""
        means = np.where(mask, self.means(contexts), -np.inf)
        shapes, rates = self._noise_posterior()

        def wins(n: int) -> Floats:
            factors = scale * self.loadings(contexts, n)

            def draw_scores(rng: np.random.Generator, count: int) -> Floats:
                gammas = np.maximum(rng.gamma(shapes[n], size=(count, self.blocks)), 1e-100)
                noise = rng.standard_normal((count, factors.shape[1])) @ factors.T
                return means[n] + np.sqrt(rates[n] / gammas) * noise

            return sampled_wins(draw_scores, mask.shape[1])

        return Probabilities(np.array([wins(n) for n in range(self.learners)]), DRAWS)

    def _noise_posterior(self) -> tuple[Floats, Floats]:
        return self.a + self.counts / 2, self.b + self.residuals / 2


@kernel
def _learn_rows(
    root: Floats, coef: Floats, sums: tuple[Floats, Floats],
    contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats, scratch: Floats,
) -> None:  # fmt: skip
    """Learn some rows. Each adds its earlier squared error, over 1 + its squared width, to y.y - r'Ar."""
    counts, residuals = sums
    for n, row in np.ndindex(blocks.shape):
        block, x = blocks[n, row], contexts[n, row]
        reward, weight = float(rewards[n, row]), float(weights[n, row])
        if weight > 0:
            error = reward - dot(x, coef[n, block], len(x))
            residuals[n, block] += error**2 / (1 / weight + whiten(root[n, block], x, len(x), scratch[0]))
            counts[n, block] += weight
            absorb_weighted(root[n, block], coef[n, block], x, reward, weight, scratch)
