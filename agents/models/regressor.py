"""Any regressor with ``fit(X, y)`` and ``predict(X)``, such as scikit-learn's, as a reward model."""

import contextlib
import copy
import functools
import inspect
import itertools
import math
import sys
import threading
import warnings
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike
from threadpoolctl import ThreadpoolController

from agents._core.random import generator_for
from agents.common import Bools, Cost, Floats, Ints, Layout, clipped, resampled_counts, setting
from agents.common.boosters import booster_of
from agents.common.global_random import borrowed_global_generators
from agents.common.model_syntax import model_text, short_text
from agents.models.history import CONTEXT, REWARD, WEIGHT, History
from agents.models.protocol import RewardModel
from agents.models.ridge import DISCOUNT

_GROWTH = 0.1  # of a block's rows between two fits. All fits together then cost about 11 times the last
_LEAST_DISCOUNTED_WEIGHT = 1e-3
_FEW_ROWS, _PLENTY_OF_ROWS = 30, 1000
_MICROSECONDS_A_BLOCK = 300
_RANDOM_STREAM = 5
_GLOBAL_GENERATORS = threading.Lock()


class Estimator(Protocol):
    """A regressor needs only these methods. Those of scikit-learn's interface are used where it has them."""

    def fit(self, contexts: Floats, rewards: Floats, /, **weights: Floats) -> object: ...
    def predict(self, contexts: Floats, /, **threads: int) -> ArrayLike: ...


class _TooFewRowsWarning(UserWarning):
    pass


class _Fit(NamedTuple):
    end: int  # the length that the history had
    mean: float = 0.0
    estimator: Estimator | None = None  # None while the mean stands in
    sign: float = 1.0  # -1 if the estimator was fitted to costs


_NO_FIT = _Fit(0)


