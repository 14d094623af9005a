"""Cross-fitting: whatever is learned from a log is scored on rows that it has not seen.

The doubly robust estimator's reward model is fitted so. By default it is a ridge with a cross-validated
penalty, which is shrunk towards the mean reward. Each arm has its own, unless arms have features.
"""

import functools
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

import agents
from agents.common import Codes, Floats, Ints, require_memory, short_text
from hcsa_gym.data.log import Log
from hcsa_gym.loop.progress import Progress

_MOST_KEPT = 50_000_000  # predictions. Beyond, as with a large catalogue, each policy has them made again
_PENALTIES = np.geomspace(1e-2, 1e8, 21)
_GCV_INFLATION = 1.4  # of the degrees of freedom, since a few rows with rare clicks overfit easily
_MOST_DENSE_CATEGORIES = 100
_SPARSE_PENALTIES = np.geomspace(1e5, 1e-1, 13)


class Folds:
    """Iterating gives each fold's training rows and its held-out rows, both in a random order."""

    def __init__(self, log: Log, count: int, seed: int) -> None:
        self.seed = seed
        rng = np.random.default_rng(seed)
        order = rng.permutation(log.table.rows)
        if log.clusters is None:
            self.held_out = np.array_split(order, min(count, len(order)))
        else:  # a cluster stays whole, so that no model is scored on users that it knows
            groups = np.array_split(rng.permutation(np.unique(log.clusters)), count)
            self.held_out = [order[np.isin(log.clusters[order], group)] for group in groups if len(group)]

    def __len__(self) -> int:
        return len(self.held_out)

    def __iter__(self) -> Iterator[tuple[Ints, Ints]]:
        for fold, rows in enumerate(self.held_out):
            yield np.concatenate(self.held_out[:fold] + self.held_out[fold + 1 :]), rows


class CrossFittedModel:
    """Each fold's predictions come from a model that has learned only the other folds."""

    def __init__(self, log: Log, folds: Folds, reward_model: object, progress: Progress) -> None:
        rounds = self._rounds = log.rounds
        self._models: list[agents.RewardModel] = []
        self._kept: dict[int, Floats] = {}
        layout = rounds.layout(holds_costs=log.holds_costs)
        for training, _ in progress.through(folds, len(folds), "fitting"):
            model = agents.make(
                "greedy", seed=folds.seed, reward_model=reward_model, **layout.keywords()
            ).model
            for rows in rounds.pieces(training, only_played=True):
                played = rounds.played(rows, log.arms[rows])
                model.update_rows(played[None], log.blocks[None, rows], log.rewards[None, rows])
            model.catch_up()
            self._models.append(model)

    def predict(self, fold: int, rows: Codes) -> Floats:
        """Return each arm's prediction in one of the pieces of a fold's rows."""
        if rows[0] in self._kept:
            return self._kept[rows[0]]
        rounds = self._rounds
        predictions = rounds.predictions(rows, functools.partial(self._means, fold))
        if len(rounds) * rounds.n_arms <= _MOST_KEPT:
            self._kept[rows[0]] = predictions
        return predictions

    def _means(self, fold: int, contexts: Floats) -> Floats:
        model, blocks = self._models[fold], self._rounds.layout().blocks
        means = np.asarray(model.row_means(contexts[None]))
        if means.shape != (1, blocks, len(contexts)) or not np.isfinite(means).all():
            raise ValueError(
                f"The reward model {short_text(model)} must predict a number for each arm and row."
            )
        return np.asarray(means[0])


def cross_fitted_ridge(log: Log, rewards: Floats, folds: Folds, progress: Progress) -> Floats:
    """Return coefficients of shape (folds, dim, blocks). Each fold's come from the other folds alone."""
    dim, blocks = log.rounds.dim, log.rounds.layout().blocks
    categories = dim - log.table.features.numbers.shape[1]
    is_sparse = log.rounds.has_theta_per_arm and categories > _MOST_DENSE_CATEGORIES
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
    """Return the sum of z z', where z is a context followed by its reward."""
    products = np.zeros((log.rounds.dim + 1, log.rounds.dim + 1))
    for chunk in log.rounds.pieces(rows, only_played=True):
        z = np.column_stack([log.rounds.played(chunk, log.arms[chunk]), rewards[chunk]])
        products += z.T @ z
    return products


def _ridge_by_gcv(products: Floats, mean: float) -> Floats:
    """Fit the rewards less ``mean``, under the penalty with the least generalised cross-validation error."""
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


def _ridge_by_validation(design: sparse.csr_array, targets: Floats, dim: int) -> Floats:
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


def _sparse_ridge(
    design: sparse.csr_array, targets: Floats, penalty: float, dim: int, start: Floats
) -> Floats:
    """The arms' intercepts are hardly shrunk, however idle the categories are."""
    size = design.shape[1]
    penalties = np.full(size, penalty)
    penalties[dim - 1 :: dim] = 1
    normal = LinearOperator((size, size), lambda v: design.T @ (design @ v) + penalties * v, dtype=np.float64)
    preconditioner = sparse.diags_array(1 / (np.bincount(design.indices, design.data**2, size) + penalties))
    solution: Floats = cg(normal, design.T @ targets, start, rtol=1e-4, maxiter=200, M=preconditioner)[0]
    return solution
