"""A linear model with its uncertainty, on kernels."""

import math
from typing import ClassVar, NamedTuple, cast

import numpy as np

from agents._core.algebra import SPARE_ROWS, colour, dot, predict_rows, whiten
from agents._core.simd import aligned_zeros, padded
from agents._core.state import NewArms
from agents.common import Floats, Ints, kernel, merged, require_memory, setting
from agents.models.protocol import RewardModel

PENALTY = setting(1.0, "penalty of the ridge regression", above=0)
_SAFE_PRODUCT = 1e100  # times any entry of a root, it stays within the range of a float


class Ellipsoid(NamedTuple):
    """These assumptions size the confidence ellipsoid of Abbasi-Yadkori, Pal and Szepesvari (2011)."""

    sigma: float
    delta: float
    norm_bound: float


class LinearModel(RewardModel):
    """Coefficients r and a matrix A, for each learner and block. A starts as ``ridge`` times I.

    It does not learn: subclasses, and kernels of HCSA+TS, write into ``coef`` and ``root``.
    """

    ridge: float = PENALTY

    provides: ClassVar[tuple[str, ...]] = ("means", "widths", "draws")
    fits_noise_as_a_line = True
    attributes_in_file = ["coef", "root"]
    bypassed_hooks = {"row_means": "means", "row_widths": "predict", "row_draws": "sample"}

    def setup(self) -> None:
        learners, blocks, dim = self.blueprint.shape
        size = padded(dim)
        require_memory(
            (4 * learners * blocks + 1) * size * size,
            f"A model of {learners:,} learner(s), each with {blocks:,} matrix(es) of {dim:,} x {dim:,},",
            "Use fewer features, arms or learners.",
        )
        self.parameters = blocks * dim
        self.coef = aligned_zeros(learners, blocks, size)
        self.root = aligned_zeros(learners, blocks, size, size)
        self.root[:, :, range(dim), range(dim)] = 1 / math.sqrt(self.ridge)
        self.scratch = aligned_zeros(SPARE_ROWS + size, size)
        self._inputs = self.blueprint.inputs
        self._everyone = np.arange(learners)

    def row_means(self, contexts: Floats) -> Floats:
        return self.coef[:, :, : self.dim] @ contexts.swapaxes(1, 2)

    def means(self, contexts: Floats) -> Floats:
        """Return x.r for each learner and arm."""
        contexts = self._inputs.contexts(contexts)
        out = np.empty((self.learners, self.blocks * contexts.shape[1]))
        means_into(self.coef, contexts, out)
        return out

    def predict(self, contexts: Floats) -> tuple[Floats, Floats]:
        """Return the means x.r and the widths sqrt(x' A^-1 x), for each learner and arm."""
        contexts = self._inputs.contexts(contexts)
        shape = (self.learners, self.blocks * contexts.shape[1])
        means, widths = np.empty(shape), np.empty(shape)
        predict_into(self.root, self.coef, contexts, self.scratch, means, widths)
        return means, widths

    def predict_for(self, learners: Ints, contexts: Floats) -> tuple[Floats, Floats]:
        """Predict as ``predict`` does for some learners, from only their checked contexts."""
        means, widths = np.empty((2, len(learners), self.blocks * contexts.shape[1]))
        _predict_for(learners, self.root, self.coef, contexts, self.scratch, means, widths)
        return means, widths

    def sample(self, contexts: Floats, scale: float, normals: Floats) -> Floats:
        """Return each x.theta, with one theta from N(r, scale^2 A^-1) made of ``parameters`` normals."""
        contexts = self._inputs.contexts(contexts)
        normals = self._inputs.by_learner("normals", normals, self.parameters)
        return self.sample_for(self._everyone, contexts, scale, normals)

    def sample_for(self, learners: Ints, contexts: Floats, scale: float, normals: Floats) -> Floats:
        """Draw as ``sample`` does for some learners, from only their checked contexts and normals."""
        out = np.empty((len(learners), self.blocks * contexts.shape[1]))
        sample_into(learners, self.root, self.coef, contexts, float(scale), normals, self.scratch, out)
        return out

    def loadings(self, contexts: Floats, learner: int) -> Floats:
        """Return F, with a row for each arm, such that F F' is the covariance of x.theta under A^-1.

        With a block for each arm it is diagonal, and a sparse array.
        """
        roots = self.root[learner, :, : self.dim, : self.dim]
        if self.blocks > 1:
            from scipy.sparse import diags_array  # slow to import, and few agents get here

            widths = np.linalg.norm(roots @ contexts[learner, 0], axis=1)
            return cast(Floats, diags_array(widths, format="csr"))
        whitened: Floats = contexts[learner] @ roots[0].T
        if self.dim <= len(whitened):
            return whitened
        return np.transpose(np.linalg.qr(whitened.T, mode="r"))  # the same covariance from fewer draws

    def start_new_arms(self, new_arms: NewArms) -> None:
        self.coef[0, new_arms.blocks] = self.coef[0, new_arms.best_block]

    def estimated_theta(self) -> Floats:
        """Give the coefficients r.

        Returns:
            An array of the shape (learners, dim), or (learners, arms, dim) with a parameter for each arm.
        """
        return self._without_a_lone_block(self.coef[:, :, : self.dim].copy())

    def gram_matrix(self) -> Floats:
        """Give the matrix A of the widths sqrt(x' A^-1 x), with the penalty on its diagonal.

        Returns:
            An array of the shape (learners, dim, dim), or (learners, arms, dim, dim) with a parameter for
            each arm.
        """
        factors = np.linalg.inv(self.root[:, :, : self.dim, : self.dim])
        return self._without_a_lone_block(factors @ factors.swapaxes(2, 3))

    def _without_a_lone_block(self, by_block: Floats) -> Floats:
        return by_block if self.blueprint.layout.per_arm else by_block[:, 0]

    def log_det(self) -> Floats:
        """Return log det A, with shape (learners, 1)."""
        out = np.empty((self.learners, 1))
        _log_dets(self.root, self.dim, out)
        return out

    def ellipsoid_radius(self, ellipsoid: Ellipsoid) -> Floats:
        """Return the ellipsoid's radius in the norm of A, with shape (learners, 1)."""
        out = np.empty((self.learners, 1))
        _radii(self.root, self.dim, float(self.ridge), ellipsoid, out)
        return out