class Regressor(RewardModel):
    """A copy of the estimator for each learner and block, fitted anew when that block's rows have grown.

    A fit follows from the rows and the seed alone. So only those are saved, and a fit is made when it is
    first needed. Where the rows are too few for the estimator, their mean reward stands in. Where rewards are
    minus costs, the estimator is fitted to the costs, since it may take a quantile or a logarithm of them.
    """

    estimator: Estimator = setting(None, "an unfitted regressor")
    discount: float = DISCOUNT

    predicts_the_mean = False
    attributes_in_file = ["history", "fit_ends", "fitted", "unfitted"]

    def setup(self) -> None:
        self.history = History(self.learners, self.dim)
        # For each learner and block: the history's length at its latest fit, its rows then, and those since.
        self.fit_ends, self.fitted, self.unfitted = np.zeros((3, self.learners, self.blocks), np.int64)
        self._fits: dict[tuple[int, ...], _Fit] = {}
        self.expect_rounds(np.empty((0, self.learners, 1, self.dim)))
        self._warned_of: set[type] = set()

    def learn(self, contexts: Floats, blocks: Ints, rewards: Floats, weights: Floats) -> None:
        self.history.append(contexts, blocks, rewards, weights)
        np.add.at(self.unfitted, (np.arange(self.learners)[:, None], blocks), weights > 0)
        memory = math.inf if self.discount == 1 else 1 / (1 - self.discount)
        self._schedule_fits(self.unfitted >= _GROWTH * np.minimum(self.fitted, memory))

    def catch_up(self) -> None:
        self._schedule_fits(np.True_)

    def expect_rounds(self, rounds: Floats) -> None:
        """Note the contexts that ``row_means`` is about to meet, so that a fit predicts them in one call.

        A call costs far more than a row does. ``rounds`` has the shape (rounds, learners, rows, dim).
        """
        self._expected = np.array(rounds, np.float64)
        self._index_of = {contexts.tobytes(): index for index, contexts in enumerate(self._expected)}
        self._ahead: dict[tuple[int, ...], tuple[_Fit, Floats]] = {}

    def row_means(self, contexts: Floats) -> Floats:
        index = self._index_of.get(contexts.tobytes())
        means = np.empty((self.learners, self.blocks, contexts.shape[1]))
        for learner, block in itertools.product(range(self.learners), range(self.blocks)):
            fit = self._current_fit(learner, block)
            if index is None:
                means[learner, block] = self._predicted(fit, contexts[learner])
                continue
            if (learner, block) not in self._ahead or self._ahead[learner, block][0] is not fit:
                self._ahead[learner, block] = fit, self._predicted(fit, self._expected[:, learner])
            means[learner, block] = self._ahead[learner, block][1][index]
        return means

    def cost(self, layout: Layout) -> Cost:
        floats = 4 * layout.expected_rounds * (CONTEXT + layout.dim)
        return Cost(_MICROSECONDS_A_BLOCK * layout.blocks, floats)

    def __repr__(self) -> str:
        return model_text(self.estimator)

    @property
    def _sign(self) -> float:
        """Return the factor from a reward to what the estimator is fitted to, and back."""
        return -1.0 if self.blueprint.layout.holds_costs else 1.0

    def _schedule_fits(self, has_grown: Bools | np.bool_) -> None:
        is_due = has_grown & (self.unfitted > 0)
        if is_due.any():
            self.fitted[is_due] += self.unfitted[is_due]
            self.unfitted[is_due] = 0
            self.fit_ends[is_due] = self.history.length

    def _current_fit(self, learner: int, block: int) -> _Fit:
        fit = self._fits.get((learner, block), _NO_FIT)
        end = self.fit_ends.item(learner, block)
        if end and (fit.end, fit.sign) != (end, self._sign):
            with self._one_thread():
                fit = self._fits[learner, block] = self._new_fit(learner, block, end)
        return fit

    def _predicted(self, fit: _Fit, contexts: Floats) -> Floats:
        """Predict contexts with any leading axes. NaN is how some regressors say that no row is near."""
        if fit.estimator is None:
            return np.full(contexts.shape[:-1], fit.mean)
        with self._one_thread():
            predictions = fit.sign * _predictions_of(fit.estimator, contexts.reshape(-1, self.dim))
        return np.where(np.isnan(predictions), fit.mean, predictions).reshape(contexts.shape[:-1])

    def _one_thread(self) -> contextlib.AbstractContextManager[object]:
        """Limit the estimator's libraries to one thread, so that sums keep one order everywhere."""
        return _thread_pools(self.estimator.__class__).limit(limits=1)

    def _new_fit(self, learner: int, block: int, end: int) -> _Fit:
        indices = self.history.indices_of(learner, block, end)
        discounts = self.discount ** (indices[-1] - indices)
        is_kept = discounts >= _LEAST_DISCOUNTED_WEIGHT
        rows = self.history.rows[learner, indices[is_kept]]
        rows[:, WEIGHT] *= discounts[is_kept]
        mean = float(np.average(rows[:, REWARD], weights=rows[:, WEIGHT]))
        rows[:, REWARD] *= self._sign
        rng = generator_for(self.blueprint.seeds[learner], _RANDOM_STREAM, block, end)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            estimator = self._fitted_unless_too_few(rows, len(indices), rng)
        for warning in caught:  # once, where every refit would repeat it
            if len(indices) >= _FEW_ROWS and warning.category not in self._warned_of:
                self._warned_of.add(warning.category)
                warnings.warn(warning.message, stacklevel=1)
        return _Fit(end, mean, estimator, self._sign)

    def _fitted_unless_too_few(
        self, rows: Floats, learned: int, rng: np.random.Generator
    ) -> Estimator | None:
        """Fit a copy. Return None if it fails on few rows, or on rows of which many copies can be fitted."""
        try:
            return _fitted_copy(self.estimator, rows, rng)
        except Exception as error:  # the estimator's own code can raise anything
            failure = error
        is_a_bad_call = isinstance(failure, TypeError | AttributeError | NameError)  # as with a bad parameter
        has_nothing_to_fit = not np.ptp(rows[:, REWARD]) or not np.ptp(rows[:, CONTEXT:], axis=0).any()
        if not is_a_bad_call and (learned < _FEW_ROWS or has_nothing_to_fit):
            return None
        if not is_a_bad_call and len(rows) < _PLENTY_OF_ROWS:
            with contextlib.suppress(Exception):
                _fitted_copy(self.estimator, np.resize(rows, (_PLENTY_OF_ROWS, rows.shape[1])), rng)
                warnings.warn(
                    f"The reward model {short_text(self.estimator)} needs more rows than it has after "
                    f"{learned:,} rewards, so their mean stands in. A discount can keep it that way.",
                    _TooFewRowsWarning,
                    stacklevel=1,
                )
                return None
        raise ValueError(
            f"The reward model {short_text(self.estimator)} cannot be fitted to {len(rows):,} rows of "
            f"{self.dim:,} features. Change it or its parameters. It raised {type(failure).__name__}: "
            f"{clipped(' '.join(str(failure).split()), 240)}"
        ) from failure


