"""The doubly robust estimator's default model: a ridge with a cross-validated penalty.

Each arm has its own, unless arms have features. The last feature is the intercept. Each fit is shrunk towards
the mean reward of its training rows.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from agents.common import Codes, Floats, require_memory
from hcsa_gym.data.logs.log import Log
from hcsa_gym.offline.evaluation.folds import Folds
from hcsa_gym.offline.policy.progress import Progress

_PENALTIES = np.geomspace(1e-2, 1e8, 21)
_GCV_INFLATION = 1.4  # of the degrees of freedom, since a few rows with rare clicks overfit easily
_MOST_DENSE_CATEGORIES = 100
_SPARSE_PENALTIES = np.geomspace(1e5, 1e-1, 13)


def cross_fitted_ridge(log: Log, rewards: Floats, folds: Folds, progress: Progress) -> Floats:
    """Coefficients of shape (folds, dim, blocks). Each fold's come from the other folds' rows alone."""
    dim, blocks = log.rounds.dim, log.rounds.layout().blocks
    is_sparse = (
        log.rounds.has_theta_per_arm and dim - log.table.features.numbers.shape[1] > _MOST_DENSE_CATEGORIES
    )
    floats = (len(folds) + 8) * dim * blocks if is_sparse else len(folds) * dim * (3 * dim + blocks)
    require_memory(floats, "The reward model", "Drop some columns.")
    mean_rewards = np.array([rewards[training].mean() for training, _ in folds])
    fit = _by_conjugate_gradients if is_sparse else _by_normal_equations
    coefficients = fit(log, rewards, folds, mean_rewards, progress)
    coefficients[:, -1] += mean_rewards[:, None]
    return coefficients


def _by_normal_equations(
    log: Log, rewards: Floats, folds: Folds, means: Floats, progress: Progress
) -> Floats:
    blocks, of_row = log.rounds.layout().blocks, log.blocks
    coefficients = np.zeros((len(folds), log.rounds.dim, blocks))
    for arm in progress.through(range(blocks), blocks, "fitting"):
        of_arm = [rows[of_row[rows] == arm] for rows in folds.held_out]
        by_fold = np.array([_cross_products(log, rewards, rows) for rows in of_arm])
        for fold, mean in enumerate(means):
            coefficients[fold, :, arm] = _ridge_by_gcv(np.delete(by_fold, fold, axis=0).sum(axis=0), mean)
    return coefficients


def _cross_products(log: Log, rewards: Floats, rows: Codes) -> Floats:
    """The sum of z z', where z is a context followed by its reward."""
    products = np.zeros((log.rounds.dim + 1, log.rounds.dim + 1))
    for chunk in log.rounds.blocks(rows, only_played=True):
        z = np.column_stack([log.rounds.played(chunk, log.arms[chunk]), rewards[chunk]])
        products += z.T @ z
    return products


def _ridge_by_gcv(products: Floats, mean: float) -> Floats:
    """For the rewards less ``mean``, under the penalty with the least generalised cross-validation error."""
    gram, xy, yy = products[:-1, :-1], products[:-1, -1], products[-1, -1]
    rows, sum_of_x, sum_of_y = gram[-1, -1], gram[-1], xy[-1]
    xy, yy = xy - mean * sum_of_x, yy - 2 * mean * sum_of_y + mean**2 * rows
    eigenvalues, eigenvectors = np.linalg.eigh(gram)
    projections = eigenvectors.T @ xy
    inverses = 1 / (eigenvalues.clip(0) + _PENALTIES[:, None])  # a row for each penalty
    shrinkage = eigenvalues * inverses
    squared_residuals = yy - (projections**2 * inverses * (2 - shrinkage)).sum(axis=1)
    freedom = rows - _GCV_INFLATION * shrinkage.sum(axis=1)
    errors = np.where(freedom > 0, squared_residuals / np.maximum(freedom, 1e-9) ** 2, np.inf)
    best = errors.argmin() if freedom.max() > 0 else -1
    coefficients: Floats = eigenvectors @ (projections * inverses[best])
    return coefficients


def _by_conjugate_gradients(
    log: Log, rewards: Floats, folds: Folds, means: Floats, progress: Progress
) -> Floats:
    """Its time grows with the filled cells, and not with the cube of the categories."""
    dim, rows = log.table.features.dim, log.table.rows
    contexts = log.table.features.sparse_contexts(np.arange(rows))
    # Each arm has a block of columns, so that one solve fits them all.
    columns = contexts.indices + np.repeat(log.arms.astype(np.int64) * dim, np.diff(contexts.indptr))
    design = sparse.csr_array((contexts.data, columns, contexts.indptr), shape=(rows, log.n_arms * dim))
    coefficients = np.zeros((len(folds), dim, log.n_arms))
    for fold, (training, _) in enumerate(progress.through(folds, len(folds), "fitting")):
        solution = _ridge_by_validation(design[training], rewards[training] - means[fold], dim)
        coefficients[fold] = solution.reshape(log.n_arms, dim).T
    return coefficients


def _ridge_by_validation(design: Any, targets: Floats, dim: int) -> Floats:
    """The penalty falls for as long as that helps on a fifth of the rows, which are held out."""
    split = len(targets) // 5
    validation, training = design[:split], design[split:]
    best_error, best_penalty, solution = np.inf, _SPARSE_PENALTIES[0], np.zeros(design.shape[1])
    for penalty in _SPARSE_PENALTIES:
        solution = _sparse_ridge(training, targets[split:], penalty, dim, solution)
        error = float(np.sum((validation @ solution - targets[:split]) ** 2))
        if error > 1.01 * best_error:
            break
        if error < best_error:
            best_error, best_penalty = error, penalty
    return _sparse_ridge(design, targets, best_penalty, dim, solution)


def _sparse_ridge(design: Any, targets: Floats, penalty: float, dim: int, start: Floats) -> Floats:
    """The arms' intercepts are hardly shrunk, however idle the categories are."""
    size = design.shape[1]
    penalties = np.full(size, penalty)
    penalties[dim - 1 :: dim] = 1
    normal = LinearOperator((size, size), lambda v: design.T @ (design @ v) + penalties * v, dtype=np.float64)
    preconditioner = sparse.diags_array(1 / (np.bincount(design.indices, design.data**2, size) + penalties))
    solution: Floats = cg(normal, design.T @ targets, start, rtol=1e-4, maxiter=200, M=preconditioner)[0]
    return solution