@merged
def _log_det_of(root: Floats, dim: int) -> float:
    """Multiply the roots' diagonals for as long as is safe, since a logarithm is dear."""
    total, product = 0.0, 1.0
    for block in range(len(root)):
        for i in range(dim):
            product *= root[block, i, i]
            if not 1 / _SAFE_PRODUCT < product < _SAFE_PRODUCT:
                total, product = total + math.log(product), 1.0
    return -2 * (total + math.log(product))


@merged
def radius_of(root: Floats, dim: int, ridge: float, ellipsoid: Ellipsoid) -> float:
    """Return one learner's sigma sqrt(log det A - d log ridge + 2 log(1/delta)) + sqrt(ridge) norm_bound."""
    growth = max(_log_det_of(root, dim) - len(root) * dim * math.log(ridge), 0.0)
    noise_term = ellipsoid.sigma * math.sqrt(growth - 2 * math.log(ellipsoid.delta))
    return noise_term + math.sqrt(ridge) * ellipsoid.norm_bound


@kernel
def _log_dets(root: Floats, dim: int, out: Floats) -> None:
    for n in range(len(root)):
        out[n, 0] = _log_det_of(root[n], dim)


@kernel
def _radii(root: Floats, dim: int, ridge: float, ellipsoid: Ellipsoid, out: Floats) -> None:
    for n in range(len(root)):
        out[n, 0] = radius_of(root[n], dim, ridge, ellipsoid)


@kernel
def means_into(coef: Floats, contexts: Floats, out: Floats) -> None:
    """Write what ``LinearModel.means`` returns into the array given."""
    learners, rows, dim = contexts.shape
    for learner in range(learners):
        for block in range(coef.shape[1]):
            for row in range(rows):
                out[learner, block + row] = dot(contexts[learner, row], coef[learner, block], dim)


@kernel
def predict_into(
    root: Floats, coef: Floats, contexts: Floats, scratch: Floats, means: Floats, widths: Floats
) -> None:
    """Write what ``LinearModel.predict`` returns into the arrays given, for other kernels."""
    learners, rows, dim = contexts.shape
    for n in range(learners):
        if rows > 1:
            predict_rows(root[n, 0], coef[n, 0], contexts[n], scratch, means[n], widths[n])
            continue
        for block in range(coef.shape[1]):
            means[n, block] = dot(contexts[n, 0], coef[n, block], dim)
            widths[n, block] = math.sqrt(whiten(root[n, block], contexts[n, 0], dim, scratch[0]))


@kernel
def _predict_for(
    learners: Ints,
    root: Floats,
    coef: Floats,
    contexts: Floats,
    scratch: Floats,
    means: Floats,
    widths: Floats,
) -> None:
    for i, n in enumerate(learners):
        predict_into(root[n:], coef[n:], contexts[i : i + 1], scratch, means[i : i + 1], widths[i : i + 1])


@merged
def sample_into(
    learners: Ints, root: Floats, coef: Floats, contexts: Floats, scale: float, normals: Floats,
    scratch: Floats, out: Floats,
) -> None:  # fmt: skip
    """Write what ``LinearModel.sample_for`` returns into the array given."""
    _, rows, dim = contexts.shape
    theta = scratch[0]
    for i, n in enumerate(learners):
        for block in range(coef.shape[1]):
            colour(root[n, block], normals[i, block * dim :], dim, scale, coef[n, block], theta)
            for row in range(rows):
                out[i, block + row] = dot(contexts[i, row], theta, dim)