@functools.cache
def _thread_pools(estimator_class: type) -> ThreadpoolController:
    """Find the thread pools, which is slow. Each new class may have brought a library of its own."""
    return ThreadpoolController()


def unfitted_copy(estimator: Any) -> Estimator:
    """Copy it as ``sklearn.base.clone`` does, with no need for that library."""
    if hasattr(estimator, "__sklearn_clone__"):
        return estimator.__sklearn_clone__()
    if booster_of(type(estimator)):
        return type(estimator)(**copy.deepcopy(estimator.get_params()))
    return copy.deepcopy(estimator)


def _fitted_copy(prototype: Estimator, rows: Floats, rng: np.random.Generator) -> Estimator:
    """Fit a seeded copy to some rows of a ``History``."""
    estimator = unfitted_copy(prototype)
    _set_random_states(estimator, rng)
    for part in _parts_of(estimator):
        _set_boosters_defaults(part, rng)
    keywords = {}
    if (rows[:, WEIGHT] != 1).any():
        if keyword := _weight_keyword(estimator):
            keywords[keyword] = rows[:, WEIGHT].copy()
        else:
            rows = np.repeat(rows, resampled_counts(rows[:, WEIGHT], rng), axis=0)
    routing = _without_metadata_routing() if keywords else contextlib.nullcontext()
    # Some parts, such as a shuffling KFold, draw from NumPy's global generator.
    with _GLOBAL_GENERATORS, borrowed_global_generators(int(rng.integers(2**31))), routing:
        estimator.fit(rows[:, CONTEXT:].copy(), rows[:, REWARD].copy(), **keywords)
    if not np.isfinite(_predictions_of(estimator, rows[:1, CONTEXT:])).all():  # some fail only now
        raise ValueError("its prediction for a row that it has learned is not a finite number")
    return estimator


def _predictions_of(estimator: Estimator, contexts: Floats) -> Floats:
    """Predict from a copy of the contexts, since a step with ``copy=False`` would write into them."""
    try:
        predictions = estimator.predict(contexts.copy(), **_prediction_keywords(estimator))
        return np.asarray(predictions, dtype=np.float64).reshape(len(contexts))
    except ValueError as error:
        raise ValueError(f"{short_text(estimator)} failed to predict: {clipped(str(error), 240)}") from error


def _set_random_states(estimator: Any, rng: np.random.Generator) -> None:
    has_params = hasattr(estimator, "set_params")
    parameters = estimator.get_params() if has_params else vars(estimator)
    set_parameters = estimator.set_params if has_params else vars(estimator).update
    for name, value in sorted(parameters.items()):
        if name.rpartition("__")[2] == "random_state" and not isinstance(value, int | np.integer):
            set_parameters(**{name: int(rng.integers(2**31))})


def _parts_of(estimator: Estimator) -> list[object]:
    """Return the estimator and the values of all its parameters, among which are a pipeline's steps."""
    parameters = estimator.get_params() if hasattr(estimator, "get_params") else {}
    return [estimator, *parameters.values()]


def _set_boosters_defaults(part: Any, rng: np.random.Generator) -> None:
    """Give a booster a seed and one thread, which it does not take from the process's limit."""
    booster = booster_of(type(part))
    if booster is None:
        return
    given = {name for name, value in part.get_params().items() if value is not None}
    if given.isdisjoint(booster.seed):
        part.set_params(**{booster.seed[0]: int(rng.integers(2**31))})
    for names, value in booster.quiet_defaults.items():
        if given.isdisjoint(names):
            part.set_params(**{names[0]: value})


def _prediction_keywords(estimator: Any) -> dict[str, int]:
    """Return the keywords for ``predict``. CatBoost uses all cores unless that very call says otherwise."""
    threads = estimator.get_params().get("thread_count") if booster_of(type(estimator)) else None
    return {"thread_count": threads} if threads else {}


def _weight_keyword(estimator: Estimator) -> str | None:
    """Return the keyword under which ``fit`` takes weights, if any. A pipeline's last step gets them."""
    if hasattr(estimator, "steps"):
        name, last = estimator.steps[-1]
        keyword = _weight_keyword(last)
        return keyword and f"{name}__{keyword}"
    return "sample_weight" if "sample_weight" in inspect.signature(estimator.fit).parameters else None


def _without_metadata_routing() -> contextlib.AbstractContextManager[None]:
    """Switch routing off: with it a pipeline refuses its steps' keywords, and a worker would not share it."""
    sklearn = sys.modules.get("sklearn")
    return sklearn.config_context(enable_metadata_routing=False) if sklearn else contextlib.nullcontext()
