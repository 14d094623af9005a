"""One object with ``fit(X, y)`` and ``predict(X)``: its copies, its seeds, its weights and its calls."""

import contextlib
import copy
import inspect
import sys
import threading
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike

from agents.common import Floats, clipped, resampled_counts, short_text
from agents.common.boosters import booster_of
from agents.common.global_random import borrowed_global_generators
from agents.models.history import CONTEXT, REWARD, WEIGHT

_GLOBAL_GENERATORS = threading.Lock()


class Estimator(Protocol):
    """A regressor needs only these methods. Those of scikit-learn's interface are used where it has them."""

    def fit(self, contexts: Floats, rewards: Floats, /, **weights: Floats) -> object: ...
    def predict(self, contexts: Floats, /, **threads: int) -> ArrayLike: ...


def unfitted_copy(estimator: Any) -> Estimator:
    """Copy it as ``sklearn.base.clone`` does, with no need for that library."""
    if hasattr(estimator, "__sklearn_clone__"):
        return estimator.__sklearn_clone__()
    if booster_of(type(estimator)):
        return type(estimator)(**copy.deepcopy(estimator.get_params()))
    return copy.deepcopy(estimator)


def fitted_copy(prototype: Estimator, rows: Floats, rng: np.random.Generator) -> Estimator:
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
    if not np.isfinite(predictions_of(estimator, rows[:1, CONTEXT:])).all():  # some fail only now
        raise ValueError("its prediction for a row that it has learned is not a finite number")
    return estimator


def predictions_of(estimator: Estimator, contexts: Floats) -> Floats:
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
